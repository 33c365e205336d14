"""Poses the OPF for one operation: the best dispatch, and how much DER the operation needs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf, sqrt

import numpy as np

from cosim_agents.controller.closing_loop import narrowed
from cosim_agents.controller.law import SolveError
from cosim_agents.controller.opf.program import Aim, Band, Goal, InfeasibleError, Opf
from cosim_agents.controller.opf.sensitivities import Linearisation, Sensitivities
from cosim_agents.controller.opf.sharing import island_fleets, shared
from cosim_agents.operation import Operation
from cosim_agents.switch.window import Window
from cosim_plant.arrays import Bools, Floats
from cosim_plant.errors import NoSolutionError
from cosim_plant.linear import Affine

_EFFORT = 0.05  # every DER at its rating costs as much as an error of √0.05 of the window
EDGE = (0.5, 3.0)  # in narrowed windows
_ARRIVED = 0.2  # of a rating
_MOVED = 0.05  # of a rating: further than this from the linearisation point, linearise again
_MAX_PASSES = 5
_LEEWAY = 2e-4  # in E, so 1e-4 pu: without it one far-off node outside the band could veto every move
_PLAUSIBLE_PU = (0.7, 1.3)  # beyond these a node is dead, or its base means something else
_SIZED_FOR = 0.5  # share of the narrowed window that sizing aims at, which leaves the rest for noise


@dataclass(frozen=True)
class Correction:
    """What measurements say that the model lacks."""

    error: Floats | float = 0.0
    squared: Floats | float = 0.0
    stuck: Bools | None = None  # entries of z that cannot move
    stuck_at: Floats | float = 0.0


class Dispatcher:
    def __init__(
        self, model: Sensitivities, opf: Opf, operation: Operation, closed: Mapping[str, bool], window: Window
    ) -> None:
        self.model = model
        self.opf = opf
        self.operation = operation
        self.capability = model.feeder.capability  # a law narrows this as the batteries run down
        model.set_switches(closed)
        opf.forget()
        self._has_weights = operation.close and model.settings.weights is not None
        self._at_edge = False
        self.fleets = island_fleets(model.grid, operation)
        self.linear = self._linearise(np.zeros(2 * len(model.feeder.der)))
        self.window = narrowed(model.grid, operation, window)
        self._unforced = self.linear.squared.value
        self._is_limited = (self._unforced > _PLAUSIBLE_PU[0] ** 2) & (self._unforced < _PLAUSIBLE_PU[1] ** 2)
        self.is_dead = operation.close and bool(
            np.abs(model.grid.sides_pu(operation.switch)).min() < _PLAUSIBLE_PU[0] / 2
        )

    def compile(self) -> None:
        self._solve(self._goal(Correction()), Correction())

    def linear_near(self, z: Floats) -> Linearisation:
        if np.abs(z - self.linear.at).max(initial=0) > _MOVED:
            self.linear = self._linearise(z)
        return self.linear

    def _linearise(self, z: Floats) -> Linearisation:
        linear = self.model.linearise(self.operation, z)
        return replace(linear, error=shared(linear.error, z, self.fleets, self.model.feeder.rating_kva))

    def best(self, correction: Correction) -> Floats:
        """The optimal z. The Jacobian model is linearised again at the answer until the answer stays put."""
        z = self._optimum(correction)
        for _ in range(_MAX_PASSES - 1 if self.model.settings.model == "jacobian" else 0):
            before = self.linear
            try:
                if self.linear_near(z) is before:
                    break
            except NoSolutionError:
                z = (z + before.at) / 2
                continue
            z = self._optimum(correction)
        return z

    def _optimum(self, correction: Correction) -> Floats:
        """Least squares, unless that lands near the window's edge: there only the worst phase counts."""
        goal = self._goal(correction)
        if not self._at_edge:
            z = self._solve(goal, correction)
            self._at_edge = (
                self.has_arrived(z) and not self._has_weights and EDGE[0] < self.worst(goal.error(z)) < EDGE[1]
            )
        if self._at_edge:
            z = self._solve(goal._replace(aim=Aim.WORST), correction)
            self._at_edge = EDGE[0] / 4 < self.worst(goal.error(z)) < EDGE[1]
        return z

    def has_arrived(self, z: Floats) -> bool:
        """Whether the prediction at z is as good as it will get. From far off, its error is larger than the window."""
        return not self.model.settings.feedback or bool(np.abs(z - self.linear.at).max() < _ARRIVED)

    def multiple_needed(self, correction: Correction) -> float:
        """The least multiple of the ratings that reaches the window, by the present linearisation; inf if none does."""
        error = self._in_windows(correction)
        error = Affine(error.value / _SIZED_FOR, error.slope / _SIZED_FOR)
        units = len(self.model.feeder.der)
        if self.is_dead or self.worst(error.value) <= 1:
            return 0.0
        if not units:
            return inf
        try:
            self._solve(Goal(Aim.SIZE, error, np.zeros(units), not self.operation.close), correction)
        except SolveError:
            return inf
        return self.opf.size

    def error_at(self, z: Floats, correction: Correction) -> Floats:
        """The predicted error, in narrowed windows."""
        return self._in_windows(correction)(z)

    def worst(self, error: Floats) -> float:
        return float((np.abs(error) if self.operation.close else np.hypot(*error.reshape(2, -1))).max())

    def _in_windows(self, correction: Correction) -> Affine:
        targets = self.window.targets
        if not self.operation.close:
            return self._weighted(np.full(len(self.linear.error.value), 1 / targets[0]), correction)
        sides_pu = np.maximum(self.linear.sides_pu, 1)
        per_squared_pu = 1 / (sides_pu * targets[0])  # ΔE = Δ|V|·(|V1| + |V2|)
        per_radian = np.full(len(sides_pu), 1 / np.radians(targets[1]))
        return self._weighted(np.concatenate([per_squared_pu, per_radian]), correction)

    def _weighted(self, weight: Floats, correction: Correction) -> Affine:
        error = self.linear.error
        return Affine(weight * (error.value + correction.error), weight[:, None] * error.slope)

    def _goal(self, correction: Correction) -> Goal:
        settings = self.model.settings
        rating_kva = self.model.feeder.rating_kva
        phases = len(self.linear.sides_pu)
        by_magnitude = self.operation.close and settings.mode == "magnitude"
        if self.operation.close and (weights := settings.weights):
            weight = np.sqrt([weights.e, 0 if by_magnitude else weights.theta]).repeat(phases)
            effort = sqrt(weights.w) * rating_kva / weights.base_kva
            return Goal(Aim.SQUARES, self._weighted(weight, correction), effort)
        error = self._in_windows(correction).rows(slice(phases if by_magnitude else None))
        effort = np.full(len(rating_kva), sqrt(_EFFORT / len(rating_kva)))
        if self.model.grid.forming:  # so that each unit takes the same share of its rating, as equal droops would have
            effort *= np.sqrt(rating_kva / rating_kva.mean())
        return Goal(Aim.SQUARES, error, effort, paired=not self.operation.close)

    def _solve(self, goal: Goal, correction: Correction) -> Floats:
        squared = self.linear.squared._replace(value=self.linear.squared.value + correction.squared)
        held: Floats = np.zeros(len(self.linear.at))
        if correction.stuck is not None:
            held = correction.stuck * correction.stuck_at
            free = ~correction.stuck
            goal = goal._replace(error=Affine(goal.error(held), goal.error.slope * free))
            squared = Affine(squared(held), squared.slope * free)
        try:
            z = self.opf.solve(goal, self._band(squared, self._unforced + correction.squared), self.capability)
        except InfeasibleError:
            if goal.aim is Aim.SIZE:
                raise
            # A stuck unit, or a distant linearisation, has taken a node out. Measured from there, z = 0 is feasible.
            z = self.opf.solve(goal, self._band(squared, squared.value), self.capability)
        return z if correction.stuck is None else np.where(correction.stuck, held, z)

    def _band(self, squared: Affine, unforced: Floats) -> Band:
        """No node may leave the band, or go further out than it is with the DER at zero."""
        low, high = self.model.settings.min_voltage_pu**2, self.model.settings.max_voltage_pu**2
        lower, upper = np.minimum(low, unforced - _LEEWAY), np.maximum(high, unforced + _LEEWAY)
        return Band(squared, np.where(self._is_limited, lower, -inf), np.where(self._is_limited, upper, inf))
