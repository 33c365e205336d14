"""The OPF against independent solutions."""

import tracemalloc

import numpy as np
import pytest
from scipy.optimize import minimize

from cosim_agents.controller.effort.program import EffortProgram
from cosim_agents.controller.effort.requirements import Rows
from cosim_agents.controller.opf import program
from cosim_agents.controller.opf.cone_form import ConeForm
from cosim_agents.controller.opf.der_bounds import Bounds
from cosim_agents.controller.opf.goal import Shape
from cosim_agents.controller.opf.problem import problem_of
from cosim_agents.controller.opf.program import Aim, Band, Goal, Opf, form_of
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
    form_of.cache_clear()
    answers = [
        opf.solve(Goal(Aim.SQUARES, Affine(np.array([x, 0]), np.eye(2)), np.zeros(1)), band)[0] for x in (0.2, -0.5, 7)
    ]
    assert answers == pytest.approx([-0.2, 0.5, -1], abs=1e-6) and form_of.cache_info().misses == 1


@pytest.mark.parametrize("aim", Aim)
@pytest.mark.parametrize(("paired", "balanced"), [(False, None), (True, ((0, 3),))])
def test_the_cone_form_gives_what_cvxpy_itself_does(aim, paired, balanced):
    shape, random = Shape(aim, paired, 5, 4, 8, balanced), np.random.default_rng(0)
    problem, about = problem_of(shape), {"offset": 2, "effort": 1, "room": 5, "low": -1, "high": 1}
    for parameter in problem.parameters():
        parameter.value = about.get(parameter.name(), 0) + random.uniform(-0.5, 0.5, parameter.shape)
    problem.solve(solver="CLARABEL")
    answer = form_of(shape).solve({name: parameter.value for name, parameter in problem.param_dict.items()})
    assert all(answer[name] == pytest.approx(problem.var_dict[name].value.ravel(), abs=1e-5) for name in ("z", "size"))


def test_memory_is_linear_in_the_der():
    def peak_bytes(units):
        tracemalloc.start()
        ConeForm.of(problem_of(Shape(Aim.WORST, False, units, 6, 8, ())))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(1000) < 5 * peak_bytes(250) < 100e6


def test_the_least_efforts_memory_is_linear_too():
    def peak_bytes(ders):
        capability = study(der=[{"bus": "1632", "kva": 1}] * ders).feeder.capability
        count = 6 * ders
        rows = Rows.of(np.ones(1), np.full((count, 1), -2 / count), 0.5, 1.0)
        tracemalloc.start()
        z = EffortProgram(capability).least(rows, np.zeros(count), Bounds.of(capability))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert z.mean() == pytest.approx(0.25, abs=1e-3)
        return peak

    assert peak_bytes(334) < 5 * peak_bytes(84) < 100e6


def test_a_kept_form_serves_only_while_it_is_whole_and_the_code_is_the_same(tmp_path, monkeypatch):
    monkeypatch.setenv("COSIM_CACHE", str(tmp_path))
    compiled, shape = [], Shape(Aim.SQUARES, False, 2, 2, 8, None)
    monkeypatch.setattr(ConeForm, "of", lambda problem, of=ConeForm.of: compiled.append(problem) or of(problem))
    first, again = form_of.__wrapped__(shape), form_of.__wrapped__(shape)
    assert len(compiled) == 1 and all(map(np.array_equal, first, again))
    (entry,) = tmp_path.glob("*/*")
    whole = entry.read_bytes()
    for damaged in (b"", whole[:-40], whole.replace(first.gain.tobytes(), (2 * first.gain).tobytes())):
        entry.write_bytes(damaged)
        assert all(map(np.array_equal, first, form_of.__wrapped__(shape)))
    monkeypatch.setattr(program, "_CODE", "edited")
    form_of.__wrapped__(shape)
    assert len(compiled) == 5 and list(tmp_path.glob("*/*")) == [entry]
