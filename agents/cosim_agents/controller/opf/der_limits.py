"""The DER's limits as named constraints on `z = [P, Q] / rating`, for every program that dispatches them."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from cosim_agents.controller.opf.der_bounds import Bounds as Bounds
from cosim_plant.arrays import Floats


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
