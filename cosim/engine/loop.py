"""One run of the loop, from the plant's side, and the transport that keeps everything in one process."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from cosim.engine.agents import agent_factories
from cosim.engine.host import Host, Reply, Turn, failure
from cosim.engine.hub import Exchange, Hub
from cosim.engine.plant import Plant
from cosim.engine.user_law import LawFactory
from cosim.errors import RunError
from cosim.outlets.c37118 import Stream
from cosim.outlets.c37118_server import Server, bind
from cosim.outlets.publisher import Publisher
from cosim.record.log import Log
from cosim.record.summary import Digest
from cosim.scenario.study import Study, put_in_best_order
from cosim_agents.clock import TICKS_PER_S
from cosim_agents.messages import PmuFrame

_PULSE_S = 0.1

Timing = dict[str, Any]
Pulse = Callable[[int], None]  # told the steps done, about ten times a second


@dataclass(frozen=True)
class OutletSettings:
    """How a run meets the world outside."""

    realtime: bool = False
    publish: str | None = None
    c37118: str | None = None

    def outlets(self, study: Study, stack: ExitStack) -> Sequence[Callable[[PmuFrame], None]]:
        senders = []
        if self.publish is not None:
            senders.append(stack.enter_context(closing(Publisher(self.publish, study))).send)
        if self.c37118 is not None:
            senders.append(stack.enter_context(closing(Server(self.c37118, study))).send)
        return senders

    def check(self, study: Study) -> None:
        """Find a bad or busy address before anything is written, without letting a client connect yet."""
        if self.publish is not None:
            Publisher(self.publish, study).close()
        if self.c37118 is not None:
            Stream(study)
            bind(self.c37118).close()


def one_thread() -> AbstractContextManager[object]:
    """Has BLAS add in the same order everywhere, which equal logs depend on."""
    limits: AbstractContextManager[object] = threadpool_limits(1)
    return limits


def simulate(study: Study, log: Log, connect: Callable[[], Exchange], lab: OutletSettings, pulse: Pulse) -> Timing:
    """`connect` waits until the agents are ready."""
    scenario = study.scenario
    with ExitStack() as stack:
        outlets = lab.outlets(study, stack)
        log.event(
            0,
            "plant",
            "run_started",
            {"seed": scenario.seed, "steps": study.clock.steps, "nodes": study.feeder.network.size},
        )
        for warning in study.warnings:
            log.event(0, "plant", "warning", {"message": warning})
        if study.planning:
            log.event(0, "controller", "planned", study.planning)
        plant = Plant(study, log)
        hub = Hub(study, plant, connect())
        started_s = next_pulse_s = time.perf_counter()
        lag_s, late_steps = 0.0, 0

        def on_frame(frame: PmuFrame) -> None:
            nonlocal next_pulse_s, lag_s, late_steps
            now_s = time.perf_counter()
            if lab.realtime:
                behind_s = now_s - started_s - frame.tick / TICKS_PER_S
                lag_s, late_steps = max(lag_s, behind_s), late_steps + (behind_s * study.clock.rate_hz > 1)
                time.sleep(max(0, -behind_s))
            for send in outlets:
                send(frame)
            if now_s >= next_pulse_s:
                next_pulse_s = now_s + _PULSE_S
                pulse(plant.step)

        hub.run(on_frame)
        plant.judge.finish(study.clock.last_tick)
        voltage_pu = {"min": round(plant.lowest_pu, 7), "max": round(plant.highest_pu, 7)}
        log.event(study.clock.last_tick, "plant", "run_ended", {"voltage_pu": voltage_pu})
        pulse(plant.step)
        timing = {"steps": plant.step, "loop_s": round(time.perf_counter() - started_s, 6)}
    return timing | ({"max_lag_s": round(lag_s, 6), "late_steps": late_steps} if lab.realtime else {})


class InProcess:
    """An `Exchange` with every agent in this process."""

    def __init__(self, study: Study, law: LawFactory | None) -> None:
        self._hosts = {}
        for role, agent_factory in agent_factories(study, law).items():
            try:
                self._hosts[role] = Host(agent_factory())
            except (Exception, SystemExit) as error:
                raise RunError(failure(role, error)) from error

    def __call__(self, turns: dict[str, Turn]) -> Mapping[str, Reply]:
        replies = {}
        for role, turn in turns.items():
            try:
                replies[role] = self._hosts[role].take(turn)
            except (Exception, SystemExit) as error:
                raise RunError(failure(role, error)) from error
        return replies


def run_unlogged(study: Study, law: LawFactory | None = None, seed: int | None = None) -> dict[str, Any]:
    """A run's summary, computed in this process with no folder."""
    with one_thread():
        put_in_best_order(study)
        study = study if seed is None else study.with_seed(seed)
        digest = Digest(study.blank_records())
        timing = simulate(study, digest, partial(InProcess, study, law), OutletSettings(), lambda _: None)
    return digest.summary(study.name, study.scenario.seed, timing)
