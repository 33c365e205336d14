"""Puts each `[[der]]` that forms a grid into the network, and gives it its droops."""

from collections.abc import Sequence
from dataclasses import replace

from cosim.errors import InputError
from cosim.scenario.inverters import Placed, limits_of
from cosim.scenario.problems import Problems
from cosim.scenario.schema import DerTable
from cosim_plant.devices.forming import Placement, with_forming_units
from cosim_plant.network.model import Network
from cosim_plant.network.sites import Sites

MAX_FORMING_UNITS = 200
_DROOP_KEYS = ("droop_pct", "volt_droop_pct", "reactance_pct")


def with_forming(network: Network, tables: Sequence[DerTable], problems: Problems) -> Network:
    """This comes before anything else is placed, since a unit makes its island live, and grounds it."""
    if (
        count := len(network.forming_units) + sum(table.forming and not table.element for table in tables)
    ) > MAX_FORMING_UNITS:
        problems.append(f"der: there are {count:,} forming units; the limit is {MAX_FORMING_UNITS}")
        return network
    sites = Sites(network) if any(table.forming for table in tables) else None
    placements = []
    for index, table in enumerate(tables):
        with problems.under(f"der.{index}"):
            if table.element and _forms(network, table):
                if table.reactance_pct != DerTable.model_fields["reactance_pct"].default:
                    raise InputError(
                        "an element keeps the impedance that OpenDSS gives it, so it takes no reactance_pct"
                    )
            elif table.element and table.forming:
                raise InputError(f"'{table.element}' forms a grid only if the feeder file gives it ControlMode=GFM")
            elif sites and table.forming:
                placements += _placement(sites, table)
            elif given := [key for key in _DROOP_KEYS if getattr(table, key) != DerTable.model_fields[key].default]:
                raise InputError(f"{given[0]} is for a unit that forms a grid; add forming = true")
    with problems.under("der"):
        return with_forming_units(network, placements)
    return network


def _forms(network: Network, table: DerTable) -> bool:
    return any(table.element in (unit.name, unit.name.partition(".")[2]) for unit in network.forming_units)


def _placement(sites: Sites, table: DerTable) -> list[Placement]:
    """Empty if its bus or phases are wrong, which is reported when its points are sought."""
    assert table.bus is not None and table.kva is not None
    if table.connection == "delta":
        raise InputError(f"the forming unit at bus '{table.bus}' is a grounded wye, so it cannot be \"delta\"")
    nodes = sites.nodes(table.bus) if table.bus in sites.network.buses else {}
    phases = table.phase_list(delta=False) or list(nodes)
    if not phases or not set(phases) <= nodes.keys():
        return []
    return [Placement([nodes[phase] for phase in phases], table.kva, table.reactance_pct)]


def with_droops(network: Network, ders: Sequence[Placed[DerTable]]) -> Network:
    """Each unit that a `[[der]]` placed or named gets that table's droops, and its dispatch from that DER's points."""
    units = list(network.forming_units)
    placed = (index for index, unit in enumerate(units) if unit.name.startswith("der."))
    named = {unit.name: index for index, unit in enumerate(units)}
    first_row = 0
    for each in ders:
        rows = tuple(range(first_row, first_row + len(each.points)))
        first_row += len(rows)
        if not each.table.forming:
            continue
        if (index := named[each.table.element] if each.table.element else next(placed, None)) is not None:
            units[index] = replace(
                units[index],
                der_rows=rows,
                droop_pct=each.table.droop_pct,
                volt_droop_pct=each.table.volt_droop_pct,
                battery=limits_of(network, each).battery,
            )
    return replace(network, forming_units=tuple(units)) if units else network
