"""A cvxpy problem in Clarabel's terms, with the place of each parameter, so that a solve only copies numbers in.

cvxpy's own way to do this, DPP, builds a tensor that grows with parameters × variables: 4 GB for 500 DER phases.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import clarabel
import numpy as np
from scipy.sparse import csc_array, triu

from cosim_agents.controller.law import SolveError
from cosim_plant.arrays import Floats, Ints


class InfeasibleError(SolveError):
    """No dispatch meets the constraints."""


@dataclass(frozen=True)
class ConeForm:
    """Least `x'Px/2 + q'x`, with `b − Ax` in the cones. A and b hold `constant + gain * values[source]`."""

    p: csc_array
    q: Floats
    a: csc_array
    cones: tuple[int, int, list[int]]  # rows that are zero, rows that are not negative, and each second-order cone's
    constant: Floats
    gain: Floats
    source: Ints
    parameters: list[str]  # in the order of `values`
    variables: dict[str, slice]  # of x

    @classmethod
    def of(cls, problem: Any) -> Self:
        """Each number may follow at most one parameter's entry. Three sets of values then show which, and how."""
        count = sum(parameter.size for parameter in problem.parameters())
        trials = [_data_at(problem, values) for values in (np.ones(count), np.full(count, 2.0), 1.0 + np.arange(count))]
        at_one, at_two, at_place = (np.concatenate([data["A"].data, data["b"]]) for data in trials)
        gain = at_two - at_one
        source = np.divide(at_place - at_one, gain, out=np.zeros_like(gain), where=gain != 0).round().astype(np.int64)
        data, layout = trials[0], trials[0]["param_prob"].var_id_to_col
        return cls(
            p=csc_array(triu(data["P"]) if "P" in data else (len(data["c"]),) * 2),
            q=data["c"],
            a=data["A"],
            cones=(data["dims"].zero, data["dims"].nonneg, data["dims"].soc),
            constant=at_one - gain,
            gain=gain,
            source=source,
            parameters=[parameter.name() for parameter in problem.parameters()],
            variables={
                each.name(): slice(layout[each.id], layout[each.id] + each.size) for each in problem.variables()
            },
        )

    def solve(self, parameters: Mapping[str, Floats]) -> dict[str, Floats]:
        """Each variable's value, or `SolveError`."""
        values = np.concatenate([parameters[name].ravel() for name in self.parameters])
        if not np.isfinite(values).all():
            raise SolveError("the model holds a value that is not finite")
        a = copy(self.a)
        a.data, b = np.split(self.constant + self.gain * values[self.source], [len(a.data)])
        zero, nonnegative, second_order = self.cones
        cones = [clarabel.ZeroConeT(zero)] * (zero > 0) + [clarabel.NonnegativeConeT(nonnegative)]
        cones += map(clarabel.SecondOrderConeT, second_order)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        solution = clarabel.DefaultSolver(self.p, self.q, a, b, cones, settings).solve()
        status = str(solution.status)
        if status in ("PrimalInfeasible", "AlmostPrimalInfeasible"):
            raise InfeasibleError("the OPF is infeasible")
        if status != "Solved":
            raise SolveError(f"Clarabel ended with the status {status}")
        x = np.array(solution.x)
        return {name: x[place] for name, place in self.variables.items()}


def _data_at(problem: Any, values: Floats) -> dict[str, Any]:
    for parameter in problem.parameters():
        own, values = np.split(values, [parameter.size])
        parameter.value = own.reshape(parameter.shape)
    data: dict[str, Any] = problem.get_problem_data("CLARABEL", ignore_dpp=True)[0]
    data["A"] = csc_array(data["A"]).sorted_indices()
    return data
