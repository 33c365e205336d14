"""The names and positions that a pandapower network gives its buses and elements."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from math import isfinite

from cosim_plant.network.names import OtherNames
from cosim_plant.pandapower.draft import Draft
from cosim_plant.pandapower.tables import Row, Tables


def other_names(draft: Draft) -> OtherNames:
    """A `name` serves if it means one thing. It never hides a name by table and index."""
    tables = draft.tables
    lines, switches = _unique(tables["line"]), _unique(tables["switch"])
    taken = {row.name for row in (*tables["line"], *tables["switch"])}
    return OtherNames(
        buses={label: name for label, name in _unique(tables["bus"]).items() if label not in draft.buses},
        switches={label: name for label, name in (lines | switches).items() if label not in taken},
        line_switches=draft.line_switches,
    )


def _unique(rows: list[Row]) -> dict[str, str]:
    counts = Counter(row.text("name").lower() for row in rows)
    return {label: row.name for row in rows if (label := row.text("name").lower()) and counts[label] == 1}


def coordinates(draft: Draft) -> dict[str, tuple[float, float]]:
    """The bus behind a switch is where the switch is."""
    known = {bus: (x, y) for bus, x, y in _positions(draft.tables) if isfinite(x) and isfinite(y)}
    places = {bus: bus.rpartition("_at_")[2] for bus in draft.buses}
    return {bus: known[place] for bus, place in places.items() if place in known}


def _positions(tables: Tables) -> Iterator[tuple[str, float, float]]:
    """From GeoJSON in the bus table, or from pandapower 2's own table. A bus may have none."""
    for row in tables["bus_geodata"]:
        with suppress(ValueError):
            yield f"bus{row.index}", row.number("x"), row.number("y")
    for row in tables["bus"]:
        with suppress(ValueError, KeyError, TypeError, OverflowError, RecursionError):
            point = row.values["geo"]
            x, y, *_ = (json.loads(point) if isinstance(point, str) else point)["coordinates"]
            yield row.name, float(x), float(y)
