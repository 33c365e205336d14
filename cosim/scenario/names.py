"""The buses and switches that a scenario file names, before the file has been validated."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from cosim.scenario.keys import Raw
from cosim.scenario.schema import as_name
from cosim_plant.errors import nearest
from cosim_plant.network.model import Network

_KEYS = {"der": ["bus"], "vvc": ["bus"], "tie": ["bus1", "bus2"], "operation": ["close", "open"], "fault": ["target"]}


class _Use(NamedTuple):
    key: str
    name: str
    is_bus: bool  # or else a switch
    holder: Any  # the table or list that has it
    place: str | int


def put_own_names(raw: Raw, network: Network) -> Iterator[str]:
    """Replace each further name of a bus or switch by its own. Yields the problems."""
    others = network.other_names
    by_line: dict[str, str] = {}
    for use in list(_uses(raw)):
        name = others.bus(use.name) if use.is_bus else others.switch(use.name)
        if name != use.name:
            use.holder[use.place] = name
        if not use.is_bus and (first := by_line.setdefault(others.line_of(name), name)) != name:
            yield f"{use.key}: '{name}' and '{first}' move the same line; use one of the two names throughout"


def unknown_names(raw: Raw, network: Network) -> Iterator[str]:
    """Wrong buses and switches in a file that is too broken to be resolved."""
    added = [as_name(tie.get("name")) for _, tie in _tables(raw, "tie")]
    switches = {*network.lines, *network.other_names.line_switches, *(name for name in added if isinstance(name, str))}
    for is_bus, what, known in ((True, "bus", set(network.buses)), (False, "switch or line", switches)):
        uses = [use for use in _uses(raw) if use.is_bus == is_bus and use.name not in known]
        for use in [use for use in uses if is_bus or not known.issuperset(use.name.split("+"))][:20]:
            yield f"{use.key}: the feeder has no {what} '{use.name[:60]}'{nearest(use.name, sorted(known))}"


def _uses(raw: Raw) -> Iterator[_Use]:
    places = [
        (f"{table}.{index}.{key}", table != "operation" and entry.get("kind") != "breaker_stuck", entry, key)
        for table, keys in _KEYS.items()
        for index, entry in _tables(raw, table)
        for key in keys
        if key in entry and not (table == "fault" and as_name(entry[key]) in ("all", "controller"))
    ]
    uses = [_Use(key, as_name(entry[place]), is_bus, entry, place) for key, is_bus, entry, place in places]
    if isinstance(pmu := raw.get("pmu"), dict) and isinstance(buses := pmu.get("buses"), list):
        uses += [_Use(f"pmu.buses.{index}", as_name(bus), True, buses, index) for index, bus in enumerate(buses)]
    return (use for use in uses if isinstance(use.name, str))


def _tables(raw: Raw, name: str) -> list[tuple[int, Raw]]:
    entries = raw[name] if isinstance(raw.get(name), list) else []
    return [(index, entry) for index, entry in enumerate(entries) if isinstance(entry, dict)]
