"""Decides whether one operation is harmless: at contact, while the DER hold, at rest, and to its transfer's end."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from cosim_agents.clock import seconds
from cosim_agents.controller.checks.harm import NO_SOLUTION, Finding, LoopDoubt
from cosim_agents.controller.checks.states import StateChecks
from cosim_agents.controller.energy import RELEASE_S
from cosim_agents.controller.picture.lineup import Lineup
from cosim_agents.controller.picture.reaction import reaction
from cosim_agents.controller.setup import ControllerSetup
from cosim_agents.operation import Operation
from cosim_plant.errors import NoSolutionError

_NEXT_OPERATION_S = 6.0  # about what it takes to steer for one and do it


@dataclass(frozen=True)
class Outlook:
    """What follows an operation, whatever the DER do meanwhile."""

    harm: Finding | None
    end: Lineup  # the first in which the controller may let go
    opens_needed: int = 0  # the opens that must follow before that, while the DER hold


class SwitchingCheck:
    """`later` is the rest of the plan. Each lineup that it is given is the one just before the switch moves."""

    def __init__(self, states: StateChecks, setup: ControllerSetup, operation: Operation, later: Sequence[Operation]):
        self.states = states
        self.operation = operation
        self._setup = setup
        self._later = later

    def outlook(self, before: Lineup, doubt: LoopDoubt | None = None) -> Outlook:
        states, operation = self.states, self.operation
        after = before.after(operation)
        if harm := states.isolation(before, operation) or states.fault_duty(before, operation):
            return Outlook(harm, after)
        outlook = self._first_rest(after, self._later, doubt, is_first=True)
        if outlook.harm and not self.transfer(after):
            return outlook
        return replace(outlook, harm=self._unfinished(after) or outlook.harm)

    def transfer(self, after: Lineup) -> Sequence[Operation]:
        """The later operations up to the open that breaks this close's loop. None if the plan leaves it closed."""
        model, tie = self.states.model, self.operation.switch
        if not model.is_in_loop(after.closed, tie):
            return ()
        closes = list(takewhile(lambda each: each.close, self._later))
        opens = list(takewhile(lambda each: not each.close, self._later[len(closes) :]))
        for count, operation in enumerate([*closes, *opens], start=1):
            if operation.switch is tie:
                return ()
            after = after.after(operation)
            if not model.is_in_loop(after.closed, tie):
                return () if self._leaves_island(after) else self._later[:count]
        return ()

    def while_held(self, before: Lineup, outlook: Outlook, started: int, now: int) -> Finding | None:
        """From contact, with the DER and the taps as they are, until the controller next moves them."""
        after = before.after(self.operation)
        next_s = max(self._later[0].at_s - seconds(now), 0) + _NEXT_OPERATION_S if self._later else RELEASE_S
        # A control's timer may have been running since the DER began to move.
        for_s = seconds(now - started) + next_s
        harm = self.states.while_held(after, for_s, then_released=not outlook.opens_needed)
        if harm and self._open_follows_at_once(after, now):
            return self.states.at_once(after, briefly=True)
        return harm

    def if_given_up(self, before: Lineup, for_s: float) -> Finding | None:
        """A close may never come. Then the DER let go, with the taps wherever the steering has taken them."""
        states = self.states
        if not self.operation.close or not before.der_kva.any():
            return None
        try:
            reacted = reaction(states.model, before, for_s)
        except NoSolutionError:
            return NO_SOLUTION
        end = reacted.end if reacted else before
        harm = states.at_once(end.released()) if end.positions != states.model.as_filed.positions else None
        return harm.when("with the close given up and the DER released") if harm else None

    def _first_rest(
        self, lineup: Lineup, later: Sequence[Operation], doubt: LoopDoubt | None, is_first: bool
    ) -> Outlook:
        """This lineup, or else the first along the opens that directly follow, that is harmless at rest."""
        harm = self._at_rest(lineup, doubt, is_first)
        if harm is None:
            return Outlook(None, lineup)
        relieved = lineup
        for count, operation in enumerate(takewhile(lambda each: not each.close, later), start=1):
            if self.states.isolation(relieved, operation):
                break
            relieved = relieved.after(operation)
            if not self._at_rest(relieved, doubt, is_first=False):
                return Outlook(None, relieved, count)
        return Outlook(harm, lineup)

    def _at_rest(self, lineup: Lineup, doubt: LoopDoubt | None, is_first: bool) -> Finding | None:
        states, tie = self.states, self.operation
        harm = states.at_rest(lineup, doubt)
        if harm and harm.is_beyond(doubt):
            return harm
        if tie.close and (is_first or states.model.is_in_loop(lineup.closed, tie.switch)):
            return states.past_max_current(lineup, tie, doubt) or harm
        return harm

    def _unfinished(self, after: Lineup) -> Finding | None:
        """Why the transfer that this close begins could not be finished."""
        transfer = self.transfer(after)
        lineup = after
        for operation in transfer:
            if harm := self.states.isolation(lineup, operation) or self.states.fault_duty(lineup, operation):
                return harm.when("the transfer could not be finished")
            lineup = lineup.after(operation)
        if transfer and (harm := self._first_rest(lineup, self._later[len(transfer) :], None, is_first=False).harm):
            return replace(harm.when(f"after the {transfer[-1]} that follows"), is_from_loop=False)
        return None

    def _leaves_island(self, lineup: Lineup) -> bool:
        """Leaving the grid is an operation in its own right, and no part of a transfer."""
        if not self._setup.feeder.network.forming_units:
            return False
        try:
            forming = self.states.model.state(lineup.released()).wiring.grid.forming
        except NoSolutionError:
            return False
        return bool(forming and forming.islands.of_node[self.operation.switch.side1.plus[0]])

    def _open_follows_at_once(self, after: Lineup, now: int) -> bool:
        """Whether the next operation ends this state within the grace, with no help from the DER."""
        setup = self._setup
        if not self._later or self._later[0].close or self._later[0].at_s > seconds(now):
            return False
        opening = self._later[0]
        if setup.open_takes_s >= min(setup.feeder.limits.grace_s, opening.timeout_s):
            return False
        try:
            state = self.states.model.state(after)
        except NoSolutionError:
            return False
        in_switch = state.gauges.element == opening.switch.element
        margin_a = self.states.judge.margins(state).current_a[in_switch].max(initial=0)
        is_inside = np.abs(state.switch_a(opening.switch)).max() + margin_a <= setup.windows.opening.usable[0]
        return (
            bool(is_inside)
            and not self.states.isolation(after, opening)
            and not self.states.at_once(after.after(opening))
        )
