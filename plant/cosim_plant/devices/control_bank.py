"""All of a grid's regulators and capacitor controls, acting on it step by step."""

from collections.abc import Container, Iterator, Sequence
from itertools import islice
from math import inf

import numpy as np

from cosim_plant.devices.capacitor_bank import CapacitorBank
from cosim_plant.devices.capacitor_control import CapacitorSwitch
from cosim_plant.devices.control import Move, Reading, Timer
from cosim_plant.devices.regulator import TapChanger
from cosim_plant.network.model import Network
from cosim_plant.network.topology import is_in_new_loop
from cosim_plant.solver.flow import PowerFlow
from cosim_plant.solver.probe import Probe, differences

_LONGEST_REACTION_S = 600


def stepped_devices(network: Network) -> list[TapChanger | CapacitorBank]:
    """As the file leaves them: the regulators, the controlled banks, and then the banks with no control."""
    elements = network.elements
    return [
        *(TapChanger(each, elements[each.element]) for each in network.regulators),
        *(CapacitorSwitch(each, elements[each.element]) for each in network.capacitor_controls),
        *(
            CapacitorBank(each.element, elements[each.element], each.steps_on, each.y_steps_s)
            for each in network.plain_banks
        ),
    ]


class ControlBank:
    """`devices` is `stepped_devices`. Those in `manual` move only when they are told to."""

    def __init__(self, flow: PowerFlow, positions: Sequence[int] = ()) -> None:
        """`positions` is where the flow has the devices already, if that is not where the file leaves them."""
        self._flow = flow
        self.devices = stepped_devices(flow.network)
        for device, position in zip(self.devices, positions, strict=False):
            if device.position != position:
                device.move_to(position, -inf)
        self.manual: set[int] = set()
        self.tap_changers = [each for each in self.devices if isinstance(each, TapChanger)]
        self.capacitors = [each for each in self.devices if isinstance(each, CapacitorSwitch)]
        self._controls: list[TapChanger | CapacitorSwitch] = [*self.tap_changers, *self.capacitors]
        self.rewire()

    def __bool__(self) -> bool:
        return bool(self._controls)

    @property
    def positions(self) -> tuple[int, ...]:
        return tuple(device.position for device in self.devices)

    def has_control(self, index: int) -> bool:
        return index < len(self._controls)

    def control_name(self, index: int) -> str:
        return self._controls[index].settings.name

    def is_in_loop(self, index: int) -> bool:
        """Whether this is a regulator inside a loop that the file does not have."""
        flow = self._flow
        return index < len(self.tap_changers) and is_in_new_loop(flow.network, flow.changed, self.devices[index].place)

    def put_on_manual(self, index: int) -> None:
        self.manual.add(index)
        if self.has_control(index):
            self._controls[index].timer = Timer()
        if index < len(self.tap_changers):
            self.tap_changers[index].reversal = Timer()

    def put_on_auto(self, index: int) -> None:
        self.manual.discard(index)

    def move(self, index: int, position: int, t_s: float = -inf) -> Move:
        """Put a device there at once. It shows in the next solution."""
        move = self.devices[index].move_to(position, t_s)
        self._flow.replace(move.place, move.element)
        self.rewire()
        return move

    def set_positions(self, positions: Sequence[int]) -> None:
        for index, (device, position) in enumerate(zip(self.devices, positions, strict=True)):
            if device.position != position:
                self.move(index, position)

    def rewire(self) -> None:
        """Call after any element has changed, since a current is read through its element's admittance."""
        rows, self._counts = [], []
        for control in self._controls:
            sensor = control.settings.sensor
            first = sensor.terminal * self._flow.network.elements[sensor.element].nodes.shape[1]
            remote = [] if control.remote_nodes is None else differences(*control.remote_nodes)
            currents = self._flow.current_row(sensor.element, first + np.arange(len(sensor.plus)))
            rows += [*differences(sensor.plus, sensor.minus), currents, *remote]
            self._counts.append((len(sensor.plus), len(sensor.plus), len(remote)))
        self._probe = Probe(rows)

    def _readings(self, once: bool = False) -> list[Reading]:
        values = iter((self._probe.read_once if once else self._probe.read)(self._flow.volts).tolist())
        return [Reading(*[list(islice(values, count)) for count in counts]) for counts in self._counts]

    def act(self, t_s: float) -> list[Move]:
        """Let each control see the last solution. What it moves shows in the next."""
        moves = []
        for index, (control, reading) in enumerate(zip(self._controls, self._readings(), strict=True)):
            if index not in self.manual and (move := control.act(t_s, reading)):
                self._flow.replace(move.place, move.element)
                moves.append(move)
        if moves:
            self.rewire()
        return moves

    def restless(self) -> list[str]:
        """The names of the controls that want to move at the last solution. Nothing moves, and no timer starts."""
        pairs = zip(self._controls, self._readings(once=True), strict=True)
        return [control.settings.name for control, reading in pairs if control.wanted(reading)]

    def is_at_rest(self, manual: Container[int]) -> bool:
        """Whether none of the others would move or reverse, however long the last solution lasted."""
        for index, (control, reading) in enumerate(zip(self._controls, self._readings(), strict=True)):
            reverses = isinstance(control, TapChanger) and control.wants_to_reverse(reading)
            if index not in manual and (reverses or control.wanted(reading)):
                return False
        return True

    def react(self, for_s: float = _LONGEST_REACTION_S) -> Iterator[list[Move]]:
        """Let the controls act, second by second, until none wants to. Solve again after each set of moves."""
        for t_s in range(int(min(for_s, _LONGEST_REACTION_S)) + 1):
            if moves := self.act(t_s):
                yield moves
            elif not self._is_waiting():
                return

    def _is_waiting(self) -> bool:
        timers = [*(control.timer for control in self._controls), *(each.reversal for each in self.tap_changers)]
        return any(timer.wanted for timer in timers)
