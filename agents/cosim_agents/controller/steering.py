"""Steers the DER: asks the control law for setpoints, sends them, and lets go at the end."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import dropwhile
from typing import Any

import numpy as np

from cosim_agents import events
from cosim_agents.clock import seconds, ticks
from cosim_agents.controller.energy import RELEASE_S
from cosim_agents.controller.law import Controller, Observation, Setpoints, SolveError, Task
from cosim_agents.controller.setup import ControllerSetup
from cosim_agents.messages import Dispatch, Note
from cosim_agents.operation import Operation
from cosim_agents.port import Port, Process
from cosim_agents.reasons import Reason, ReasonCode
from cosim_plant.arrays import Complexes
from cosim_plant.network.trips import OpenPole

RELEASE_STEPS = 8
_ZERO_REPEATS = 3  # should all be lost, each DER's own hold timer finishes the job


Guard = Callable[[Complexes], Complexes]  # gives the setpoints to send in place of the law's


class DerSteering:
    def __init__(self, law: Controller, setup: ControllerSetup, port: Port, has_users_law: bool) -> None:
        self._law = law
        self._setup = setup
        self._port = port
        self._guard: Guard | None = None
        self._has_started = False
        self._warned: set[str] = set()
        self.has_users_law = has_users_law
        self.has_stepped = False  # the law has seen a measurement of this operation
        self.setpoint_kva: Complexes | None = None  # None until something has been asked for
        self.advice: Reason | None = None

    def take_up(
        self, operation: Operation, closed: Mapping[str, bool], tripped: tuple[OpenPole, ...], guard: Guard | None
    ) -> None:
        """The law hears of the operation at the first `step`, so never if that is refused at once."""
        self.advice = None
        self._guard = guard
        self._has_started = self.has_stepped = False
        later = list(dropwhile(lambda each: each is not operation, self._setup.plan))[1:]
        self.task = Task(
            action=operation.action,
            switch=operation.switch.name,
            phases=operation.watched_phases,
            units=self._setup.units,
            period_s=self._setup.settings.period_s,
            closed=dict(closed),
            log=self._log_for_law,
            advise=self._advise,
            start_s=seconds(self._port.now),
            later_s=tuple(each.at_s for each in later if ticks(each.at_s) < self._setup.last_tick),
            tripped=tripped,
        )

    def step(self, seen: Observation | None, positions: tuple[int, ...] | None) -> Process[None]:
        """Ask the law. `positions` is where the controller holds the taps, if it does."""
        if not self._has_started:
            self._ask(
                partial(self._law.start, replace(self.task, start_s=seconds(self._port.now), positions=positions))
            )
            self._has_started = True
        if seen:
            self._ask(partial(self._law.step, seen))
            self.has_stepped = True
        yield from self._compute()

    def follow(self, kva: Complexes | None) -> Process[None]:
        """Take up setpoints that are not the law's."""
        if kva is not None and (kva.any() or self.setpoint_kva is not None):
            self._set(kva)
        yield from self._compute()

    def warn(self, message: str) -> None:
        """Once for all that begin alike, since their figures change from period to period."""
        if (beginning := message.partition(": ")[0]) not in self._warned:
            self._warned.add(beginning)
            self._port.send(Note(events.ControllerWarning(message)))

    def send_setpoints(self) -> None:
        if self.setpoint_kva is not None:
            for der, units in enumerate(self._setup.der_links):
                self._port.send(Dispatch(self._port.now, der, self.setpoint_kva[units]))

    def release(self) -> Process[None]:
        """Ramp the setpoints to zero."""
        held_kva = self.setpoint_kva
        if held_kva is None:
            return
        self._port.send(Note(events.Releasing(seconds(self._port.now + ticks(RELEASE_S)))))
        for step in range(1, RELEASE_STEPS + _ZERO_REPEATS):
            yield self._port.wait_until(self._port.now + ticks(RELEASE_S / RELEASE_STEPS))
            self.setpoint_kva = held_kva * max(0, 1 - step / RELEASE_STEPS)
            self.send_setpoints()

    def hand_back(self, next_operation: int) -> Process[None]:
        """Let the grid take a reconnected island's load, if that can be done before this tick."""
        if self._port.now + ticks(RELEASE_S * (1 + _ZERO_REPEATS / RELEASE_STEPS)) <= next_operation:
            yield from self.release()

    def _ask(self, question: Callable[[], Setpoints | None]) -> None:
        """Take the law's answer, or keep the last good one."""
        try:
            answer = question()
            if answer is None:
                return
            kva = self._checked(answer)
        except SolveError as error:
            self._port.send(Note(events.SolveFailed(str(error))))
            return
        self._set(self._guard(kva) if self._guard else kva)

    def _compute(self) -> Process[None]:
        yield self._port.wait_until(self._port.now + ticks(self._setup.settings.compute_s))

    def _set(self, kva: Complexes) -> None:
        self.setpoint_kva = kva
        self._port.send(Note(events.Dispatched(kva.real.round(3).tolist(), kva.imag.round(3).tolist())))

    def _checked(self, answer: Setpoints) -> Complexes:
        kva = np.array(answer, complex)
        count = len(self._setup.units)
        if kva.shape != (count,):
            raise ValueError(f"the control law must return {count} setpoints, one a unit, not shape {kva.shape}")
        if not np.isfinite(kva).all():
            raise SolveError("a setpoint is not finite")
        return self._setup.feeder.capability.nearest(kva)

    def _advise(self, sentence: str | None, /, code: ReasonCode | None = None) -> None:
        self.advice = Reason(code or "out_of_reach", sentence or "") if sentence or code else None

    def _log_for_law(self, event: str, /, **data: object) -> None:
        # Through JSON, so that a user's arrays log alike on either transport.
        plain = json.loads(json.dumps(data, default=_plain), parse_constant=lambda _: None)
        self._port.send(Note(events.LawEvent(str(event), plain)))


def _plain(value: Any) -> object:
    if isinstance(value, complex):
        return [value.real, value.imag]
    return value.tolist() if hasattr(value, "tolist") else str(value)
