"""Finds the points of each `[[der]]` and `[[vvc]]`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Generic, TypeVar

from cosim.errors import InputError
from cosim.scenario.der_limits import find_element, of_element, placed_by_hand
from cosim.scenario.problems import Problems
from cosim.scenario.schema import DerTable, FaultTable, VvcTable
from cosim_agents.capability import DerLimits
from cosim_agents.der import Der
from cosim_plant.devices.volt_var import VoltVar
from cosim_plant.network.loads import LoadPhase
from cosim_plant.network.model import Network
from cosim_plant.network.points import Point, Points
from cosim_plant.network.resource_sites import injection, points_of
from cosim_plant.network.sites import Sites

Inverter = TypeVar("Inverter", DerTable, VvcTable)


@dataclass(frozen=True)
class Placed(Generic[Inverter]):
    table: Inverter  # with its connection and phases filled in
    points: list[Point]

    @property
    def bus(self) -> str:
        return self.points[0].bus


def place_all(sites: Sites, key: str, tables: Sequence[Inverter], problems: Problems) -> list[Placed[Inverter]]:
    placed: list[Placed[Inverter]] = []
    for index, table in enumerate(tables):
        if isinstance(table, DerTable) and table.element:
            with problems.under(f"{key}.{index}.element"):
                placed.append(_place_element(sites.network, table, placed))
            continue
        at_fault = "bus" if table.bus not in sites.network.buses else "phases" if table.phases else "connection"
        with problems.under(f"{key}.{index}.{at_fault}"):
            placed.append(_place(sites, table))
    return placed


def _place_element(network: Network, table: DerTable, earlier: Sequence[Placed[DerTable]]) -> Placed[DerTable]:
    element = find_element(network, table.element or "")
    if any(each.table.element == element.name for each in earlier):
        raise InputError(f"{element.name} is named twice")
    if table.kind not in (None, element.kind):
        raise InputError(f'{element.name} is of the kind "{element.kind}", and not "{table.kind}"')
    forming = any(unit.name == element.name for unit in network.forming_units)
    balanced = len(element.terminals) > 1 if table.balanced is None else table.balanced
    filled_in = {"element": element.name, "kind": element.kind, "balanced": balanced, "forming": forming}
    return Placed(table.model_copy(update=filled_in), points_of(network, element))


def _place(sites: Sites, table: Inverter) -> Placed[Inverter]:
    assert table.bus is not None
    grounded = sites.is_grounded(table.bus)
    if table.connection == "wye" and not grounded:
        raise InputError(f"bus '{table.bus}' has no ground, so a wye unit cannot connect there; use \"delta\"")
    delta = table.connection == "delta" or not grounded
    connection = "delta" if delta else "wye"
    points = sites.points(table.bus, delta, table.phase_list(delta))
    if not points:
        raise InputError(f"bus '{table.bus}' has too few phases for a {connection} unit")
    phases = [point.phase for point in points]
    resolved = table.model_copy(update={"connection": connection, "phases": phases if delta else "".join(phases)})
    return Placed(resolved, points)


def with_ders(network: Network, placed: Sequence[Placed[DerTable]]) -> Network:
    """Each element that is named learns its place among the DER, and the sun shines on each solar unit."""
    rows: dict[str | None, tuple[int, ...]] = {}
    sunlit: list[LoadPhase] = []
    for each, units in zip(placed, _units(placed), strict=True):
        rows[each.table.element] = tuple(range(units.start, units.stop))
        if each.table.kw:
            sunlit += [injection(f"der.{point.bus}", point, each.table.kw) for point in each.points]
    resources = (replace(element, der_rows=rows.get(element.name, ())) for element in network.resources)
    return replace(network, resources=tuple(resources)).with_loads(sunlit) if set(rows) - {None} or sunlit else network


def _units(placed: Sequence[Placed[DerTable]]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate((len(each.points) for each in placed), initial=0))]


def limits_of(network: Network, der: Placed[DerTable]) -> DerLimits:
    if der.table.element:
        return of_element(network, find_element(network, der.table.element), bool(der.table.balanced))
    return placed_by_hand(der.table, len(der.points))


def ders_of(network: Network, placed: Sequence[Placed[DerTable]], faults: Sequence[FaultTable]) -> Iterator[Der]:
    for each, units in zip(placed, _units(placed), strict=True):
        table = each.table
        targets = (each.bus, table.element)
        stuck = tuple(fault.span for fault in faults if fault.kind == "der_stuck" and fault.target in targets)
        yield Der(each.bus, units, limits_of(network, each), table.response_s, table.hold_s, stuck)


def volt_var_of(placed: Sequence[Placed[VvcTable]]) -> VoltVar:
    return VoltVar(
        Points.of(point for each in placed for point in each.points),
        [each.table.kvar for each in placed for _ in each.points],
        [each.table.shape()[0] for each in placed for _ in each.points],
    )
