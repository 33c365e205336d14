"""The controller agent: takes the plan's operations in turn, and has a control law steer the DER for each."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from cosim_agents.clock import NEVER, seconds, ticks
from cosim_agents.controller.checks.prediction import PredictedState, Ratings
from cosim_agents.controller.checks.switching_check import SwitchingCheck, Verdict
from cosim_agents.controller.estimator import Estimator
from cosim_agents.controller.feeder_model import FeederModel
from cosim_agents.controller.law import Controller, Setpoints, SolveError, Task, Unit
from cosim_agents.controller.settings import ControllerSettings
from cosim_agents.der import Der, within
from cosim_agents.messages import Arm, Dispatch, Note, Outcome, PmuFrame, Started
from cosim_agents.operation import Operation
from cosim_agents.port import Port, Process
from cosim_agents.switch.window import Window
from cosim_plant.arrays import Complexes
from cosim_plant.sensors.channels import Channels

_RELEASE_S, _RELEASE_STEPS = 4.0, 8
_ZERO_REPEATS = 3  # should all be lost, each DER's own hold timer finishes the job


class Sequencer:
    def __init__(
        self,
        plan: Sequence[Operation],
        law: Controller,
        feeder: FeederModel,
        settings: ControllerSettings,
        ders: Sequence[Der],
        channels: Channels,
        window: Callable[[bool], Window],
        last_tick: int,
    ) -> None:
        self.plan, self.law, self.feeder, self.settings = plan, law, feeder, settings
        self.ders, self.channels, self.window = ders, channels, window
        points = feeder.der.each
        self.units = tuple(Unit(p.bus, p.phase, der.kva, der.response_s) for der in ders for p in points[der.units])
        self.last_tick = last_tick
        self.period = ticks(settings.period_s)
        self.setpoint_kva: Complexes | None = None
        self.state = PredictedState(feeder, {})
        self.ratings = Ratings(self.state)
        self.attempts, self.last_switching = 0, -1
        self.advice: str | None = None
        # An operation that left an overload for later `open`s to relieve, and the switch states that will relieve it.
        self.owed: tuple[int, Mapping[str, bool]] | None = None
        self.warned: set[str] = set()

    def run(self, port: Port) -> Process[None]:
        """Carry out the plan until an operation is not done, undo a close that leaned on it, and release the DER."""
        self.port = port
        for index, operation in enumerate(self.plan):
            yield from self.hold_until(ticks(operation.at_s))
            port.send(Started(index))
            later = list(takewhile(lambda each: ticks(each.at_s) < self.last_tick, self.plan[index + 1 :]))
            if not (yield from self.carry_out(index, operation, later)):
                break
        if self.owed and not (yield from self.back_out(self.owed[0])):
            self.warn(
                f"{self.plan[self.owed[0]].switch.name} could not be reopened, so the DER hold to prevent an overload"
            )
            yield from self.hold_until(NEVER)
        port.want_frames(False)
        yield from self.release()

    def back_out(self, index: int) -> Process[bool]:
        """Reopen a tie, as carefully as any other switch."""
        self.log("backing_out", switch=self.plan[index].switch.name)
        undo = replace(self.plan[index], close=False, max_current_a=None)
        return self.plan[index].close and (yield from self.carry_out(index, undo, (), back_out=True))

    def hold_until(self, tick: int) -> Process[None]:
        """Keep the DER where they are, and listen through the last period, so as to start with a measurement."""
        port = self.port
        while port.now < tick:
            port.want_frames(tick - port.now <= self.period)
            last_period = tick - self.period if port.now < tick - self.period else tick
            yield port.wait_until(
                last_period if self.setpoint_kva is None else min(last_period, port.now + self.period)
            )
            self.send_setpoints()
        port.want_frames(True)

    def carry_out(
        self, index: int, operation: Operation, later: Sequence[Operation], back_out: bool = False
    ) -> Process[bool]:
        """Each period: measure, check what would follow, solve, dispatch, and keep the switch armed."""
        port, switch = self.port, operation.switch
        self.attempts, self.advice = self.attempts + 1, None
        arm = partial(Arm, attempt=self.attempts, operation=index, switch=switch.name, close=operation.close)
        arm = partial(arm, deadline=port.now + ticks(operation.timeout_s), back_out=back_out)
        window = self.window(operation.close)
        estimator = Estimator(operation, self.channels, window, self.last_switching, self.period)
        check = SwitchingCheck(self.state, operation, later, self.ratings, self.settings.feedback)
        verdict, started, leaned = Verdict(False), False, False
        while True:
            next_period = port.now + self.period
            seen = estimator.observe(port.collect(PmuFrame), port.now)
            if not verdict.refusal and (fresh := check.judge(seen)) and fresh != verdict:
                verdict, leaned = fresh, fresh.leans_on_open if fresh.permit else leaned
                self.log_verdict(check, verdict)
            port.send(arm(port.now, permit=verdict.permit, refusal=verdict.refusal, advice=self.advice))
            if not verdict.refusal and not window.too_coarse():
                if not started:
                    started = True
                    self.ask(partial(self.law.start, self.task(operation)))
                if seen:
                    self.ask(partial(self.law.step, seen))
                yield port.wait_until(port.now + ticks(self.settings.compute_s))
            self.send_setpoints()
            while (outcome := (yield port.receive(Outcome, until=next_period))) is not None:
                if outcome.attempt == self.attempts:
                    if outcome.done:
                        self.note_done(index, check, leaned)
                    return bool(outcome.done)

    def note_done(self, index: int, check: SwitchingCheck, leaned: bool) -> None:
        self.state, self.last_switching = check.after, self.port.now
        if self.owed and self.owed[1] == self.state.closed:
            self.owed = None
        if leaned and check.relief and not self.owed:
            self.owed = index, check.relief.closed

    def task(self, operation: Operation) -> Task:
        switch, advise = operation.switch, partial(setattr, self, "advice")
        phases = switch.phases if operation.close else switch.current_phases
        return Task(
            operation.action,
            switch.name,
            phases,
            self.units,
            self.settings.period_s,
            dict(self.state.closed),
            self.log,
            advise,
        )

    def ask(self, law: Callable[[], Setpoints | None]) -> None:
        """Take the law's answer, or keep the last good one."""
        try:
            answer = law()
            if answer is None:
                return
            kva = np.array(answer, complex)
            if kva.shape != (len(self.units),):
                raise ValueError(
                    f"the control law must return {len(self.units)} setpoints, one a unit, not shape {kva.shape}"
                )
            if not np.isfinite(kva).all():
                raise SolveError("a setpoint is not finite")
        except SolveError as error:
            self.log("solve_failed", reason=str(error))
            return
        self.setpoint_kva = within(kva, self.feeder.rating_kva)
        self.log("dispatch", kw=self.setpoint_kva.real.round(3).tolist(), kvar=self.setpoint_kva.imag.round(3).tolist())

    def send_setpoints(self) -> None:
        if self.setpoint_kva is not None:
            for index, der in enumerate(self.ders):
                self.port.send(Dispatch(self.port.now, index, self.setpoint_kva[der.units]))

    def release(self) -> Process[None]:
        if (held_kva := self.setpoint_kva) is None:
            return
        self.log("releasing", until_s=seconds(self.port.now + ticks(_RELEASE_S)))
        for step in range(1, _RELEASE_STEPS + _ZERO_REPEATS):
            yield self.port.wait_until(self.port.now + ticks(_RELEASE_S / _RELEASE_STEPS))
            self.setpoint_kva = held_kva * max(0, 1 - step / _RELEASE_STEPS)
            self.send_setpoints()

    def log_verdict(self, check: SwitchingCheck, verdict: Verdict) -> None:
        if verdict.permit:
            current_a = None if check.switch_a is None else check.switch_a.round(2).tolist()
            name = check.operation.switch.name
            self.log("permitted", switch=name, released_current_a=current_a, leans_on_open=verdict.leans_on_open)
            for message in check.warnings(self.settings, verdict.leans_on_open):
                self.warn(message)

    def warn(self, message: str) -> None:
        if message not in self.warned:
            self.warned.add(message)
            self.log("warning", message=message)

    def log(self, event: str, /, **data: object) -> None:
        # Through JSON, so that a user's arrays log alike on either transport.
        plain = json.loads(json.dumps(data, default=_plain), parse_constant=lambda _: None)
        self.port.send(Note("controller", str(event), plain))


def _plain(value: Any) -> object:
    return (
        [value.real, value.imag]
        if isinstance(value, complex)
        else value.tolist()
        if hasattr(value, "tolist")
        else str(value)
    )
