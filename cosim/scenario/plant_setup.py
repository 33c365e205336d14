"""What the plant is given, and the true grid that follows from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from cosim.errors import InputError
from cosim.scenario.schema import PlantTable
from cosim_agents.clock import Clock
from cosim_agents.controller.feeder_model import FeederModel
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.devices.load_wander import wander
from cosim_plant.errors import NoSolutionError
from cosim_plant.grid import Grid
from cosim_plant.sensors.channels import Channels, SensorSpec
from cosim_plant.sensors.pmu import fixed_errors


@dataclass(frozen=True)
class PlantSetup:
    feeder: FeederModel  # as the file has it
    settings: PlantTable
    clock: Clock
    channels: Channels
    sensors: SensorSpec
    seed: int

    def true_grid(self, one_off: bool = False) -> Grid:
        """Unsolved: the file's, with the plant's scales applied."""
        network = self.feeder.network.with_impedance_scale(self.settings.impedance_scale)
        grid = Grid(network, self.feeder.der, self.feeder.volt_var, one_off)
        grid.load_scale[:] = self.load_scale()
        return grid

    def load_scale(self) -> Complexes:
        return np.where(self.feeder.network.loads.varies, self.settings.load_scale, 1.0) * (1 + 1j)

    def starting_grid(self, one_off: bool = False) -> tuple[Grid, Iterator[Floats]]:
        """The true grid in steady state on the first step's loads, and the loads' multipliers from that step on."""
        grid = self.true_grid(one_off)
        step_share = 1 / (self.settings.rate_hz * self.settings.load_wander_s)
        multipliers = wander(grid.network.loads, self.seed, self.settings.load_wander_pct / 100, step_share)
        first = next(multipliers)
        grid.load_scale[:] *= first
        errors_pct = fixed_errors(self.channels, self.sensors, self.seed)[:, 0]
        try:
            grid.settle(1 + errors_pct[self.channels.find(grid.volt_var.points)] / 100)
        except NoSolutionError as error:
            raise InputError(f"with the plant's load_scale, impedance_scale and load_wander_pct, {error}") from None
        return grid, chain([first], multipliers)
