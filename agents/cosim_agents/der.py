"""The DER: each phase follows its setpoint with a lag, and keeps to its limits whatever it is told."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log

import numpy as np

from cosim_agents.capability import DerLimits, within
from cosim_agents.clock import NEVER, Clock, ticks
from cosim_agents.events import ControllerSilent
from cosim_agents.messages import DerOutput, Dispatch, Note
from cosim_agents.port import Port, Process
from cosim_plant.arrays import Complexes, Floats

_RAMP_S = 2.0  # from the full rating to zero, once the controller is silent
_AT_REST_KVA = 1e-6


@dataclass(frozen=True)
class Der:
    bus: str
    units: slice  # its phases, among those of all DER
    limits: DerLimits
    response_s: float
    hold_s: float
    stuck: tuple[tuple[int, int], ...] = ()  # spans of ticks in which its output does not move

    @property
    def kva(self) -> float:
        return self.limits.kva


def lag_gain(response_s: Sequence[float], rate_hz: float) -> Floats:
    """The share of the remaining way that a first-order lag covers in a step. `response_s` is its time to 90 %."""
    return np.asarray(-np.expm1(-log(10) / rate_hz / np.maximum(response_s, 1e-12)))


class StoredEnergy:
    """One DER's battery. Its output is cut back in the step that would take it past empty or full."""

    def __init__(self, limits: DerLimits, units: slice, clock: Clock) -> None:
        self.units = units
        self._limits = limits
        self._step_s = 1 / clock.rate_hz
        self._used_kwh = 0.0
        self._step = 0
        self._unbidden_kw = limits.drain_kw(np.zeros(limits.phases, complex))
        whole_run = limits.held_for(clock.steps * self._step_s, 0.0)
        self.runs_out_unbidden = not whole_run.low_kva.real <= 0 <= whole_run.high_kva.real

    def give(self, step: int, kva: Complexes) -> Complexes:
        """As much of this change in output as it can. In any steps since the last, it gave what it does unbidden."""
        self._used_kwh += self._unbidden_kw * (step - self._step - 1) * self._step_s / 3600
        kva = self._limits.held_for(self._step_s, self._used_kwh).in_range(kva)
        self._used_kwh += self._limits.drain_kw(kva) * self._step_s / 3600
        self._step = step
        return kva


class DerFleet:
    """All DER, stepped together. Each has its own link, and its own memory of when it last heard."""

    def __init__(self, ders: Sequence[Der], clock: Clock) -> None:
        self.ders = ders
        self.clock = clock
        response_s = [der.response_s for der in ders for _ in range(der.units.start, der.units.stop)]
        self.gain = lag_gain(response_s, clock.rate_hz).astype(complex)  # which spares a conversion a step
        self.setpoint_kva, self.output_kva = np.zeros((2, len(response_s)), complex)
        self.newest = [-1] * len(ders)
        self.silent_from = [NEVER] * len(ders)
        self.ramping: set[int] = set()
        self.can_stick = [der for der in ders if der.stuck]
        self.batteries = [StoredEnergy(der.limits, der.units, clock) for der in ders if der.limits.battery]
        self.may_sleep = not any(battery.runs_out_unbidden for battery in self.batteries)

    def run(self, port: Port) -> Process[None]:
        """Sleep until a dispatch comes, then set the output for every step until all is back at zero."""
        while True:
            if self.may_sleep:
                self.accept((yield port.receive(Dispatch)), port)
            step = self.clock.step_at(port.now)
            while not self.at_rest():
                yield port.wait_until(self.clock.tick_of(step))
                for dispatch in port.collect(Dispatch):
                    self.accept(dispatch, port)
                if min(self.silent_from) <= port.now:
                    self.ramp_down(port)
                step += 1
                self.follow(step)
                port.send(DerOutput(self.output_kva))

    def accept(self, dispatch: Dispatch, port: Port) -> None:
        if dispatch.tick <= self.newest[dispatch.der]:
            return
        der = self.ders[dispatch.der]
        self.setpoint_kva[der.units] = der.limits.nearest(dispatch.kva)
        self.newest[dispatch.der] = dispatch.tick
        self.silent_from[dispatch.der] = port.now + ticks(der.hold_s) if dispatch.kva.any() else NEVER
        self.ramping.discard(dispatch.der)

    def ramp_down(self, port: Port) -> None:
        for index, der in enumerate(self.ders):
            if self.silent_from[index] > port.now:
                continue
            if index not in self.ramping:
                self.ramping.add(index)
                port.send(Note(ControllerSilent(der.bus, der.hold_s)))
            setpoint_kva = self.setpoint_kva[der.units]
            setpoint_kva -= within(setpoint_kva, der.kva / (_RAMP_S * self.clock.rate_hz))
            if not setpoint_kva.any():
                self.silent_from[index] = NEVER

    def follow(self, step: int) -> None:
        output_kva = self.output_kva + self.gain * (self.setpoint_kva - self.output_kva)
        if min(self.silent_from) == NEVER and np.vdot(output_kva, output_kva).real < _AT_REST_KVA**2:
            output_kva[:] = 0
        for der in self.can_stick:
            if any(start <= self.clock.tick_of(step) < end for start, end in der.stuck):
                output_kva[der.units] = self.output_kva[der.units]
        for battery in self.batteries:
            output_kva[battery.units] = battery.give(step, output_kva[battery.units])
        self.output_kva = output_kva

    def at_rest(self) -> bool:
        return self.may_sleep and min(self.silent_from) == NEVER and not np.count_nonzero(self.output_kva)
