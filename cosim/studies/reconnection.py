"""What `cosim init` writes for a tie that borders an island."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import tomli_w

from cosim.engine.transport.in_process import run_unlogged
from cosim.errors import InputError
from cosim.record.operation import OperationResult
from cosim.studies.trials import study_of
from cosim_plant.arrays import Bools
from cosim_plant.devices.collapse import solve_with_collapses
from cosim_plant.network.islands import MAINS
from cosim_plant.network.model import Network

DURATION_S = 50
_TIMEOUT_S = 40
_NAME = "the reconnection"


class StandardWindow(NamedTuple):
    up_to_kva: float
    size: str
    slip_hz: float
    voltage_pu: float
    angle_deg: float


IEEE_1547 = (
    StandardWindow(500, "up to 500 kVA", 0.3, 0.10, 20),
    StandardWindow(1500, "over 500 and up to 1,500 kVA", 0.2, 0.05, 15),
    StandardWindow(inf, "over 1,500 kVA", 0.1, 0.03, 10),
)


@dataclass(frozen=True)
class Reconnection:
    switch: str
    island_kva: float  # of all its DER
    der_kva: dict[str, float]  # on each phase, by bus
    tables: str  # the scenario's, as TOML
    trial: OperationResult


def propose_reconnection(network: Network, switch: str, forming_kva: Mapping[str, float]) -> Reconnection | None:
    """None if the tie's sides have one frequency. `forming_kva` adds forming units, by bus, to the file's own."""
    if not network.forming_units and not forming_kva:
        return None
    added = [{"bus": bus, "kva": kva, "forming": True} for bus, kva in forming_kva.items()]
    study = study_of(_NAME, network, {"der": added, "operation": [{"close": switch}]})
    grid, tie = study.feeder.grid(), study.plan[0].switch
    if not grid.slips(tie):
        if added:
            raise InputError(
                f"with forming units at {', '.join(forming_kva)}, '{switch}' joins no island to a live bus"
            )
        return None
    assert grid.forming
    island_of = grid.forming.islands.of_node
    if collapses := solve_with_collapses(grid.forming):
        raise InputError(f"an island would collapse at once, with {collapses[0]}")
    islands = {int(island_of[side.plus[0]]) for side in (tie.side1, tie.side2)} - {MAINS}
    island_kva = max(_der_kva(grid.network, island_of == island) for island in islands)
    own = [{"element": unit.name} for unit in network.forming_units if island_of[unit.nodes[0]] in islands]
    tables = _tables(switch, island_kva, [*own, *added])
    study = study_of(_NAME, network, tomllib.loads(f"duration_s = {DURATION_S}\n{tables}"))
    der_kva: dict[str, float] = {}
    for der in study.ders:
        der_kva[der.bus] = der_kva.get(der.bus, 0) + der.kva
    return Reconnection(switch, island_kva, der_kva, tables, run_unlogged(study).operations[0])


def _der_kva(network: Network, in_island: Bools) -> float:
    """The standard goes by the aggregate rating of the DER, whether or not they form the grid."""
    ratings = {each.name: each.kva for each in network.resources if in_island[each.terminals[0][0]]}
    ratings |= {unit.name: unit.rating_kva for unit in network.forming_units if in_island[unit.nodes[0]]}
    return sum(ratings.values())


def _tables(switch: str, island_kva: float, ders: list[dict[str, Any]]) -> str:
    window = next(each for each in IEEE_1547 if round(island_kva, 3) <= each.up_to_kva)
    units = "".join(f"\n[[der]]\n{tomli_w.dumps(der)}droop_pct = 1.0\nvolt_droop_pct = 5.0\n" for der in ders)
    return f"""\
[pmu]
accuracy_pct = 0.3  # your sensors' declared fixed errors; the relay narrows its window by twice each
accuracy_deg = 0.26

[controller]
mode = "phasor"  # or "none", to leave the island to its droops

[relay]  # IEEE 1547-2018's window for DER of {window.size} in all: this island has {island_kva:,.0f} kVA
max_slip_hz = {window.slip_hz}
max_voltage_pu = {window.voltage_pu}
max_angle_deg = {window.angle_deg}
dwell_s = 1.0

# The units that form the island's grid. Give them your own droops.{units}
[[operation]]
{tomli_w.dumps({"close": switch})}timeout_s = {_TIMEOUT_S}
"""
