"""The controller's end of the links to the regulators and capacitor banks."""

from collections.abc import Sequence

from cosim_agents.clock import ticks
from cosim_agents.messages import ControlOrder
from cosim_agents.port import Port, Process

_REPEATS = 3  # should all be lost, each device's own timer finishes the job
_REPEAT_S = 0.25


class TapOrders:
    """`positions` is None until the devices are put on manual."""

    def __init__(self, devices: Sequence[int], port: Port) -> None:
        self._devices = devices
        self._port = port
        self.positions: tuple[int, ...] | None = None  # of all `stepped_devices`, though only its own are ordered

    def send(self) -> None:
        if self.positions is not None:
            for device in self._devices:
                self._port.send(ControlOrder(self._port.now, device, self.positions[device]))

    def restore(self) -> Process[None]:
        """Give every device back to its own control."""
        if self.positions is None:
            return
        self.positions = None
        for _ in range(_REPEATS):
            for device in self._devices:
                self._port.send(ControlOrder(self._port.now, device, None))
            yield self._port.wait_until(self._port.now + ticks(_REPEAT_S))
