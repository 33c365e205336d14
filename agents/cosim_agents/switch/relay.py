"""The relay's judgement: may this switch move now? It sees PMU frames and nothing else."""

import numpy as np

from cosim_agents.clock import ticks
from cosim_agents.messages import PmuFrame
from cosim_agents.operation import Operation
from cosim_agents.switch.settings import RelaySettings
from cosim_agents.switch.window import SIGMAS, Window
from cosim_plant.arrays import Floats
from cosim_plant.network.switch import DEAD_PU, LIVE_PU
from cosim_plant.sensors.channels import MISSING, Channels

_DEGREES = 180 / np.pi


class Relay:
    """Values are laid out quantity by quantity, each on every phase."""

    def __init__(
        self, operation: Operation, settings: RelaySettings, window: Window, channels: Channels, rate_hz: float
    ) -> None:
        self.switch, self.close, self.settings, self.window = operation.switch, operation.close, settings, window
        self.phases = self.switch.phases if self.close else self.switch.current_phases
        self._channels, self._rate_hz = channels, rate_hz
        self._every, self._sides = channels.of(self.switch).every, len(self.switch.phases)
        count = len(self.phases)
        self._usable = np.repeat(window.usable, count)
        # The average dilutes a sudden change, so the newest 1, 2, 4, … frames must each pass by themselves too.
        lengths = [2**k for k in range(window.frames.bit_length())]
        self._newest = np.array([np.arange(2 * window.frames, 0, -1) <= k for k in lengths]) / np.c_[lengths]
        self._newest_limit = np.repeat([[q.for_newest(k) for q in window.limits] for k in lengths], count, axis=1)
        self._history = np.zeros((2 * window.frames, len(self._usable)))
        # The average stands half its length in the past, and the contacts move a breaker's time in the future.
        horizon = ((window.frames - 1) / 2 + 1 + settings.breaker_s * rate_hz) / window.frames
        mean, earlier = np.repeat([[0, 1], [1, 0]], window.frames, axis=1) / window.frames
        self._filters = np.array([mean, mean + horizon * (mean - earlier), mean - earlier])
        # Slip is the difference of two averages, so it has their noise.
        self._hz_per_deg = rate_hz / window.frames / 360
        self._most_slip_hz = (
            settings.max_slip_hz
            - SIGMAS * window.limits[-1].noise * (2 / window.frames) ** 0.5 * self._hz_per_deg * self.close
        )
        self._seen = 0
        self._inside_since: int | None = None
        self._newest_inside = False
        self._repeat = b""
        self._blocked: str | None = "no measurement had arrived"
        self._worst, self._allowed, self._slip_hz = np.zeros(len(self._usable)), self._usable, 0.0
        self.dead_bus: str | None = None

    def observe(self, frame: PmuFrame) -> None:
        inside = self._judge(frame)
        self._inside_since = None if not inside else frame.tick if self._inside_since is None else self._inside_since

    def permits(self, now: int) -> bool:
        dwelt = self._inside_since is not None and now - self._inside_since >= ticks(self.settings.dwell_s)
        return dwelt and self._newest_inside

    def _judge(self, frame: PmuFrame) -> bool:
        phasors = frame.phasors[self._every]
        size, count = np.abs(phasors), self._sides
        levels = size.tolist()
        self.dead_bus = None
        self._blocked = self._staleness(frame, phasors[: 2 * count].tobytes())
        if not self._blocked and self.close and min(levels[: 2 * count]) <= LIVE_PU:
            self._note_dead(levels[:count], levels[count : 2 * count])
        if self._blocked or self.dead_bus:
            self._seen, self._newest_inside = 0, True
            return self.dead_bus is not None and self.settings.allow_dead
        history = self._history
        history[:-1] = history[1:]
        if self.close:
            turn = phasors[:count] * phasors[count : 2 * count].conj()
            history[-1, :count] = size[:count] - size[count : 2 * count]
            history[-1, count:] = np.arctan2(turn.imag, turn.real) * _DEGREES
        else:
            history[-1] = size[2 * count :]
        self._seen += 1
        if self._seen < len(history):
            self._blocked = "too few fresh measurements had arrived to fill the average"
            return False
        return self._compare(np.abs(self._filters @ history), max(levels[: 2 * count]))

    def _compare(self, filtered: Floats, level_pu: float) -> bool:
        self._worst, self._allowed = np.maximum(filtered[0], filtered[1]), self._usable
        if self.close:
            count = self._sides
            self._slip_hz = max(filtered[2, count:].tolist()) * self._hz_per_deg
            if level_pu > 1:  # a ratio error is a share of the voltage
                self._allowed = self._usable.copy()
                self._allowed[:count] -= self.window.limits[0].accuracy * (level_pu - 1)
        newest_out = np.count_nonzero(np.abs(self._newest @ self._history) > self._newest_limit)
        self._newest_inside = not newest_out and not np.count_nonzero(filtered[1] > self._allowed)
        return not np.count_nonzero(filtered[0] > self._allowed) and self._slip_hz <= self._most_slip_hz

    def _staleness(self, frame: PmuFrame, raw: bytes) -> str | None:
        repeated, self._repeat = raw == self._repeat, raw
        if frame.age_steps is not None and (ages := frame.age_steps[self._every]).any():
            at = int(np.flatnonzero(ages)[0])
            state = (
                "was silent"
                if ages[at] == MISSING
                else f"was frozen: its frames were {ages[at] / self._rate_hz:.1f} s stale"
            )
            return f"the PMU at bus {self._channels.buses[self._every[at]]} {state}"
        if repeated and self.window.limits[0].noise and any(raw):  # real noise never repeats
            return "the measurements were frozen: they repeated to the last digit"
        return None

    def _note_dead(self, side1_pu: list[float], side2_pu: list[float]) -> None:
        for bus, levels in ((self.switch.bus1, side1_pu), (self.switch.bus2, side2_pu)):
            if max(levels) < DEAD_PU:
                self.dead_bus = bus
            elif min(levels) <= LIVE_PU:
                self._blocked = f"bus {bus} was neither live nor dead, with a phase at {min(levels):.2f} pu"
        if self._blocked:
            self.dead_bus = None

    def measured(self) -> dict[str, list[float] | None]:
        """The moving average, or None for each quantity if there is no fresh measurement."""
        keys = ("dv_pu", "dangle_deg") if self.close else ("current_a",)
        frames = min(self._seen, self.window.frames)
        rows = (
            self._history[-frames:].mean(axis=0).round(9).reshape(len(keys), -1).tolist()
            if frames
            else [None] * len(keys)
        )
        return {"dv_pu": None, "dangle_deg": None} | dict(zip(keys, rows, strict=True))

    def obstacle(self) -> str | None:
        """What stands in the way, on which phase and by how much. None if only the dwell does."""
        if self._blocked:
            return self._blocked
        clauses, shape = [], (len(self.window.limits), -1)
        means = np.abs(self._filters[0] @ self._history).reshape(shape)
        for limit, mean, worst, allowed in zip(
            self.window.limits, means, self._worst.reshape(shape), self._allowed.reshape(shape), strict=True
        ):
            settled = bool((mean > allowed).any())
            values = mean if settled else worst
            if values[at := int(np.argmax(values))] > allowed[at] and not self.dead_bus:
                clauses.append(
                    f"the {limit.name} on phase {self.phases[at]} was {'' if settled else 'heading for '}"
                    f"{limit.show(values[at])}, which is {limit.show(values[at] - allowed[at])} outside the "
                    f"{limit.show(allowed[at])} that the relay can prove of its {limit.show(limit.window)} window"
                )
        if self._slip_hz > self._most_slip_hz:
            most_hz = max(0, self._most_slip_hz)
            clauses.append(f"the slip was {self._slip_hz:.3g} Hz against the {most_hz:.3g} Hz that the relay can prove")
        if not clauses and not self._newest_inside:
            return "the average was inside the window, but the newest frames were too near its edge or too scattered"
        return "; ".join(clauses) or None
