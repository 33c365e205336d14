"""Finds the points of each `[[der]]` and `[[vvc]]`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from cosim.errors import InputError
from cosim.scenario.problems import Problems
from cosim.scenario.schema import DerTable, FaultTable, VvcTable
from cosim_agents.der import Der
from cosim_plant.devices.volt_var import VoltVar
from cosim_plant.network.points import Point, Points
from cosim_plant.network.sites import Sites

Inverter = TypeVar("Inverter", DerTable, VvcTable)


@dataclass(frozen=True)
class Placed(Generic[Inverter]):
    table: Inverter  # with its connection and phases filled in
    points: list[Point]


def place_all(sites: Sites, key: str, tables: Sequence[Inverter], problems: Problems) -> list[Placed[Inverter]]:
    placed = []
    for index, table in enumerate(tables):
        at_fault = "bus" if table.bus not in sites.network.buses else "phases" if table.phases else "connection"
        with problems.under(f"{key}.{index}.{at_fault}"):
            placed.append(_place(sites, table))
    return placed


def _place(sites: Sites, table: Inverter) -> Placed[Inverter]:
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


def ders_of(placed: Sequence[Placed[DerTable]], faults: Sequence[FaultTable]) -> Iterator[Der]:
    start = 0
    for each in placed:
        table = each.table
        units = slice(start, start + len(each.points))
        stuck = tuple(fault.span for fault in faults if fault.kind == "der_stuck" and fault.target == table.bus)
        yield Der(table.bus, units, table.kva, table.response_s, table.hold_s, stuck)
        start = units.stop


def volt_var_of(placed: Sequence[Placed[VvcTable]]) -> VoltVar:
    return VoltVar(
        Points.of(point for each in placed for point in each.points),
        [each.table.kvar for each in placed for _ in each.points],
        [each.table.shape()[0] for each in placed for _ in each.points],
    )
