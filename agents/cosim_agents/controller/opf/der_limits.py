"""The DER's limits as named constraints on `z = [P, Q] / rating`, for every program that dispatches them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import cvxpy as cp
import numpy as np

from cosim_agents.capability import Capability
from cosim_plant.arrays import Complexes, Floats


class Bounds(NamedTuple):
    """A `Capability` laid out as z is: arrays, or the parameters that stand for them."""

    unbidden: Any
    low: Any
    high: Any

    @classmethod
    def of(cls, capability: Capability) -> Self:
        def in_ratings(kva: Complexes) -> Floats:
            return np.asarray(np.concatenate([kva.real, kva.imag]) / np.tile(capability.rating_kva, 2))

        return cls(in_ratings(capability.unbidden_kva), in_ratings(capability.low_kva), in_ratings(capability.high_kva))

    @classmethod
    def parameters(cls, units: int) -> Self:
        return cls(*(cp.Parameter(2 * units, name=name) for name in cls._fields))

    def assign(self, values: Self) -> None:
        for parameter, value in zip(self, values, strict=True):
            parameter.save_value(value)


def der_limits(
    z: cp.Expression,
    bounds: Bounds,
    balanced: Sequence[slice],
    size: cp.Expression | float = 1.0,
    sides: int | None = None,
) -> dict[str, cp.Constraint]:
    """`size` multiplies every unit. With `sides`, a polygon inside each kVA circle makes the constraints linear."""
    units = z.size // 2
    output = cp.reshape(z + size * bounds.unbidden, (2, units), order="C")
    limits = {
        "kva": cp.SOC(size * np.ones(units), output, axis=0)
        if sides is None
        else _polygon(output, bounds.unbidden, size, sides),
        "least": z >= size * bounds.low,
        "most": z <= size * bounds.high,
    }
    if followers := [unit for group in balanced for unit in range(group.start + 1, group.stop)]:
        rows = np.concatenate([followers, np.add(followers, units)])
        limits["balanced"] = z[rows] == z[rows - 1]
    return limits


def _polygon(output: cp.Expression, unbidden: Floats, size: cp.Expression | float, sides: int) -> cp.Constraint:
    """One corner lies along each unit's unbidden output, which is so inside it even at the full rating."""
    unbidden_p, unbidden_q = unbidden.reshape(2, -1)
    normals = np.arctan2(unbidden_q, unbidden_p) + 2 * np.pi / sides * (np.arange(sides)[:, None] + 0.5)
    every_side = np.ones((sides, 1))
    p, q = every_side @ output[:1], every_side @ output[1:]
    return cp.multiply(np.cos(normals), p) + cp.multiply(np.sin(normals), q) <= size * np.cos(np.pi / sides)
