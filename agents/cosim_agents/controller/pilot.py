"""Brings one operation to where its switch may move: chooses the effort, and permits only what does no harm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cosim_agents import events
from cosim_agents.clock import seconds
from cosim_agents.controller.checks.harm import NO_SOLUTION, Finding, LoopDoubt
from cosim_agents.controller.checks.states import StateChecks
from cosim_agents.controller.checks.switching_check import Outlook, SwitchingCheck
from cosim_agents.controller.closing_loop import loop_for
from cosim_agents.controller.energy import RELEASE_S, EnergyBudget
from cosim_agents.controller.law import Observation, SolveError
from cosim_agents.controller.picture.lineup import Lineup
from cosim_agents.controller.picture.loop_fit import MODEL_DOUBT
from cosim_agents.controller.picture.picture import Picture
from cosim_agents.controller.setup import ControllerSetup
from cosim_agents.controller.steering import DerSteering
from cosim_agents.controller.tap_orders import TapOrders
from cosim_agents.loop import Loop
from cosim_agents.messages import Note
from cosim_agents.operation import Operation
from cosim_agents.port import Port, Process
from cosim_agents.reasons import Reason
from cosim_agents.switch.closing_current import ClosingCurrent
from cosim_plant.arrays import Complexes
from cosim_plant.errors import NoSolutionError
from cosim_plant.network.switch import WRONG_PHASE, WRONG_PHASE_DEG

if TYPE_CHECKING:
    from cosim_agents.controller.effort.search import EffortSearch

_NEAR_WINDOWS = 3.0
_SETTLED = 0.01  # of a rating
_SHORTFALLS_TO_REFUSE = 3  # in a row, once there has been a remedy: one may be noise
_HALVINGS = 5
_TRAVELLING = Reason("out_of_reach", "The taps and capacitors had not all reached their positions.")


class Clearance(NamedTuple):
    """With neither a permit nor a refusal, it is still undecided."""

    permit: bool = False
    refusal: Reason | None = None
    withheld: Reason | None = None
    needs_open: bool = False  # acceptable only because an `open` follows


@dataclass(frozen=True)
class Crew:
    """What lasts from one operation to the next."""

    setup: ControllerSetup
    port: Port
    picture: Picture
    states: StateChecks
    steering: DerSteering
    taps: TapOrders
    energy: EnergyBudget


class Pilot:
    """`later` is the rest of the plan. A back-out is steered like any open, and refused only if it cuts load off."""

    def __init__(self, crew: Crew, operation: Operation, later: Sequence[Operation], is_back_out: bool) -> None:
        self._crew = crew
        self._settings = settings = crew.setup.settings
        self._operation = operation
        self._later = list(later)
        self._checks = settings.checks and not is_back_out
        self._is_back_out = is_back_out
        self._started = crew.port.now
        self._check = SwitchingCheck(crew.states, crew.setup, operation, later)
        self._closes_loop = crew.picture.closes_loop(operation)
        has_aim = self._closes_loop or not operation.close  # an island is the law's to steer, and a dead side nobody's
        self._may_use_least_effort = has_aim and not crew.steering.has_users_law
        self._by_least_effort = self._may_use_least_effort and settings.goal == "limits"
        self._taps_to_choose = has_aim and bool(crew.setup.feeder.remote_devices)
        self._der_can_move = len(crew.setup.units) > 0 and (settings.mode != "none" or crew.steering.has_users_law)
        self._planned: Lineup | None = None
        self._shortfalls = 0
        self._has_looked_ahead = False
        self._first_error: float | None = None
        self._loop: tuple[tuple[int, ...], Loop | None] | None = None
        self.clearance = Clearance()
        self.outlook: Outlook | None = None  # of the last permit
        guard = self._guarded if self._checks else None
        crew.steering.take_up(operation, crew.picture.now.closed, crew.picture.model.tripped, guard)
        crew.energy.begin(crew.steering.task)

    @property
    def loop(self) -> Loop | None:
        """For a relay that limits the closing current."""
        window = self._crew.setup.windows.to(self._operation.close)
        if not window.max_closing_current_a:
            return None
        lineup = self._ordered().released()
        if self._loop is None or self._loop[0] != lineup.positions:
            try:
                self._loop = lineup.positions, loop_for(self._crew.picture.model.grid(lineup), self._operation, window)
            except NoSolutionError:
                return None
        return self._loop[1]

    def review(self, seen: Observation | None) -> Clearance:
        """A refusal is final. With nothing new to judge by, the last clearance stands."""
        if seen:
            self._crew.energy.update(seen)
        if not self.clearance.refusal and (seen or not self._needs_measurement):
            self.clearance = self._unless_unchecked(self._judged(seen))
        return self.clearance

    def steer(self, seen: Observation | None) -> Process[None]:
        """Take up the planned effort, or else ask the control law."""
        crew = self._crew
        if self._planned and self._planned.manual:
            crew.taps.positions = self._planned.positions
        if self._by_least_effort or self._taps_to_choose or not self._taps_have_arrived:
            kva = self._search.stuck_watch.command(self._planned.der_kva) if self._planned else None
            yield from crew.steering.follow(kva)
        else:
            yield from crew.steering.step(seen, crew.taps.positions)
        self._planned = None

    @cached_property
    def _search(self) -> "EffortSearch":
        from cosim_agents.controller.effort.search import EffortSearch  # cvxpy is slow to import

        return EffortSearch(self._crew.setup, self._check, self._crew.energy, self._started)

    @property
    def _needs_measurement(self) -> bool:
        """An open may be permitted on what is known already, so that a loop lasts no longer than it must."""
        if not self._settings.feedback:
            return False
        is_first = self._crew.port.now == self._started
        return not is_first or (self._closes_loop and (self._checks or self._by_least_effort or self._taps_to_choose))

    def _unless_unchecked(self, clearance: Clearance) -> Clearance:
        if self._checks:
            return clearance
        if self._is_back_out and (harm := self._crew.states.isolation(self._crew.picture.now, self._operation)):
            return Clearance(refusal=self._reason(harm))
        awaits_effort = (
            self._by_least_effort or self._taps_to_choose or not self._taps_have_arrived
        ) and not self._is_back_out
        return Clearance(permit=True) if not awaits_effort or clearance.permit or clearance.refusal else clearance

    def _judged(self, seen: Observation | None) -> Clearance:
        crew, check = self._crew, self._check
        if not (self._checks or self._by_least_effort or self._taps_to_choose or not self._taps_have_arrived):
            return Clearance(permit=True)
        if harm := crew.states.isolation(crew.picture.now, self._operation):
            return self._refusal(harm, seen)
        if refusal := self._plan(seen):
            return refusal
        doubt = self._loop_doubt(seen)
        target = self._ordered()
        outlook = check.outlook(target, doubt)
        if harm := outlook.harm or self._unreachable_open(target):
            may_change = self._taps_to_choose or self._shortfalls or not harm.is_beyond(doubt)
            return Clearance() if may_change else self._refusal(harm, seen)
        if not self._taps_have_arrived:
            return Clearance(withheld=_TRAVELLING)
        for lineup in (crew.picture.now, target):
            if harm := check.while_held(lineup, outlook, self._started, crew.port.now):
                return self._while_harmful(harm, seen)
        self.outlook = outlook
        return Clearance(permit=True, needs_open=outlook.opens_needed > 0)

    def _plan(self, seen: Observation | None) -> Clearance | None:
        """Bring the least effort up to date. Returns a refusal if none suffices."""
        crew = self._crew
        if seen and (self._by_least_effort or not self._taps_have_arrived):
            self._search.stuck_watch.observe(seen, self._settings.period_s)
        is_due = (self._by_least_effort or self._taps_to_choose) and self._taps_have_arrived
        if not is_due or (seen is None and self._settings.feedback):
            return None
        try:
            remedy = self._search.remedy(crew.picture.now, seen, self.loop, crew.port.now)
        except NoSolutionError:
            return self._refusal(NO_SOLUTION, seen)
        except SolveError as error:
            crew.port.send(Note(events.SolveFailed(str(error))))
            return None
        self._taps_to_choose = False
        law_may_do_better = remedy.misses_window_by and self._der_can_move and not self._by_least_effort
        if not remedy.shortfall or law_may_do_better or not self._checks:
            self._planned, self._shortfalls = remedy.lineup, 0
            return None
        self._shortfalls += 1
        if self._shortfalls < _SHORTFALLS_TO_REFUSE and self.outlook:
            return None
        has_means = self._der_can_move or crew.setup.feeder.remote_devices
        harm = remedy.shortfall.when("no effort suffices: at best") if has_means else remedy.shortfall
        remark = self._search.why_short(remedy, crew.picture.now, crew.port.now)
        return self._refusal(replace(harm, remark=remark), seen)

    def _unreachable_open(self, target: Lineup) -> Finding | None:
        after = target.after(self._operation)
        if self._has_looked_ahead or not self._checks or not self._check.transfer(after) or self._later[0].close:
            return None
        try:
            harm = self._search.unreachable_open(after, self._later, self._crew.port.now)
        except (SolveError, NoSolutionError):
            harm = None  # the open is checked again in its turn
        has_battery = self._crew.energy.capability.is_storage.any()  # what it will have left follows from its setpoint
        has_setpoint = self._crew.steering.has_stepped or self._by_least_effort
        self._has_looked_ahead = not harm and (has_setpoint or not has_battery)
        return harm

    def _while_harmful(self, harm: Finding, seen: Observation | None) -> Clearance:
        """The DER may yet take the harm away. Once the law has done all that it will, least effort has a try."""
        if not self._der_can_move and not self._taps_to_choose:
            return self._refusal(harm, seen)
        is_inside = seen is not None and np.abs(seen.error).max() <= 1
        if seen and is_inside and not self._by_least_effort and self._is_settled(seen):
            if not self._may_use_least_effort:
                return self._refusal(harm, seen)
            self._use_least_effort(harm)
        return Clearance(withheld=self._reason(harm) if is_inside or self._by_least_effort else None)

    def _guarded(self, kva: Complexes) -> Complexes:
        """The law knows nothing of ratings and pick-ups, so each of its setpoints is checked before it is sent."""
        held_kva = self._ordered().der_kva
        harm = self._harm_of(kva)
        if not harm:
            return kva
        if self._may_use_least_effort:
            self._use_least_effort(harm)
            return held_kva
        if self._harm_of(held_kva):
            return kva
        self._warn(f"for the {self._operation}, the control law's setpoints were cut back: {harm.text}")
        for _ in range(_HALVINGS):
            middle_kva = (held_kva + kva) / 2
            held_kva, kva = (held_kva, middle_kva) if self._harm_of(middle_kva) else (middle_kva, kva)
        return held_kva

    def _harm_of(self, kva: Complexes) -> Finding | None:
        states, lineup = self._crew.states, self._crew.picture.now.with_der(kva)
        harm = states.at_once(lineup)
        if not harm and self._closes_loop and not states.at_once(lineup.released()):
            harm = self._check.if_given_up(lineup, seconds(self._crew.port.now - self._started) + RELEASE_S)
        return harm or (states.at_once(lineup.after(self._operation)) if self.clearance.permit else None)

    def _use_least_effort(self, harm: Finding) -> None:
        self._by_least_effort = True
        self._crew.steering.advice = None
        self._warn(f"for the {self._operation}, the least effort was made in place of the best match: {harm.text}")

    def _ordered(self) -> Lineup:
        """As things will stand once the DER and the taps have done as they are told, or are about to be."""
        crew = self._crew
        if self._planned:
            return self._planned
        lineup = crew.picture.now
        if crew.steering.setpoint_kva is not None:
            lineup = lineup.with_der(crew.steering.setpoint_kva)
        if crew.taps.positions is None:
            return lineup
        remote = crew.setup.feeder.remote_devices
        each = enumerate(zip(lineup.positions, crew.taps.positions, strict=True))
        positions = tuple(ordered if index in remote else reported for index, (reported, ordered) in each)
        return replace(lineup, positions=positions, manual=frozenset(remote))

    @property
    def _taps_have_arrived(self) -> bool:
        now, ordered = self._crew.picture.now, self._ordered()
        return (now.positions, now.manual) == (ordered.positions, ordered.manual)

    def _is_settled(self, seen: Observation) -> bool:
        miss_kva = np.abs(seen.der_kva - self._ordered().der_kva)
        return self._crew.steering.has_stepped and bool(
            (miss_kva <= _SETTLED * self._crew.setup.feeder.rating_kva).all()
        )

    def _loop_doubt(self, seen: Observation | None) -> LoopDoubt | None:
        """Once the DER have nulled the gap, their own output tells what current returns when they let go."""
        if seen is None:
            return None
        error = float(np.abs(seen.error).max())
        self._first_error = self._first_error or error
        will_null = self._closes_loop and self._der_can_move and self._settings.feedback and not self._by_least_effort
        if not will_null or error <= _NEAR_WINDOWS:
            return None
        return LoopDoubt(self._operation.switch, MODEL_DOUBT * min(error / self._first_error, 1))

    def _refusal(self, harm: Finding, seen: Observation | None) -> Clearance:
        angle_deg = np.abs(seen.dangle_deg).max() if seen and self._closes_loop else 0
        if angle_deg > WRONG_PHASE_DEG:
            text = f"The sides are {angle_deg:.0f}° apart: {WRONG_PHASE}."
            return Clearance(refusal=Reason("out_of_reach", text))
        return Clearance(refusal=self._too_coarse(seen) or self._reason(harm))

    def _too_coarse(self, seen: Observation | None) -> Reason | None:
        """No effort can help sensors that hide the whole limit on the closing current."""
        if not (seen and self._closes_loop and (loop := self.loop)):
            return None
        switch = self._operation.switch
        side1_pu = np.array([seen.voltage_pu[point.name] for point in switch.side1.each])
        return ClosingCurrent(switch, self._crew.setup.windows.closing, loop, side1_pu).too_coarse()

    @staticmethod
    def _reason(harm: Finding) -> Reason:
        return Reason(harm.code, f"{harm.sentence} {harm.remark}".strip())

    def _warn(self, message: str) -> None:
        self._crew.steering.warn(message)
