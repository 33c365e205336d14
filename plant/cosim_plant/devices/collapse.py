"""An island that its forming units cannot carry goes dead. Its units stop, and stay stopped."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim_plant.arrays import Floats
from cosim_plant.errors import NoSolutionError
from cosim_plant.network.islands import MAINS
from cosim_plant.solver.droop_flow import DroopFlow


class Collapse(NamedTuple):
    units: tuple[str, ...]
    demand_kva: float  # what the island asked of them: its nominal load, if there was no solution
    rating_kva: float

    def __str__(self) -> str:
        return f"{self.demand_kva:.0f} kVA on the {self.rating_kva:.0f} kVA of {', '.join(self.units)}"


def overloaded(flow: DroopFlow) -> list[Collapse]:
    """The islands that would collapse at the last solution. Nothing changes."""
    return [_describe(flow, island, _output_kva(flow, island)) for island in flow.droop.shortfall_kw.nonzero()[0]]


def solve_with_collapses(flow: DroopFlow) -> list[Collapse]:
    """Solve, and stop the units of each island that they cannot carry, until those that are left stand."""
    collapses: list[Collapse] = []
    while True:
        try:
            flow.solve()
        except NoSolutionError:
            if not flow.islands.count:
                raise
            island, demand_kva = _most_loaded(flow)
        else:
            shortfall_kw = flow.droop.shortfall_kw
            if flow.held or not np.count_nonzero(shortfall_kw):
                return collapses
            island = int(shortfall_kw.nonzero()[0][0])
            demand_kva = _output_kva(flow, island)
        collapses.append(_describe(flow, island, demand_kva))
        for index in np.flatnonzero(flow.islands.of_unit == island):
            place = flow.network.forming_units[index].element
            element = flow.element(place)
            flow.replace(place, replace(element, closed=np.zeros_like(element.closed)))


def _describe(flow: DroopFlow, island: int, demand_kva: float) -> Collapse:
    units = [flow.network.forming_units[index] for index in np.flatnonzero(flow.islands.of_unit == island)]
    return Collapse(tuple(unit.name for unit in units), demand_kva, sum(unit.rating_kva for unit in units))


def _output_kva(flow: DroopFlow, island: int) -> float:
    each_kva = flow.output_kva()[flow.islands.of_unit == island].sum(axis=1)
    return float(np.hypot(each_kva.real.sum(), np.abs(each_kva.imag).sum()))


def _most_loaded(flow: DroopFlow) -> tuple[int, float]:
    """The island with the most nominal load for its units' rating, and that load."""
    islands, nominal_va, scale = flow.islands, flow.loads.nominal_va, flow.scale
    demand_va = np.zeros(islands.count + 1, complex)
    np.add.at(
        demand_va, islands.of_node[flow.loads.plus], nominal_va.real * scale.real + 1j * nominal_va.imag * scale.imag
    )
    demand_kva: Floats = np.abs(demand_va) / 1000
    others = range(MAINS + 1, islands.count + 1)
    island = max(others, key=lambda each: demand_kva[each] / _describe(flow, each, 0).rating_kva)
    return island, float(demand_kva[island])
