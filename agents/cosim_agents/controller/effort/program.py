"""The program for the least effort: a cone program for DER alone, and a mixed-integer linear one with whole steps.

Requirements enter only as they come to bind. Each may be missed at a high price, so that there is always an answer,
and it shows how near the equipment can come.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cosim_agents.capability import Capability
from cosim_agents.controller.effort.requirements import Rows
from cosim_agents.controller.law import SolveError
from cosim_agents.controller.opf.cone_form import ConeForm
from cosim_agents.controller.opf.der_limits import Bounds, der_limits
from cosim_plant.arrays import Complexes, Floats, Ints

# Effort is counted in kvar.
_KVAR_PER_KW = 20.0
_KVAR_PER_CURTAILED_KW = 400.0
KVAR_PER_TAP = 30.0
KVAR_PER_CAPACITOR_STEP = 60.0
_STAY = 0.1  # on the squared move from the last answer, or it would leap between units that are equally good
_MISS_PRICE = 1e4  # an excess of 1, against every control at its limit
_SIDES = 16
_TOLERANCE = 1e-4
_FIRST_ROWS = 8
_MAX_ROUNDS = 30
_HIGHS = {"mip_rel_gap": 0.01, "mip_max_nodes": 2000}  # nodes and not seconds, so that wall time changes no result


@dataclass(frozen=True)
class Travel:
    """The regulators and banks that may move. Positions are counted from where each stands."""

    low: Ints
    high: Ints
    kvar_per_step: Floats


class EffortProgram:
    """Its variable is `x = [P / rating, Q / rating, steps]`, and `rows` are about the point `x0`."""

    def __init__(self, capability: Capability) -> None:
        per_kw = np.where(capability.curtails, _KVAR_PER_CURTAILED_KW, _KVAR_PER_KW)
        has_kw = capability.high_kva.real > capability.low_kva.real
        self._kvar_per_z = np.concatenate([per_kw * has_kw, np.ones(len(per_kw))]) * np.tile(capability.rating_kva, 2)
        self._balanced = capability.balanced
        self._cones: dict[int, _ConeProgram] = {}

    def least(self, rows: Rows, x0: Floats, bounds: Bounds, travel: Travel | None = None) -> Floats:
        """Or `SolveError`."""
        at_zero = Rows(rows.value - rows.slope @ x0, rows.slope, rows.limit, rows.weight)
        if not len(x0):
            return x0
        if travel is None:
            return _as_they_bind(at_zero, lambda binding: self._cone(len(binding.limit)).solve(binding, x0, bounds))
        return _as_they_bind(at_zero, lambda binding: self._with_steps(binding, bounds, travel))

    def _cone(self, rows: int) -> "_ConeProgram":
        capacity = _FIRST_ROWS
        while capacity < rows:
            capacity *= 2
        if capacity not in self._cones:
            self._cones[capacity] = _ConeProgram(self._kvar_per_z / self._kvar_per_z.sum(), self._balanced, capacity)
        return self._cones[capacity]

    def _with_steps(self, rows: Rows, bounds: Bounds, travel: Travel) -> Floats:
        """HiGHS takes no cones, so each circle becomes a polygon inside it."""
        count = len(self._kvar_per_z)
        steps = cp.Variable(len(travel.low), integer=True)
        miss = cp.Variable(len(rows.limit) + 1, nonneg=True)[:-1]
        effort_kvar = travel.kvar_per_step @ cp.abs(steps)
        constraints = {"lowest": steps >= travel.low, "highest": steps <= travel.high}
        x: cp.Expression = steps
        if count:
            z = cp.Variable(count)
            x = cp.hstack([z, steps])
            effort_kvar += self._kvar_per_z @ cp.abs(z)
            constraints |= der_limits(z, bounds, self._balanced, sides=_SIDES)
        price_kvar = _MISS_PRICE * (self._kvar_per_z.sum() + travel.kvar_per_step.sum())
        if len(rows.limit):
            row, normal, inside = _polygon_sides(rows)
            value, slope = (rows.value[row] * normal).real, (rows.slope[row] * normal[:, None]).real
            constraints["requirements"] = slope @ x + value <= inside * rows.limit[row] + miss[row]
            effort_kvar += price_kvar * rows.weight @ miss
        problem = cp.Problem(cp.Minimize(effort_kvar / KVAR_PER_TAP), list(constraints.values()))
        _solve(problem, solver=cp.HIGHS, **_HIGHS)  # not SciPy's copy of it, which may print to standard output
        answer = np.array(x.value, float)
        answer[count:] = answer[count:].round()
        return answer


class _ConeProgram:
    def __init__(self, effort_per_z: Floats, balanced: Sequence[slice], capacity: int) -> None:
        count = len(effort_per_z)
        self._capacity = capacity
        z, z0 = cp.Variable(count, name="z"), cp.Parameter(count, name="z0")
        slope, value = cp.Parameter((2 * capacity, count), name="slope"), cp.Parameter(2 * capacity, name="value")
        limit, weight = cp.Parameter(capacity, name="limit"), cp.Parameter(capacity, name="weight")
        miss = cp.Variable(capacity)
        phasors = cp.reshape(slope @ z + value, (2, capacity), order="C")
        constraints = {
            **der_limits(z, Bounds.parameters(count // 2), balanced),
            "requirements": cp.SOC(limit + miss, phasors, axis=0),
            "only_misses": miss >= 0,
        }
        effort = effort_per_z @ cp.abs(z) + _STAY * cp.sum_squares(cp.multiply(np.sqrt(effort_per_z), z - z0))
        problem = cp.Problem(cp.Minimize(effort + _MISS_PRICE * weight @ miss), list(constraints.values()))
        self._form = ConeForm.of(problem)

    def solve(self, rows: Rows, z0: Floats, bounds: Bounds) -> Floats:
        spare = self._capacity - len(rows.limit)
        slope, value = np.pad(rows.slope, ((0, spare), (0, 0))), np.pad(rows.value, (0, spare))
        parameters = {
            "z0": z0,
            "slope": np.concatenate([slope.real, slope.imag]),
            "value": np.concatenate([value.real, value.imag]),
            "limit": np.pad(rows.limit, (0, spare), constant_values=1),
            "weight": np.pad(rows.weight, (0, spare), constant_values=1e-3),
        }
        return self._form.solve(parameters | bounds._asdict(), roughly=True)["z"]


def _as_they_bind(rows: Rows, solve: Callable[[Rows], Floats]) -> Floats:
    """Solve with a few rows, add the worst of those that the answer breaks, and so on until it breaks no other."""
    binding = _distinct_worst(rows, rows.excess(np.zeros(rows.slope.shape[1])))
    for _ in range(_MAX_ROUNDS):
        x = solve(rows.only(binding))
        excess = rows.excess(x)
        # Where some are missed, those that are missed by less change little.
        excess[excess <= excess[binding].max(initial=0) * (rows.weight <= 1)] = 0
        excess[binding] = 0
        more = _distinct_worst(rows, excess)
        if not len(more):
            break
        binding = np.concatenate([binding, more])
    return x


def _distinct_worst(rows: Rows, excess: Floats) -> Ints:
    """Conductors in series, and neighbouring nodes, move together, so one of them stands for the rest."""
    broken = np.flatnonzero(excess > _TOLERANCE)
    slope = rows.slope[broken]
    directions = slope / np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), 1e-12)
    depth = (excess * rows.weight)[broken]
    chosen: list[int] = []
    while len(chosen) < _FIRST_ROWS and depth.max(initial=0) > 0:
        chosen.append(at := int(np.argmax(depth)))
        depth[np.abs(directions @ directions[at].conj()) > 0.999] = depth[at] = 0
    return np.asarray(broken[chosen], np.int64)


def _polygon_sides(rows: Rows) -> tuple[Ints, Complexes, Floats]:
    """For each side: its row, its normal's conjugate, and its distance as a share of the limit. A real row has two."""
    is_real = ~(rows.value.imag.astype(bool) | rows.slope.imag.any(axis=1))
    counts = np.where(is_real, 2, _SIDES)
    row = np.repeat(np.arange(len(counts)), counts)
    turns = np.concatenate([np.arange(count) / count for count in counts])
    return row, np.exp(-2j * np.pi * turns), np.where(is_real, 1, np.cos(np.pi / _SIDES))[row]


def _solve(problem: cp.Problem, **options: object) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):  # the status says the same
            problem.solve(**options)
    except cp.SolverError:
        raise SolveError("the solver gave up on the least effort") from None
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolveError(f"the search for the least effort ended with the status {problem.status}")
