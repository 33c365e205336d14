"""The controller's own copy of the feeder."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cosim_agents.capability import Capability
from cosim_plant.arrays import Floats
from cosim_plant.devices.volt_var import VoltVar
from cosim_plant.grid import Grid
from cosim_plant.limits.settings import Limits
from cosim_plant.network.model import Network
from cosim_plant.network.points import Points
from cosim_plant.network.switch import Switch


@dataclass(frozen=True, eq=False)
class FeederModel:
    """What the controller is given: the feeder as its file has it, which the plant may differ from."""

    network: Network
    der: Points
    capability: Capability
    volt_var: VoltVar
    limited: Points  # where voltage limits apply
    switches: Mapping[str, Switch]
    controls_act: bool  # regulators and capacitor controls
    protection_acts: bool = True
    limits: Limits = field(default_factory=Limits)
    remote_devices: tuple[int, ...] = ()  # those of `stepped_devices` that take orders
    remote_silence_s: float = 10.0  # with no order for this long, they go back to automatic

    @property
    def rating_kva(self) -> Floats:
        return self.capability.rating_kva

    def grid(self, with_volt_var: bool = True, one_off: bool = False) -> Grid:
        return Grid(self.network, self.der, self.volt_var if with_volt_var else None, one_off)
