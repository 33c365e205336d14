"""The limits of storage and generators. What a table does not say that a unit can do, it is not asked to do."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from cosim_plant.errors import InputError
from cosim_plant.network.loads import Breakpoints, LoadTable
from cosim_plant.network.resources import Battery, Resource
from cosim_plant.pandapower.injections import Injection
from cosim_plant.pandapower.tables import Row

_CURTAILABLE = ("pv", "wp")  # an sgen's `type`: sun or wind


def resources(injections: Sequence[Injection], loads: LoadTable) -> Iterator[Resource]:
    for each in injections:
        if each.row.table not in ("storage", "sgen", "gen"):
            continue
        row, own = each.row, loads.rows_of[each.name]
        terminals = tuple((int(loads.plus[at]), int(loads.minus[at])) for at in own)
        site = terminals, Breakpoints(*loads.breakpoints[own[0]].tolist())
        kva = _given(row, "sn_mva") or 0.0
        if row.table == "storage" and (battery := _battery(row)):
            ends_kw = [abs(kw) for kw in (_given(row, "min_p_mw"), _given(row, "max_p_mw")) if kw is not None]
            yield Resource(each.name, "storage", *site, kva, _kvar_range(row), min([kva, *ends_kw]), battery)
        elif row.table == "sgen" and row.text("type").lower() in _CURTAILABLE:
            yield Resource(each.name, "solar", *site, kva, _kvar_range(row))
        else:
            yield Resource(each.name, "var", *site, kva, _kvar_range(row))


def _given(row: Row, column: str, scale: float = 1000) -> float | None:
    """From mega to kilo. A flow needs none of these columns, so one that cannot be read counts as not given."""
    with suppress(InputError):
        return scale * row.number(column)
    return None


def _kvar_range(row: Row) -> tuple[float, float]:
    """Into the grid. pandapower counts storage as a load."""
    sign = -1 if row.table == "storage" else 1
    present_kvar = _given(row, "q_mvar") or 0.0
    ends = (_given(row, column) for column in ("min_q_mvar", "max_q_mvar"))
    least, most = sorted(sign * (present_kvar if end is None else end) for end in ends)
    return least, most


def _battery(row: Row) -> Battery | None:
    """None if its energy is not given. Its kW then stay as they are."""
    full_kwh, charge = _given(row, "max_e_mwh"), _given(row, "soc_percent", 0.01)
    if full_kwh is None or charge is None:
        return None
    stored_kwh = full_kwh * charge
    return Battery(max(stored_kwh - (_given(row, "min_e_mwh") or 0.0), 0.0), max(full_kwh - stored_kwh, 0.0))
