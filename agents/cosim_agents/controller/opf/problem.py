"""The OPF as cvxpy has it: a cone program in the DER outputs alone, `z = [P, Q] / rating`."""

import cvxpy as cp
import numpy as np

from cosim_agents.controller.opf.der_limits import Bounds, der_limits
from cosim_agents.controller.opf.goal import Aim, Shape

_SPREAD_WEIGHT = 0.1  # beside the worst error: brings the other phases in too


def problem_of(shape: Shape) -> cp.Problem:
    units, errors = shape.units, shape.errors
    z, size, worst = cp.Variable(2 * units, name="z"), cp.Variable(name="size"), cp.Variable(name="worst")
    error = cp.Parameter((errors, 2 * units), name="gain") @ z + cp.Parameter(errors, name="offset")
    spread = cp.norm(cp.reshape(error, (2, errors // 2), order="C"), axis=0) if shape.paired else cp.abs(error)
    effort = cp.sum_squares(cp.multiply(cp.Parameter(2 * units, name="effort", nonneg=True), z))

    if shape.balanced is None:
        unit_limits = [cp.SOC(size * np.ones(units), cp.reshape(z, (2, units), order="C"), axis=0)]
    else:
        bounds = Bounds.parameters(units)
        unit_limits = list(der_limits(z, bounds, [slice(*span) for span in shape.balanced], size).values())
    voltage_limits = cp.Parameter((shape.rows, 2 * units), name="rows") @ z <= cp.Parameter(shape.rows, name="room")
    as_rated = size == 1
    objective, constraints = {
        Aim.SQUARES: (cp.sum_squares(error) + effort, [as_rated]),
        Aim.WORST: (worst**2 + _SPREAD_WEIGHT / errors * cp.sum_squares(error) + effort, [as_rated, spread <= worst]),
        Aim.SIZE: (size, [spread <= 1]),
    }[shape.aim]
    return cp.Problem(cp.Minimize(objective), [*unit_limits, voltage_limits, *constraints])
