"""All that the controller is given. It holds nothing of the plant's: no scales, no faults and no seed."""

from dataclasses import dataclass

from cosim_agents.controller.feeder_model import FeederModel
from cosim_agents.controller.law import Unit
from cosim_agents.controller.settings import ControllerSettings
from cosim_agents.operation import Operation
from cosim_agents.switch.window import Windows
from cosim_plant.sensors.channels import Channels, SensorSpec


@dataclass(frozen=True)
class ControllerSetup:
    plan: tuple[Operation, ...]
    feeder: FeederModel
    settings: ControllerSettings
    units: tuple[Unit, ...]
    der_links: tuple[slice, ...]  # the units that each DER's link serves
    channels: Channels
    windows: Windows
    last_tick: int
    sensors: SensorSpec
    relay_takes_s: float  # from being armed, with all inside its window, to the contacts moving
    open_takes_s: float  # the longest from a close's contact to that of an open that follows at once
