"""One run of the loop, from the plant's side, over either transport."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial

from cosim.engine.agents import agent_factories
from cosim.engine.hub import Exchange, Hub
from cosim.engine.left_alone import LeftAlone
from cosim.engine.links import Links
from cosim.engine.plant.faults import FaultSchedule
from cosim.engine.plant.order_log import OrderLog
from cosim.engine.plant.steps import Plant
from cosim.engine.plant.true_window import TrueWindow
from cosim.engine.reporting import Pulse, pmu_source
from cosim.errors import RunError
from cosim.outlets.settings import Outlets
from cosim.record.events import PlantWarning, RunStarted
from cosim.record.log import Log
from cosim.record.summary import Digest, Timing
from cosim.scenario.study import Study
from cosim_agents.clock import TICKS_PER_S
from cosim_agents.messages import PmuFrame

_PULSE_S = 0.1


def run_loop(study: Study, log: Log, connect: Callable[[], Exchange], outlets: Outlets, pulse: Pulse) -> Timing:
    """`connect` waits until the agents are ready."""
    scenario = study.scenario
    with ExitStack() as stack:
        senders = outlets.open(pmu_source(study), stack)
        _log_start(study, log)
        plant = _plant(study, log, left_alone=partial(_left_alone, study))
        links = Links(scenario.links, scenario.seed, scenario.fault, [der.bus for der in study.ders])
        hub = Hub(plant, links, connect())
        wall_clock = _WallClock(study.clock.rate_hz, outlets.realtime, senders, pulse)
        try:
            hub.run(study.clock.last_tick, wall_clock.on_frame)
        except RunError:
            plant.give_verdict(plant.next_tick)
            raise
        plant.finish()
        return wall_clock.stop()


def _plant(study: Study, log: Log, left_alone: Callable[[], LeftAlone] | None) -> Plant:
    scenario = study.scenario
    window = TrueWindow(
        scenario.relay,
        study.channels,
        study.clock.rate_hz,
        study.windows.closing.frames,
        scenario.plant.impedance_scale,
    )
    names = [table.element or f"der.{table.bus}" for table in scenario.der]
    order = OrderLog(study.ders, names, [bool(table.forming) for table in scenario.der], log)
    return Plant(study.plant, study.plan, FaultSchedule(scenario.fault), window, order, log, left_alone)


def _left_alone(study: Study) -> LeftAlone:
    return LeftAlone(_plant(study, Digest(()), left_alone=None), agent_factories(study, None)["devices"]())


def _log_start(study: Study, log: Log) -> None:
    log.event(0, RunStarted(study.scenario.seed, study.clock.steps, study.feeder.network.size))
    for warning in study.warnings:
        log.event(0, PlantWarning(warning))
    if study.planned:
        log.event(0, study.planned)


class _WallClock:
    """All that a run does by wall time: pacing its frames out, and reporting progress."""

    def __init__(
        self, rate_hz: float, realtime: bool, senders: Sequence[Callable[[PmuFrame], None]], pulse: Pulse
    ) -> None:
        self._rate_hz = rate_hz
        self._realtime = realtime
        self._senders = senders
        self._pulse = pulse
        self._steps = 0
        self._late_steps = 0
        self._max_lag_s = 0.0
        self._started_s = self._next_pulse_s = time.perf_counter()

    def on_frame(self, frame: PmuFrame) -> None:
        now_s = time.perf_counter()
        self._steps += 1
        if self._realtime:
            lag_s = now_s - self._started_s - frame.tick / TICKS_PER_S
            self._max_lag_s = max(self._max_lag_s, lag_s)
            self._late_steps += lag_s * self._rate_hz > 1
            time.sleep(max(0, -lag_s))
        for send in self._senders:
            send(frame)
        if now_s >= self._next_pulse_s:
            self._next_pulse_s = now_s + _PULSE_S
            self._pulse(self._steps)

    def stop(self) -> Timing:
        self._pulse(self._steps)
        loop_s = round(time.perf_counter() - self._started_s, 6)
        if not self._realtime:
            return Timing(self._steps, loop_s)
        return Timing(self._steps, loop_s, round(self._max_lag_s, 6), self._late_steps)
