"""The OPF against independent solutions, and the planner against brute force."""

from itertools import permutations
from math import inf

import numpy as np
import pytest
from scipy.optimize import minimize

from cosim_agents.controller import planner
from cosim_agents.controller.opf.program import Aim, Band, Goal, Opf
from cosim_plant.linear import Affine
from support import study


@pytest.mark.parametrize("seed", range(5))
def test_limits_added_as_they_bind_give_the_optimum_with_all_of_them(seed):
    random = np.random.default_rng(seed)
    error, squared = (
        Affine(random.normal(0, 5, 6), random.normal(size=(6, 8))),
        Affine(np.ones(300), random.normal(0, 0.02, (300, 8))),
    )
    z = Opf().solve(Goal(Aim.SQUARES, error, np.full(4, 0.1)), Band(squared, np.full(300, 0.9), np.full(300, 1.08)))

    def cost(x):
        return error(x) @ error(x) + 0.01 * x @ x

    def room(x):
        return np.concatenate([1 - x[:4] ** 2 - x[4:] ** 2, squared(x) - 0.9, 1.08 - squared(x)])

    reference = minimize(cost, np.zeros(8), constraints={"type": "ineq", "fun": room}, method="SLSQP", tol=1e-10)
    assert room(z).min() > -1e-5 and room(z)[4:].min() < 1e-5
    assert cost(z) == pytest.approx(reference.fun, rel=1e-4)


def test_the_program_is_built_once():
    opf, band = Opf(), Band(Affine(np.ones(1), np.zeros((1, 2))), np.zeros(1), np.full(1, 2.0))
    answers = [
        opf.solve(Goal(Aim.SQUARES, Affine(np.array([x, 0]), np.eye(2)), np.zeros(1)), band)[0] for x in (0.2, -0.5, 7)
    ]
    assert answers == pytest.approx([-0.2, 0.5, -1], abs=1e-6) and len(opf._programs) == 1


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
    cost = planner.StepCosts(twin37.plan, twin37.feeder, twin37.scenario.controller, twin37.window, False)
    peaks = sorted(peak_of(order, cost) for order in permutations(range(4)))
    assert peaks[0] < peaks[5] < inf == peaks[-1] == peak_of((0, 1, 2, 3), cost)
    assert planner.search(4, cost).peak == pytest.approx(peaks[0], rel=1e-4)
