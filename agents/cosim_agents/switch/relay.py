"""The synchro-check relay: may this switch move now? It sees its settings and PMU frames, and nothing else."""

import numpy as np

from cosim_agents.clock import ticks
from cosim_agents.gap import Gap
from cosim_agents.loop import Loop
from cosim_agents.messages import PmuFrame
from cosim_agents.operation import Operation
from cosim_agents.reasons import Reason
from cosim_agents.switch.averages import Filtered, MovingAverages
from cosim_agents.switch.closing_current import ClosingCurrent
from cosim_agents.switch.settings import RelaySettings
from cosim_agents.switch.window import SIGMAS, Window
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.network.switch import DEAD_PU, LIVE_PU
from cosim_plant.sensors.channels import MISSING, Channels
from cosim_plant.sensors.noise import independent_frames

_DEGREES = 180 / np.pi
_FILLING = Reason("no_measurement", "too few fresh measurements had arrived to fill the average")
_NO_LOOP = Reason("link_down", "the relay had not been given the loop's impedance, to prove the closing current with")


class Relay:
    """Values are laid out quantity by quantity, each on every phase."""

    def __init__(
        self, operation: Operation, settings: RelaySettings, window: Window, channels: Channels, rate_hz: float
    ) -> None:
        self.switch = operation.switch
        self.close = operation.close
        self.phases = operation.watched_phases
        self.settings = settings
        self.window = window
        self.dead_bus: str | None = None
        self._rate_hz = rate_hz
        self._buses = channels.buses
        self._channels = channels.of(self.switch).every  # side 1, side 2, then the currents
        self._per_side = len(self.switch.phases)
        self._usable = np.repeat(window.usable, len(self.phases))
        self._averages = MovingAverages(window.frames, len(self._usable), settings.breaker_s * rate_hz)
        # The average dilutes a sudden change, so the newest 1, 2, 4, … frames must each pass by themselves too.
        for_newest = [[each.for_newest(length) for each in window.limits] for length in self._averages.newest_lengths]
        self._newest_limit = np.repeat(for_newest, len(self.phases), axis=1)
        self._hz_per_deg = rate_hz / window.frames / 360
        self._provable_slip_hz = settings.max_slip_hz
        if self.close:  # slip is the difference of two averages, so it has their noise
            frames = independent_frames(window.frames, window.limits[1].correlation)
            self._provable_slip_hz -= SIGMAS * window.limits[1].noise * (2 / frames) ** 0.5 * self._hz_per_deg
        self._blocked: Reason | None = Reason("no_measurement", "no measurement had arrived")
        self._last_voltages = b""
        self._filtered = Filtered(*np.zeros((3, len(self._usable))))
        self._allowed = self._usable
        self._slip_hz = 0.0
        self._newest_inside = False
        self._inside_since: int | None = None
        self._loop: Loop | None = None
        self._closing: ClosingCurrent | None = None
        self._closing_obstacle: Reason | None = None
        lengths = [window.frames, window.frames, *self._averages.newest_lengths]
        self._noise_shares = np.array([independent_frames(n, window.limits[0].correlation) for n in lengths]) ** -0.5

    def set_loop(self, loop: Loop | None) -> None:
        """With a limit on the closing current, no live close is permitted until this has been set."""
        if loop is not self._loop and not (loop and self._loop and loop.is_same_as(self._loop)):
            self._loop, self._closing = loop, None

    def too_coarse(self) -> Reason | None:
        """Why the sensors can never prove the window, on the loop as it is set."""
        return self._closing.too_coarse() if self._closing else None

    def observe(self, frame: PmuFrame) -> None:
        if not self._is_inside(frame):
            self._inside_since = None
        elif self._inside_since is None:
            self._inside_since = frame.tick

    def permits(self, now: int) -> bool:
        dwelt = self._inside_since is not None and now - self._inside_since >= ticks(self.settings.dwell_s)
        return dwelt and self._newest_inside

    def _is_inside(self, frame: PmuFrame) -> bool:
        phasors = frame.phasors[self._channels]
        sizes = np.abs(phasors)
        voltages = 2 * self._per_side
        levels_pu = sizes[:voltages].tolist()
        self.dead_bus = None
        self._blocked = self._staleness(frame, phasors[:voltages].tobytes())
        if not self._blocked and self.close and min(levels_pu) <= LIVE_PU:
            self._note_dead(levels_pu)
        if self._blocked or self.dead_bus:
            self._averages.restart()
            self._newest_inside = True
            return self.dead_bus is not None and self.settings.allow_dead
        self._add_to_averages(phasors, sizes)
        if not self._averages.is_full:
            self._blocked = _FILLING
            return False
        is_inside = self._compare(max(levels_pu))
        if self.window.max_closing_current_a is not None:
            is_inside &= self._compare_closing_current(phasors[: self._per_side])
        return is_inside

    def _compare_closing_current(self, side1_pu: Complexes) -> bool:
        if self._loop is None:
            self._closing_obstacle = _NO_LOOP
            return False
        if not (self._closing and self._closing.suits(side1_pu)):
            self._closing = ClosingCurrent(self.switch, self.window, self._loop, side1_pu)
        dv_pu, dangle_deg, noise_shares = self._gap_estimates()
        excess_a = self._closing.excess_a(dv_pu, dangle_deg, noise_shares)
        self._newest_inside &= bool(excess_a.max() <= 0)
        self._closing_obstacle = None
        if excess_a[0, at := int(np.argmax(excess_a[0]))] > 0:
            reading_a = abs(self._closing.reading_a(dv_pu[0], dangle_deg[0])[at])
            text = (
                f"the closing current on phase {self.switch.current_phases[at]} would have been {reading_a:.3g} A as "
                f"measured, which is {excess_a[0, at]:.3g} A more than the relay can prove to be within its "
                f"{self.window.max_closing_current_a:g} A limit"
            )
            self._closing_obstacle = Reason("out_of_reach", text)
        return self._closing_obstacle is None

    def _gap_estimates(self) -> tuple[Floats, Floats, Floats]:
        """The magnitude gaps and the angle gaps, a row for each estimate, and each one's share of a frame's noise."""
        estimates = self._averages.estimates()
        return estimates[:, : self._per_side], estimates[:, self._per_side :], self._noise_shares

    def _add_to_averages(self, phasors: Complexes, sizes: Floats) -> None:
        row = self._averages.next_row()
        count = self._per_side
        if self.close:
            turn = phasors[:count] * phasors[count : 2 * count].conj()
            row[:count] = sizes[:count] - sizes[count : 2 * count]
            row[count:] = np.arctan2(turn.imag, turn.real) * _DEGREES
        else:
            row[:] = sizes[2 * count :]

    def _compare(self, level_pu: float) -> bool:
        self._filtered = filtered = self._averages.filtered()
        self._allowed = self._usable
        if self.close:
            self._slip_hz = max(filtered.change[self._per_side :].tolist()) * self._hz_per_deg
            if level_pu > 1:  # a ratio error is a share of the voltage
                self._allowed = self._usable.copy()
                self._allowed[: self._per_side] -= self.window.limits[0].accuracy * (level_pu - 1)
        newest_outside = np.count_nonzero(self._averages.newest() > self._newest_limit)
        self._newest_inside = not newest_outside and not np.count_nonzero(filtered.at_contact > self._allowed)
        return not np.count_nonzero(filtered.mean > self._allowed) and self._slip_hz <= self._provable_slip_hz

    def _staleness(self, frame: PmuFrame, voltages: bytes) -> Reason | None:
        repeated = voltages == self._last_voltages
        self._last_voltages = voltages
        if frame.age_steps is not None and (ages := frame.age_steps[self._channels]).any():
            at = int(np.flatnonzero(ages)[0])
            pmu = f"the PMU at bus {self._buses[self._channels[at]]}"
            if ages[at] == MISSING:
                return Reason("no_measurement", f"{pmu} was silent")
            return Reason("no_measurement", f"{pmu} was frozen: its frames were {ages[at] / self._rate_hz:.1f} s stale")
        if repeated and self.window.limits[0].noise and any(voltages):  # real noise never repeats
            return Reason("no_measurement", "the measurements were frozen: they repeated to the last digit")
        return None

    def _note_dead(self, levels_pu: list[float]) -> None:
        sides = {self.switch.bus1: levels_pu[: self._per_side], self.switch.bus2: levels_pu[self._per_side :]}
        for bus, side_pu in sides.items():
            if max(side_pu) < DEAD_PU:
                self.dead_bus = bus
            elif min(side_pu) <= LIVE_PU:
                text = f"bus {bus} was neither live nor dead, with a phase at {min(side_pu):.2f} pu"
                self._blocked = Reason("dead_side", text)
        if self._blocked:
            self.dead_bus = None

    def measured(self) -> Gap:
        """The moving average, or nothing if there is no fresh measurement."""
        mean = self._averages.signed_mean()
        if mean is None:
            return Gap()
        if not self.close:
            return Gap(current_a=mean.round(9).tolist())
        dv_pu, dangle_deg = mean.round(9).reshape(2, -1).tolist()
        return Gap(dv_pu, dangle_deg, slip_hz=0.0)

    def obstacle(self) -> Reason | None:
        """What stands in the way, on which phase and by how much. None if only the dwell does."""
        if self._blocked:
            return self._blocked
        clauses = [] if self.dead_bus else self._quantities_outside()
        if self._closing_obstacle and not self.dead_bus and not clauses:
            return self._closing_obstacle
        if self._slip_hz > self._provable_slip_hz:
            most_hz = max(0, self._provable_slip_hz)
            clauses.append(f"the slip was {self._slip_hz:.3g} Hz against the {most_hz:.3g} Hz that the relay can prove")
        if clauses:
            stands_outside = (self._filtered.mean > self._allowed).any()
            return Reason("out_of_reach" if stands_outside else "not_steady", "; ".join(clauses))
        if not self._newest_inside:
            text = "the average was inside the window, but the newest frames were too near its edge or too scattered"
            return Reason("not_steady", text)
        return None

    def _quantities_outside(self) -> list[str]:
        clauses = []
        for index, quantity in enumerate(self.window.limits):
            part = slice(index * len(self.phases), (index + 1) * len(self.phases))
            allowed = self._allowed[part]
            stands_outside = (self._filtered.mean[part] > allowed).any()
            values = self._filtered.mean[part] if stands_outside else self._filtered.at_contact[part]
            at = int(np.argmax(values))
            if values[at] > allowed[at]:
                clauses.append(
                    f"the {quantity.name} on phase {self.phases[at]} was {'' if stands_outside else 'heading for '}"
                    f"{quantity.show(values[at])}, which is {quantity.show(values[at] - allowed[at])} outside the "
                    f"{quantity.show(allowed[at])} that the relay can prove of its {quantity.show(quantity.window)} "
                    "window"
                )
        return clauses
