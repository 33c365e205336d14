"""Voltage bases: the file's own where they are believable, and otherwise from the source and transformer ratings."""

from collections import defaultdict, deque
from math import sqrt

from cosim_plant.opendss.snapshot import Part, Snapshot, numbers

_BELIEVABLE = 0.2  # wider than any tap range, and narrower than a slip of √3


def base_volts(snapshot: Snapshot) -> dict[str, float]:
    """Line-to-neutral volts for each bus that a source could reach. Warns of file bases that it overrules."""
    links: dict[str, list[tuple[str, float | None]]] = defaultdict(list)
    queue: deque[tuple[str, float]] = deque()
    for part in snapshot.linear:
        if part.kind == "vsource":
            queue.append((part.buses[0], _line_to_neutral_kv(part, 0, part.number("basekv"))))
            continue
        rated_kv = numbers(part.properties.get("kvs", ""))
        for terminal, bus in enumerate(part.buses):
            for other in set(part.buses) - {bus}:
                links[other].append(
                    (bus, _line_to_neutral_kv(part, terminal, rated_kv[terminal]) if rated_kv else None)
                )
    bases_v: dict[str, float] = {}
    overruled = []
    while queue:
        bus, kv = queue.popleft()
        if bus in bases_v:
            continue
        file_kv = snapshot.base_kv.get(bus, 0.0)
        if abs(file_kv - kv) <= _BELIEVABLE * kv:
            kv = file_kv
        elif file_kv:
            overruled.append(bus)
        bases_v[bus] = 1000 * kv
        for neighbour, winding_kv in links[bus]:
            if winding_kv is None or abs(winding_kv - kv) <= 0.02 * kv:  # a line or a regulator keeps the level
                queue.appendleft((neighbour, kv))
            else:
                queue.append((neighbour, winding_kv))
    if overruled := _energised(snapshot, overruled):
        snapshot.warnings.append(
            f"the file's voltage base does not fit bus {overruled[0]}"
            + (f" and {len(overruled) - 1} more" if len(overruled) > 1 else "")
            + "; per-unit values there use the transformer or source rating"
        )
    return bases_v


def _energised(snapshot: Snapshot, buses: list[str]) -> list[str]:
    if snapshot.volts is None or not buses:
        return buses
    live = {bus for (bus, _), volts in zip(snapshot.nodes, snapshot.volts, strict=True) if abs(volts) > 1}
    return [bus for bus in buses if bus in live]


def _line_to_neutral_kv(part: Part, terminal: int, rated_kv: float) -> float:
    between_phases = part.phases > 1 or sum(1 <= number <= 3 for number in part.numbers[terminal]) > 1
    return rated_kv / sqrt(3) if between_phases else rated_kv
