"""Keeps the least effort for one operation up to date, as measurements come and the taps travel."""

from dataclasses import replace

import numpy as np

from cosim_agents.clock import seconds, ticks
from cosim_agents.controller.checks.harm import Finding
from cosim_agents.controller.checks.switching_check import SwitchingCheck
from cosim_agents.controller.effort.look_ahead import out_of_reach
from cosim_agents.controller.effort.program import EffortProgram
from cosim_agents.controller.effort.remedy import LeastEffort, Means, Remedy
from cosim_agents.controller.effort.window_rows import WindowRows
from cosim_agents.controller.energy import EnergyBudget
from cosim_agents.controller.law import Observation, SolveError
from cosim_agents.controller.opf.stuck_der import StuckWatch
from cosim_agents.controller.picture.lineup import Lineup
from cosim_agents.controller.setup import ControllerSetup
from cosim_agents.loop import Loop
from cosim_agents.operation import Operation
from cosim_plant.errors import NoSolutionError

_MOST_TAP_CHOICES = 3  # the first, and two more should measurements show that the model was wrong
_PERIODS_TO_PERMIT = 3  # once the taps have arrived


class EffortSearch:
    def __init__(self, setup: ControllerSetup, check: SwitchingCheck, energy: EnergyBudget, started: int) -> None:
        self._setup = setup
        self._check = check
        self._energy = energy
        self._started = started
        self._program = EffortProgram(setup.feeder.capability)
        self._window = WindowRows(check.operation, setup.windows.to(check.operation.close), None)
        self._effort = LeastEffort(setup, check, self._window, self._program)
        self._tap_choices = 0
        self.stuck_watch = StuckWatch(setup.feeder.rating_kva)

    def remedy(self, now: Lineup, seen: Observation | None, loop: Loop | None, tick: int) -> Remedy:
        """Taps are chosen at first, and again only if the DER alone then fall short. Or `SolveError`."""
        self._window.loop = loop
        if seen and self._setup.settings.feedback:
            self._window.correct(self._check.states.model.state(now), seen)
        has_taps = bool(self._setup.feeder.remote_devices)
        if self._tap_choices or not has_taps:
            remedy = self._effort.remedy(self._means(now, tick, None))
            if not (remedy.shortfall and has_taps and self._tap_choices < _MOST_TAP_CHOICES):
                return remedy
        self._tap_choices += 1
        if self._setup.settings.goal == "match" and len(now.der_kva):  # the DER are to null the gap, if they can
            remedy = self._effort.remedy(self._means(now, tick, 0.0))
            if not remedy.shortfall:
                return remedy
        left_s = self._check.operation.timeout_s - seconds(tick - self._started)
        return self._effort.remedy(self._means(now, tick, self._travel_s(left_s)))

    def why_short(self, remedy: Remedy, now: Lineup, tick: int) -> str:
        """Sentences on what holds the effort back, other than the equipment's ratings."""
        needs_der = not (remedy.shortfall and remedy.shortfall.is_at_rest)
        sentences = [self._energy.shortfall(remedy.lineup.der_kva) if needs_der else None]
        if self._setup.feeder.remote_devices and self._more_time_would_do(now, tick):
            sentences.append("With a longer timeout_s the taps could travel far enough.")
        return " ".join(filter(None, sentences))

    def unreachable_open(self, closed: Lineup, later: list[Operation], tick: int) -> Finding | None:
        means = self._means(closed, max(tick, ticks(later[0].at_s)), self._travel_s(later[0].timeout_s))
        energy = self._energy.at_next_operation(closed.der_kva)
        means = replace(means, capability=energy.capability)
        return out_of_reach(self._setup, self._check.states, self._program, later, means, energy)

    def _more_time_would_do(self, now: Lineup, tick: int) -> bool:
        try:
            return not self._effort.remedy(self._means(now, tick, 1e6)).shortfall
        except (SolveError, NoSolutionError):  # the refusal stands without this advice
            return False

    def _travel_s(self, left_s: float) -> float:
        return left_s - self._setup.relay_takes_s - _PERIODS_TO_PERMIT * self._setup.settings.period_s

    def _means(self, now: Lineup, tick: int, travel_s: float | None) -> Means:
        stuck = self.stuck_watch.stuck if self._setup.settings.mode != "none" else np.ones(len(now.der_kva), bool)
        return Means(now, self._energy.capability, stuck, travel_s, self._started, tick)
