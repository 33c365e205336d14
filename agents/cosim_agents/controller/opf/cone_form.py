"""A cvxpy problem in Clarabel's terms, with the place of each parameter, so that a solve only copies numbers in.

cvxpy's own way to do this, DPP, builds a tensor that grows with parameters × variables: 4 GB for 500 DER phases.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, triu

from cosim_agents.controller.law import SolveError
from cosim_plant.arrays import Floats, Ints


class InfeasibleError(SolveError):
    """No dispatch meets the constraints."""


class ConeForm(NamedTuple):
    """Least `x'Px/2 + q'x`, with `b − Ax` in the cones. A, b and q hold `constant + gain * values[source]`."""

    p_data: Floats  # these three are a matrix in compressed columns
    p_rows: Ints
    p_starts: Ints
    a_rows: Ints
    a_starts: Ints
    cones: Ints  # how many rows are zero, how many are not negative, and the size of each second-order cone
    constant: Floats
    gain: Floats
    source: Ints
    parameters: NDArray[np.str_]  # in the order of `values`
    variables: NDArray[np.str_]
    spans: Ints  # of x, for each variable

    @classmethod
    def of(cls, problem: Any) -> Self:
        """Each number may follow at most one parameter's entry. Three sets of values then show which, and how."""
        count = sum(parameter.size for parameter in problem.parameters())
        trials = [_data_at(problem, values) for values in (np.ones(count), np.full(count, 2.0), 1.0 + np.arange(count))]
        at_one, at_two, at_place = (np.concatenate([data["A"].data, data["b"], data["c"]]) for data in trials)
        gain = at_two - at_one
        source = np.divide(at_place - at_one, gain, out=np.zeros_like(gain), where=gain != 0).round().astype(np.int64)
        data, first = trials[0], trials[0]["param_prob"].var_id_to_col
        p = csc_array(triu(data["P"]) if "P" in data else (len(data["c"]),) * 2)
        return cls(
            p_data=p.data,
            p_rows=p.indices,
            p_starts=p.indptr,
            a_rows=data["A"].indices,
            a_starts=data["A"].indptr,
            cones=np.array([data["dims"].zero, data["dims"].nonneg, *data["dims"].soc]),
            constant=at_one - gain,
            gain=gain,
            source=source,
            parameters=np.array([parameter.name() for parameter in problem.parameters()]),
            variables=np.array([variable.name() for variable in problem.variables()]),
            spans=np.array([(first[each.id], first[each.id] + each.size) for each in problem.variables()]),
        )

    def solve(self, parameters: Mapping[str, Floats], roughly: bool = False) -> dict[str, Floats]:
        """Each variable's value, or `SolveError`. `roughly` accepts an answer that is short of full accuracy."""
        values = np.concatenate([parameters[name].ravel() for name in self.parameters])
        if not np.isfinite(values).all():
            raise SolveError("the model holds a value that is not finite")
        height, width = int(self.cones.sum()), len(self.a_starts) - 1
        a_data, b, q = np.split(self.constant + self.gain * values[self.source], [len(self.a_rows), -width])
        p = csc_array((self.p_data, self.p_rows, self.p_starts), (width, width))
        a = csc_array((a_data, self.a_rows, self.a_starts), (height, width))
        zero, nonnegative, *second_order = self.cones.tolist()
        cones = [clarabel.ZeroConeT(zero)] * (zero > 0) + [clarabel.NonnegativeConeT(nonnegative)]
        cones += map(clarabel.SecondOrderConeT, second_order)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        solution = clarabel.DefaultSolver(p, q, a, b, cones, settings).solve()
        status = str(solution.status)
        if status in ("PrimalInfeasible", "AlmostPrimalInfeasible"):
            raise InfeasibleError("the OPF is infeasible")
        if status != "Solved" and not (roughly and status == "AlmostSolved"):
            raise SolveError(f"Clarabel ended with the status {status}")
        x = np.array(solution.x)
        return {name: x[slice(*span)] for name, span in zip(self.variables.tolist(), self.spans, strict=True)}


def _data_at(problem: Any, values: Floats) -> dict[str, Any]:
    for parameter in problem.parameters():
        own, values = np.split(values, [parameter.size])
        parameter.value = own.reshape(parameter.shape)
    data: dict[str, Any] = problem.get_problem_data("CLARABEL", ignore_dpp=True)[0]
    data["A"] = csc_array(data["A"]).sorted_indices()
    return data
