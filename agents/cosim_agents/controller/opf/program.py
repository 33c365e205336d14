"""Solves the OPF. Voltage limits enter only as they come to bind, so its size follows the DER and not the feeder."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from cosim_agents.capability import Capability
from cosim_agents.controller.law import SolveError
from cosim_agents.controller.opf.cone_form import ConeForm
from cosim_agents.controller.opf.cone_form import InfeasibleError as InfeasibleError
from cosim_agents.controller.opf.der_bounds import Bounds
from cosim_agents.controller.opf.goal import Aim as Aim
from cosim_agents.controller.opf.goal import Goal as Goal
from cosim_agents.controller.opf.goal import Shape
from cosim_plant import array_cache
from cosim_plant.arrays import Floats, Ints
from cosim_plant.linear import Affine

_TOLERANCE = 1e-5  # on E, so 5e-6 pu
_NEAR_LIMIT = 0.02  # in ratings: such a limit is kept for the next solve
_AT_LIMIT = 1e-4
_FIRST_ROWS = 8
_MAX_ROUNDS = 40

_code = partial(array_cache.stamp, __package__, "cvxpy")
_CODE = _code()


@dataclass(frozen=True)
class Band:
    """`lower ≤ squared(z) ≤ upper` at every point of the feeder."""

    squared: Affine
    lower: Floats
    upper: Floats


class Opf:
    """For one set of DER."""

    def __init__(self) -> None:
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
            answer = _solve(goal, rows, room, real)
            z = answer["z"]
            squared = band.squared(z)
            excess = np.maximum(squared - band.upper, band.lower - squared)
            if excess.max(initial=0) <= _TOLERANCE:
                slack = room - rows @ z
                self._watched = watched[slack < _NEAR_LIMIT]
                self.band_binds = bool((slack < _AT_LIMIT).any())
                self.size = float(answer["size"][0] if real else np.hypot(*z.reshape(2, -1)).max())
                return z
            worst = _distinct_worst(band, excess)
            watched = np.concatenate([watched, (worst + 1) * _side(band, squared, worst)])
        raise SolveError(f"voltage limits were still being broken after {_MAX_ROUNDS} rounds")


@lru_cache(maxsize=32)
def form_of(shape: Shape) -> ConeForm:
    """It holds nothing of a feeder's, and is kept, since cvxpy takes longer to load than a short run takes."""

    def compile_it() -> array_cache.Arrays:
        from cosim_agents.controller.opf.problem import problem_of

        return ConeForm.of(problem_of(shape))._asdict()

    return ConeForm(**array_cache.kept(f"{shape} {_CODE}", compile_it, lambda: _code() == _CODE))


def _solve(goal: Goal, rows: Floats, room: Floats, real: Capability | None) -> dict[str, Floats]:
    """Without `real`, the DER are ideal."""
    capacity = _FIRST_ROWS
    while capacity < len(room):
        capacity *= 2
    spare = capacity - len(room)
    # Dividing the whole objective changes no optimum, and keeps a gap of a thousand windows well scaled.
    scale = 1.0 if goal.aim is Aim.SIZE else max(1.0, float(np.abs(goal.error.value).max()) / 30)
    parameters = {
        "gain": goal.error.slope / scale,
        "offset": goal.error.value / scale,
        "effort": np.tile(goal.effort, 2) / scale,
        "rows": np.concatenate([rows, np.zeros((spare, rows.shape[1]))]),
        "room": np.concatenate([room, np.ones(spare)]),
        **(Bounds.of(real)._asdict() if real else {}),
    }
    balanced = tuple((group.start, group.stop) for group in real.balanced) if real else None
    shape = Shape(goal.aim, goal.paired, len(goal.effort), len(goal.error.value), capacity, balanced)
    return form_of(shape).solve(parameters)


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
