"""Chooses the order of a plan's operations: every load stays supplied, and the hardest step needs the least DER."""

import heapq
from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import NamedTuple

from cosim_agents.clock import seconds
from cosim_agents.controller.checks.states import StateChecks
from cosim_agents.controller.opf.dispatcher import Correction, Dispatcher
from cosim_agents.controller.opf.program import Opf
from cosim_agents.controller.opf.sensitivities import Sensitivities
from cosim_agents.controller.picture.grid_model import GridModel
from cosim_agents.controller.picture.lineup import Lineup
from cosim_agents.controller.setup import ControllerSetup
from cosim_plant.errors import NoSolutionError

EXACT_UP_TO = 8
_GREEDY_TRIALS = 2000

Done = frozenset[int]
Cost = Callable[[Done, int], float]  # of doing one more operation; inf if it is not allowed


class Order(NamedTuple):
    indices: tuple[int, ...]
    peak: float  # the multiple of the DER's ratings that the hardest step needs


class _Partial(NamedTuple):
    """The beginning of an order. The one of least rank is carried on first."""

    rank: tuple[float, float]
    order: tuple[int, ...]
    peak: float
    total: float


def search(count: int, cost: Cost) -> Order | None:
    """The best order, or None if none was found.

    Up to `EXACT_UP_TO` operations this is Dijkstra's search over the sets done, which is exact for the peak; among
    equal peaks it prefers a small sum. Beyond, it takes the cheapest next step, and backs up at a dead end.
    """
    greedy = count > EXACT_UP_TO
    queue = [_Partial(rank=(0.0, 0.0), order=(), peak=0.0, total=0.0)]
    visited: set[Done] = set()
    while queue and not (greedy and len(visited) >= _GREEDY_TRIALS):
        so_far = heapq.heappop(queue)
        if len(so_far.order) == count:
            return Order(so_far.order, so_far.peak)
        done = frozenset(so_far.order)
        if done in visited:
            continue
        visited.add(done)
        for index in range(count):
            if index in done or done | {index} in visited:
                continue
            step = cost(done, index)
            if step < inf:
                peak = max(so_far.peak, step)
                total = so_far.total + step
                rank = (-len(done), step) if greedy else (peak, total)
                heapq.heappush(queue, _Partial(rank, (*so_far.order, index), peak, total))
    return None


class StepCosts:
    """The DER that each operation needs from each state, by the controller's model."""

    def __init__(self, setup: ControllerSetup, allow_dead: bool) -> None:
        self.plan = setup.plan
        self.feeder = setup.feeder
        self.windows = setup.windows
        self.allow_dead = allow_dead
        self.model = Sensitivities(setup.feeder, setup.settings)
        self.opf = Opf()
        self.states = StateChecks(GridModel(setup.feeder, seconds(setup.last_tick)))

    def _lineup(self, done: Done) -> Lineup:
        closed = {self.plan[k].switch.name: self.plan[k].close for k in sorted(done)}
        return replace(self.states.model.as_filed, closed=closed, manual=frozenset(self.feeder.remote_devices))

    def __call__(self, done: Done, index: int) -> float:
        operation = self.plan[index]
        if any(self.plan[k].switch is operation.switch for k in range(index) if k not in done):
            return inf  # operations on one switch keep their order
        before = self._lineup(done)
        try:
            if self.states.isolation(before, operation) or (operation.close and self._is_harmful(done)):
                return inf  # only an `open` may follow a state that the DER must hold
            if len(done) + 1 == len(self.plan) and self._is_harmful(done | {index}):
                return inf
            dispatcher = Dispatcher(self.model, self.opf, operation, before.closed, self.windows.to(operation.close))
            if dispatcher.is_dead and not self.allow_dead:
                return inf
            return round(dispatcher.multiple_needed(Correction()), 6)
        except NoSolutionError:
            return inf

    def _is_harmful(self, done: Done) -> bool:
        lineup, states = self._lineup(done), self.states
        ties = [self.plan[k] for k in done if states.model.is_in_loop(lineup.closed, self.plan[k].switch)]
        return bool(done) and bool(states.at_rest(lineup) or any(states.past_max_current(lineup, tie) for tie in ties))
