"""The OPF: a cone program in the DER outputs alone, built once in cvxpy and re-solved through parameters.

The variable is `z = [P, Q] / rating`. Voltage limits enter only as they come to bind, so the program's size follows
the DER and not the feeder.
"""

import warnings
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cosim_agents.capability import Capability
from cosim_agents.controller.law import SolveError
from cosim_agents.controller.opf.der_limits import Bounds, der_limits
from cosim_plant.arrays import Floats, Ints
from cosim_plant.linear import Affine

_SPREAD_WEIGHT = 0.1  # beside the worst error: brings the other phases in too
_TOLERANCE = 1e-5  # on E, so 5e-6 pu
_NEAR_LIMIT = 0.02  # in ratings: such a limit is kept for the next solve
_AT_LIMIT = 1e-4
_FIRST_ROWS = 8
_MAX_ROUNDS = 40


class Aim(Enum):
    SQUARES = auto()  # the paper's: least squared error plus effort
    WORST = auto()  # least worst error, which is what a relay looks at, plus effort
    SIZE = auto()  # the least multiple of the ratings that brings every error within 1


class InfeasibleError(SolveError):
    """No dispatch meets the constraints."""


class Goal(NamedTuple):
    aim: Aim
    error: Affine
    effort: Floats  # weight on each unit's |z|
    paired: bool = False  # the errors are real parts then imaginary parts, to be judged by magnitude


@dataclass(frozen=True)
class Band:
    """`lower ≤ squared(z) ≤ upper` at every point of the feeder."""

    squared: Affine
    lower: Floats
    upper: Floats


class _Program:
    def __init__(self, aim: Aim, paired: bool, units: int, errors: int, rows: int, real: Capability | None) -> None:
        """Without `real`, the DER are ideal."""
        self.z, self.size = cp.Variable(2 * units), cp.Variable()
        self.gain, self.offset = cp.Parameter((errors, 2 * units)), cp.Parameter(errors)
        self.rows, self.room = cp.Parameter((rows, 2 * units)), cp.Parameter(rows)
        self.effort = cp.Parameter(2 * units, nonneg=True)
        error, worst = self.gain @ self.z + self.offset, cp.Variable()
        spread = cp.norm(cp.reshape(error, (2, errors // 2), order="C"), axis=0) if paired else cp.abs(error)
        effort = cp.sum_squares(cp.multiply(self.effort, self.z))

        self.bounds = Bounds.parameters(units)
        if real:
            unit_limits = list(der_limits(self.z, self.bounds, real.balanced, self.size).values())
        else:
            unit_limits = [cp.SOC(self.size * np.ones(units), cp.reshape(self.z, (2, units), order="C"), axis=0)]
        voltage_limits = self.rows @ self.z <= self.room
        as_rated = self.size == 1
        objective, constraints = {
            Aim.SQUARES: (cp.sum_squares(error) + effort, [as_rated]),
            Aim.WORST: (
                worst**2 + _SPREAD_WEIGHT / errors * cp.sum_squares(error) + effort,
                [as_rated, spread <= worst],
            ),
            Aim.SIZE: (self.size, [spread <= 1]),
        }[aim]
        self.problem = cp.Problem(cp.Minimize(objective), [*unit_limits, voltage_limits, *constraints])

    def solve(self, goal: Goal, rows: Floats, room: Floats) -> Floats:
        spare = self.room.size - len(room)
        # Dividing the whole objective changes no optimum, and keeps a gap of a thousand windows well scaled.
        scale = 1.0 if goal.aim is Aim.SIZE else max(1.0, float(np.abs(goal.error.value).max()) / 30)
        for parameter, value in (
            (self.gain, goal.error.slope / scale),
            (self.offset, goal.error.value / scale),
            (self.effort, np.tile(goal.effort, 2) / scale),
            (self.rows, np.concatenate([rows, np.zeros((spare, rows.shape[1]))])),
            (self.room, np.concatenate([room, np.ones(spare)])),
        ):
            if not np.isfinite(value).all():
                raise SolveError("the model holds a value that is not finite")
            parameter.save_value(value)
        try:
            with warnings.catch_warnings(action="ignore"):  # the status says the same
                self.problem.solve(solver=cp.CLARABEL, enforce_dpp=True, warm_start=False)
        except cp.SolverError:
            raise SolveError("Clarabel gave up") from None
        if self.problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            raise InfeasibleError("the OPF is infeasible")
        if self.problem.status != cp.OPTIMAL:
            raise SolveError(f"Clarabel ended with the status {self.problem.status}")
        return np.asarray(self.z.value)


class Opf:
    """For one set of DER."""

    def __init__(self) -> None:
        self._programs: dict[tuple[Aim, bool, int, int, int], _Program] = {}
        self._watched: Ints = np.empty(0, np.int64)  # the limits that bound last time: point + 1, negative for a lower
        self.band_binds = False  # whether a voltage limit held the last dispatch back
        self.size = 1.0  # the multiple of the DER that the last solve used

    def forget(self) -> None:
        """Call when the band's points are no longer the same."""
        self._watched = self._watched[:0]

    def solve(self, goal: Goal, band: Band, capability: Capability | None = None) -> Floats:
        """The best `z`, or `SolveError`."""
        real = None if capability is None or capability.is_ideal else capability
        watched = self._watched
        for _ in range(_MAX_ROUNDS):
            rows, room = _rows(band, watched)
            program = self._program(goal, len(watched), real)
            if real:
                program.bounds.assign(Bounds.of(real))
            z = program.solve(goal, rows, room)
            squared = band.squared(z)
            excess = np.maximum(squared - band.upper, band.lower - squared)
            if excess.max(initial=0) <= _TOLERANCE:
                slack = room - rows @ z
                self._watched = watched[slack < _NEAR_LIMIT]
                self.band_binds = bool((slack < _AT_LIMIT).any())
                self.size = float(np.asarray(program.size.value) if real else np.hypot(*z.reshape(2, -1)).max())
                return z
            worst = _distinct_worst(band, excess)
            watched = np.concatenate([watched, (worst + 1) * _side(band, squared, worst)])
        raise SolveError(f"voltage limits were still being broken after {_MAX_ROUNDS} rounds")

    def _program(self, goal: Goal, rows: int, real: Capability | None) -> _Program:
        capacity = _FIRST_ROWS
        while capacity < rows:
            capacity *= 2
        shape = (goal.aim, goal.paired, len(goal.effort), len(goal.error.value), capacity)
        if shape not in self._programs:
            self._programs[shape] = _Program(*shape, real)
        return self._programs[shape]


def _side(band: Band, squared: Floats, points: Ints) -> Ints:
    return np.where(squared[points] > band.upper[points], 1, -1)


def _rows(band: Band, watched: Ints) -> tuple[Floats, Floats]:
    """The watched limits as `rows @ z ≤ room`, each scaled to unit length."""
    points, sign = np.abs(watched) - 1, np.sign(watched)
    slope = band.squared.slope[points]
    scale = sign / np.maximum(np.linalg.norm(slope, axis=1), 1e-6)
    bound = np.where(sign > 0, band.upper[points], band.lower[points])
    return slope * scale[:, None], (bound - band.squared.value[points]) * scale


def _distinct_worst(band: Band, excess: Floats) -> Ints:
    """A few of the worst points. Neighbours move together, so one of them stands for the rest."""
    points = np.flatnonzero(excess > _TOLERANCE)
    length = np.maximum(np.linalg.norm(band.squared.slope[points], axis=1), 1e-6)
    directions, depth = band.squared.slope[points] / length[:, None], excess[points] / length
    chosen: list[int] = []
    while len(chosen) < _FIRST_ROWS // 2 and depth.max() > 0:
        chosen.append(at := int(np.argmax(depth)))
        depth[directions @ directions[at] > 0.99] = depth[at] = 0
    return points[chosen]
