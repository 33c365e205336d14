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
        for index in np.flatnonzero(flow.islands.of_unit == island).tolist():
            _stop(flow, index)


class FormingBatteries:
    """A forming unit gives what its droop says, and not its setpoint, so its energy is counted from the flow."""

    def __init__(self, flow: DroopFlow) -> None:
        self._flow = flow
        self._batteries = {at: unit.battery for at, unit in enumerate(flow.network.forming_units) if unit.battery}
        self._spare_kwh = {at: battery.spare_kwh for at, battery in self._batteries.items()}

    def __bool__(self) -> bool:
        return bool(self._batteries)

    def drain(self, elapsed_s: float) -> list[tuple[str, Collapse | None]]:
        """At the last solution's output. A unit that is empty in an island stops, with a collapse if it is the last."""
        flow = self._flow
        output_kva = flow.output_kva().sum(axis=1)
        stopped = []
        for at, battery in list(self._batteries.items()):
            drain_kw = battery.drain_kw(output_kva[at].real)
            full_kwh = battery.spare_kwh + battery.room_kwh
            self._spare_kwh[at] = min(self._spare_kwh[at] - drain_kw * elapsed_s / 3600, full_kwh)
            island = flow.islands.of_unit[at]
            if self._spare_kwh[at] < 0 < drain_kw and island > MAINS:
                left = _describe(flow, island, float(abs(output_kva[at])))
                stopped.append((flow.network.forming_units[at].name, left if len(left.units) == 1 else None))
                _stop(flow, at)
                del self._batteries[at]
        return stopped


def _stop(flow: DroopFlow, unit: int) -> None:
    place = flow.network.forming_units[unit].element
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
