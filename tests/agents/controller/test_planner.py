"""The planner against brute force."""

from itertools import permutations
from math import inf

import numpy as np
import pytest

from cosim_agents.controller import planner
from support import study


def peak_of(order, cost):
    return max(cost(frozenset(order[:at]), index) for at, index in enumerate(order))


def random_costs(seed, count):
    random = np.random.default_rng(seed)
    table = np.where(random.random((2**count, count)) < 0.3, inf, random.random((2**count, count)))
    return lambda done, index: table[sum(1 << k for k in done), index]


@pytest.mark.parametrize("seed", range(20))
def test_the_search_finds_what_brute_force_does(seed):
    cost = random_costs(seed, 6)
    least, found = min(peak_of(order, cost) for order in permutations(range(6))), planner.search(6, cost)
    assert (found.peak, peak_of(found.indices, cost)) == (least, least) if found else least == inf


def test_it_searches_sets_and_not_permutations():
    asked, cost = [], random_costs(1, 8)
    planner.search(8, lambda done, index: asked.append((done, index)) or cost(done, index))
    assert len(asked) == len(set(asked)) <= 8 * 2**7


def test_beyond_eight_the_heuristic_still_finds_an_allowed_order():
    cost = random_costs(2, 12)
    found = planner.search(12, cost)
    assert sorted(found.indices) == list(range(12)) and found.peak == peak_of(found.indices, cost) < inf


def test_on_twin37_the_search_finds_what_brute_force_does():
    plan = [{"open": "2709_2731"}, {"open": "1706_1725"}, {"close": "tie725"}, {"close": "tie731"}]
    twin37 = study("twin37", operation=plan)
    cost = planner.StepCosts(twin37.controller, allow_dead=False)
    peaks = sorted(peak_of(order, cost) for order in permutations(range(4)))
    assert peaks[0] < peaks[5] < inf == peaks[-1] == peak_of((0, 1, 2, 3), cost)
    assert planner.search(4, cost).peak == pytest.approx(peaks[0], rel=1e-4)
