"""The harm in one lineup: while the DER hold it, and once they have let go and the controls have come to rest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import takewhile
from math import inf

import numpy as np

from cosim_agents.controller.checks.harm import NO_SOLUTION, Finding, HarmJudge, LoopDoubt, describe
from cosim_agents.controller.picture.grid_model import GridModel, State
from cosim_agents.controller.picture.lineup import Lineup
from cosim_agents.controller.picture.reaction import Reaction, reaction
from cosim_agents.operation import Operation
from cosim_plant.arrays import Floats
from cosim_plant.errors import NoSolutionError
from cosim_plant.limits.fault_duty import fault_duty
from cosim_plant.limits.fault_level import fault_ka
from cosim_plant.limits.gauges import Reading
from cosim_plant.limits.supply import cut_off
from cosim_plant.network.forming import FormingUnit
from cosim_plant.network.islands import MAINS
from cosim_plant.network.switch import Switch

_RELEASED = "with the DER released"
_SOONER = 0.9  # an open that hardly changes what a battery gives is not what empties it
_REACTED = "once the regulators and capacitors have reacted"


@dataclass(frozen=True)
class Rest:
    """Where a lineup ends up if the controller lets go of it."""

    states: tuple[State, ...]  # with the DER released, and then with the controls given back, if that moves anything
    reaction: Reaction | None

    @property
    def reading(self) -> Reading:
        reading = self.states[0].reading.worst_with(self.states[-1].reading)
        return reading.worst_with(self.reaction.reading) if self.reaction else reading

    def switch_a(self, switch: Switch) -> Floats:
        most_a = np.abs([state.switch_a(switch) for state in self.states]).max(axis=0)
        return np.asarray(np.maximum(most_a, self.reaction.switch_a[switch.name]) if self.reaction else most_a)


class StateChecks:
    """What it works out is kept until the model is next corrected."""

    def __init__(self, model: GridModel) -> None:
        self.model = model
        self._spent_kva = model.feeder.capability.spent_within(model.run_s)
        self._judges: dict[float, HarmJudge] = {}
        self._revision = -1
        self._rests: dict[object, Rest | None] = {}
        self._fault_duties: dict[object, Finding | None] = {}

    @property
    def judge(self) -> HarmJudge:
        """For the loads as they are now."""
        return self._judge_at(self.model.forecast.step_at(self.model.now_s))

    def isolation(self, before: Lineup, operation: Operation) -> Finding | None:
        fed_before, fed_after = (self.model.fed(each.closed) for each in (before, before.after(operation)))
        lost = list(cut_off(self.model.feeder.network, fed_before, fed_after))
        if not lost:
            return self._empties_battery(before, operation)
        others = f" and {len(lost) - 1} more" if len(lost) > 1 else ""
        text = f"opening {operation.switch.name} would cut {lost[0]}{others} off from every source"
        return Finding("would_isolate", text)

    def fault_duty(self, before: Lineup, operation: Operation) -> Finding | None:
        most_ka = self.model.feeder.limits.max_fault_ka
        if not operation.close or not most_ka:
            return None
        key = before.wiring, operation.switch.name
        if key not in self._fault_duties:
            before, switch = before.released(), operation.switch
            try:
                open_ka = fault_ka(self.model.grid(before).flow, switch)
                flow = self.model.grid(before.after(operation)).flow
            except NoSolutionError:
                return None
            breach = fault_duty(flow, switch, most_ka, max(open_ka)) if open_ka else None
            self._fault_duties[key] = Finding("fault_duty", describe(breach), is_at_rest=True) if breach else None
        return self._fault_duties[key]

    def at_once(self, lineup: Lineup, briefly: bool = False) -> Finding | None:
        try:
            return self._judge_at(lineup.loads_at_s).finding(self.model.state(lineup), briefly=briefly)
        except NoSolutionError:
            return NO_SOLUTION

    def while_held(self, lineup: Lineup, for_s: float, then_released: bool) -> Finding | None:
        """The controls that are on automatic go on acting while the DER hold."""
        if finding := self.at_once(lineup):
            return finding
        for step_s in self._later_steps_s(self.model.now_s + for_s):
            if finding := self.at_once(lineup.with_loads_at(step_s)):
                return finding.when(_with_loads_at(step_s))
        try:
            reacted = reaction(self.model, lineup, for_s)
        except NoSolutionError:
            return NO_SOLUTION.when(_REACTED)
        if reacted is None:
            return None
        finding = self._after_reaction(self.model.state(lineup), reacted, None)
        return finding or (self.at_rest(reacted.end) if then_released else None)

    def at_rest(self, lineup: Lineup, doubt: LoopDoubt | None = None) -> Finding | None:
        """From now to the run's end."""
        for later in self._through_the_run(lineup):
            if finding := self._at_rest(later, doubt):
                finding = replace(finding, is_at_rest=True)
                return finding if later is lineup else finding.when(_with_loads_at(later.loads_at_s))
        return None

    def past_max_current(self, lineup: Lineup, tie: Operation, doubt: LoopDoubt | None = None) -> Finding | None:
        """`max_current_a` is about a closed tie at rest."""
        if not tie.max_current_a:
            return None
        rests = filter(None, map(self.rest, self._through_the_run(lineup)))
        carried_a = max((float(rest.switch_a(tie.switch).max()) for rest in rests), default=0.0)
        if carried_a * (1 + doubt.share if doubt else 1) <= tie.max_current_a:
            return None
        text = f"{tie.switch.name} would carry {carried_a:.1f} A, past its max_current_a of {tie.max_current_a:g} A"
        return Finding("overload", text, carried_a / tie.max_current_a, is_from_loop=True).when(_RELEASED)

    def rest(self, lineup: Lineup) -> Rest | None:
        """None if the model has no solution on the way."""
        key = lineup.wiring, lineup.manual, lineup.loads_at_s
        self._forget_if_corrected()
        try:
            if key not in self._rests:
                released = self.model.state(lineup.released())
                restored = self._restored(released)
                states = (
                    (released,) if restored.positions == lineup.positions else (released, self.model.state(restored))
                )
                self._rests[key] = Rest(states, self._reaction_unless_lost(states[-1], restored))
        except NoSolutionError:
            self._rests[key] = None
        return self._rests[key]

    def _forget_if_corrected(self) -> None:
        if self._revision != self.model.revision:
            self._judges.clear()
            self._rests.clear()
            self._revision = self.model.revision

    def _judge_at(self, loads_at_s: float) -> HarmJudge:
        self._forget_if_corrected()
        if loads_at_s not in self._judges:
            self._judges[loads_at_s] = HarmJudge(self.model, loads_at_s)
        return self._judges[loads_at_s]

    def _later_steps_s(self, until_s: float) -> Iterator[float]:
        """Of the load shapes, up to one that the grid could not bear even if it were left alone."""
        steps_s = self.model.forecast.steps_between(self.model.now_s, until_s)
        return takewhile(lambda step_s: not self.at_once(self.model.as_filed.with_loads_at(step_s)), steps_s)

    def _through_the_run(self, lineup: Lineup) -> Iterator[Lineup]:
        """Each later step of the loads finds the taps where the one before has left them."""
        yield lineup
        for step_s in self._later_steps_s(inf):
            if rest := self.rest(lineup):
                lineup = rest.reaction.end if rest.reaction else self._restored(rest.states[0])
            lineup = lineup.with_loads_at(step_s)
            yield lineup

    def _empties_battery(self, before: Lineup, operation: Operation) -> Finding | None:
        """Whether an open leaves a forming battery to carry an island for which it has less than a run's energy."""
        units = self.model.feeder.network.forming_units
        if operation.close or not any(unit.battery for unit in units):
            return None
        try:
            was, state = (self.model.state(each.released()) for each in (before, before.after(operation)))
        except NoSolutionError:
            return None
        for unit in units:
            was_s, lasts_s = (_lasts_s(unit, each) for each in (was, state))
            if lasts_s < min(self.model.run_s, was_s * _SOONER):
                text = f"with {operation.switch.name} open, the battery of {unit.name} would empty in {lasts_s:.0f} s"
                return Finding("would_isolate", text, is_at_rest=True)
        return None

    def _at_rest(self, lineup: Lineup, doubt: LoopDoubt | None) -> Finding | None:
        rest = self.rest(lineup)
        if rest is None:
            return NO_SOLUTION.when(_RELEASED)
        for state in rest.states:
            if finding := self._judge_at(state.lineup.loads_at_s).finding(state, doubt=doubt):
                return finding.when(_RELEASED) if len(lineup.der_kva) else finding
        finding = self._after_reaction(rest.states[-1], rest.reaction, doubt) if rest.reaction else None
        return finding or self._once_spent(rest.states[-1].lineup)

    def _once_spent(self, lineup: Lineup) -> Finding | None:
        if not self._spent_kva.any() or self.at_once(self.model.as_filed.with_der(self._spent_kva)):
            return None
        finding = self.at_once(lineup.with_der(self._spent_kva))
        return finding.when("once a battery that is running now is empty or full") if finding else None

    def _reaction_unless_lost(self, state: State, lineup: Lineup) -> Reaction | None:
        """A flow that fails far into a reaction must not hide plain harm at its start."""
        try:
            return reaction(self.model, lineup, inf)
        except NoSolutionError:
            if self._judge_at(state.lineup.loads_at_s).finding(state):
                return None
            raise

    def _restored(self, state: State) -> Lineup:
        """Regulators inside a loop stay on manual, and banks with no control are put back as they were found."""
        lineup = state.lineup
        if not lineup.manual:
            return lineup
        controls, found = state.wiring.controls, self.model.as_filed.positions
        positions = tuple(
            at if controls.has_control(index) else found[index] for index, at in enumerate(lineup.positions)
        )
        return replace(lineup, positions=positions, manual=frozenset(filter(controls.is_in_loop, lineup.manual)))

    def _after_reaction(self, state: State, reacted: Reaction, doubt: LoopDoubt | None) -> Finding | None:
        finding = self._judge_at(state.lineup.loads_at_s).finding(state, reacted.reading, doubt=doubt)
        if not reacted.runaway:
            return finding.when(_REACTED) if finding else None
        regulator = next(each for each in state.wiring.controls.tap_changers if each.name == reacted.runaway)
        last_tap = reacted.end.positions[state.wiring.controls.tap_changers.index(regulator)]
        text = f"{reacted.runaway} is inside the loop, and would run away to its last tap, {last_tap:+d}"
        return Finding("runaway", f"{text}, where {finding.text}" if finding else text)


def _with_loads_at(step_s: float) -> str:
    return f"with the loads that the shapes give {step_s:,.0f} s into the run"


def _lasts_s(unit: FormingUnit, state: State) -> float:
    """From the energy that it began with. On the mains it can stop giving, and lose nobody's supply."""
    forming = state.wiring.grid.forming
    if not unit.battery or not forming or forming.islands.of_node[unit.nodes[0]] == MAINS:
        return inf
    drain_kw = unit.battery.drain_kw((unit.output_kva + state.der_output_kva[list(unit.der_rows)].sum()).real)
    return 3600 * unit.battery.spare_kwh / drain_kw if drain_kw > 0 else inf
