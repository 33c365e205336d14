"""Whether the true values are inside the relay's window, and if they were not at contact, why."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cosim.scenario.schema import FaultTable
from cosim_agents.clock import seconds
from cosim_agents.operation import Operation
from cosim_agents.switch.settings import RelaySettings
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.errors import NoSolutionError
from cosim_plant.grid import Grid
from cosim_plant.network.switch import Switch, gap, is_dead, wrapped_deg
from cosim_plant.sensors.channels import Channels

_DISTURBANCES = {"load_step": "a load step at", "tap_change": "a tap change of", "capacitor_switched": "a switching of"}


class Cause(NamedTuple):
    code: str
    text: str


class _Watched(NamedTuple):
    name: str
    values: Floats
    limit: float
    unit: str


class TrueWindow:
    """Slip is taken over `slip_frames`, the length of the relay's own average."""

    def __init__(
        self, relay: RelaySettings, channels: Channels, rate_hz: float, slip_frames: int, impedance_scale: float = 1.0
    ) -> None:
        self._lines_are_stiffer = impedance_scale < 1
        self.relay = relay
        self._channels = channels
        self._rate_hz = rate_hz
        self._recent: deque[Complexes] = deque(maxlen=slip_frames + 1)
        self._disturbed_at = -1
        self._only_the_current = False  # broke the window, the last time that it was judged
        self._disturbance = Cause("", "")

    def note_frame(self, true: Complexes) -> None:
        self._recent.append(true)

    def note_disturbance(self, tick: int, kind: str, target: str) -> None:
        self._disturbed_at = tick
        self._disturbance = Cause(kind, f"{_DISTURBANCES[kind]} {target} at {seconds(tick):g} s")

    def breach(self, grid: Grid, operation: Operation, ahead_s: float = 0.0) -> str | None:
        """How the last flow breaks the window, if it does, once an island has turned at its slip for `ahead_s`."""
        if operation.close and any(map(is_dead, grid.sides_pu(operation.switch))):
            return None if self.relay.allow_dead else "one side was dead"
        watched = [*self._watched(grid, operation, ahead_s), *self._closing_current(grid, operation, ahead_s)]
        clauses = []
        for name, values, limit, unit in watched:
            at = int(np.argmax(np.abs(values)))
            if abs(values[at]) > limit:
                where = f" on phase {operation.watched_phases[at]}" * (len(values) == len(operation.watched_phases))
                clauses.append(f"the true {name}{where} was {abs(values[at]):.3g}{unit} against {limit:g}{unit}")
        self._only_the_current = len(clauses) == 1 and "closing current" in clauses[0]
        return " and ".join(clauses) or None

    def _watched(self, grid: Grid, operation: Operation, ahead_s: float) -> Iterator[_Watched]:
        switch, relay = operation.switch, self.relay
        if not operation.close:
            yield _Watched("current", np.abs(grid.current_a(switch)), relay.max_open_current_a, " A")
            return
        dv_pu, dangle_deg = gap(*grid.sides_pu(switch))
        yield _Watched("magnitude gap", dv_pu, relay.max_voltage_pu, " pu")
        if grid.slips(switch):
            slip_hz = grid.slip_hz(switch)
            yield _Watched("angle gap", wrapped_deg(dangle_deg + 360 * slip_hz * ahead_s), relay.max_angle_deg, "°")
            yield _Watched("slip", np.array([slip_hz]), relay.max_slip_hz, " Hz")
            return
        yield _Watched("angle gap", dangle_deg, relay.max_angle_deg, "°")
        yield _Watched("slip", self._slip_hz(switch, dangle_deg), relay.max_slip_hz, " Hz")

    def _closing_current(self, grid: Grid, operation: Operation, ahead_s: float) -> Iterator[_Watched]:
        """An island's is judged at contact alone, since it turns until then."""
        most_a = self.relay.max_closing_current_a
        if most_a and operation.close and not (ahead_s and grid.slips(operation.switch)):
            try:
                current_a = grid.switching_current_a(operation.switch, close=True)
            except NoSolutionError:
                current_a = np.array([np.inf])
            yield _Watched("closing current", current_a, most_a, " A")

    def _slip_hz(self, switch: Switch, dangle_deg: Floats) -> Floats:
        at = self._channels.of(switch)
        earlier = self._recent[0]
        turned_deg = dangle_deg - gap(earlier[at.side1], earlier[at.side2])[1]
        return turned_deg / 360 * self._rate_hz / max(1, len(self._recent) - 1)

    def cause(self, switch: Switch, commanded: int, was_inside: bool, faults: Sequence[FaultTable]) -> Cause:
        """Of contacts that moved outside the window. `was_inside` is about the tick of the command."""
        if was_inside and self._disturbed_at > commanded:
            return Cause(self._disturbance.code, f"{self._disturbance.text}, after the relay's last measurement")
        for fault in faults:
            if fault.kind == "pmu_offset" and fault.target in (switch.bus1, switch.bus2):
                return Cause("pmu_offset", f"an undeclared offset of the PMU at bus {fault.target}")
        if was_inside:
            return Cause("drift", "load or DER output that moved after the relay's last measurement")
        if self._only_the_current and self._lines_are_stiffer:
            return Cause("loop_impedance", "a loop whose true impedance is below what the relay was set to")
        return Cause("sensor_noise", "sensor noise that hid the gap from the relay")
