"""Voltage bases: the file's own where they are believable, and otherwise from the source and transformer ratings."""

from collections import defaultdict, deque
from collections.abc import Container
from math import sqrt

from cosim_plant.opendss.snapshot import Part, Snapshot, numbers

_BELIEVABLE = 0.2  # wider than any tap range, and narrower than a slip of √3

Links = dict[str, list[tuple[str, float | None]]]  # each bus's neighbours, with the rated kV of a winding there


def base_volts(snapshot: Snapshot, on_spare_nodes: Container[str]) -> dict[str, float]:
    """Line-to-neutral volts for each bus that a source could reach. Warns of file bases that it overrules.

    `on_spare_nodes` names the lines that are open switches though OpenDSS has them closed.
    """
    links: Links = defaultdict(list)
    queue: deque[tuple[str, float]] = deque()
    lines = [part for part in snapshot.linear if part.kind == "line"]
    ties = [part for part in lines if part.name in on_spare_nodes or not part.closed.all(axis=0).any()]
    is_tie = set(map(id, ties))
    for part in snapshot.linear:
        if part.kind == "vsource":
            queue.append((part.buses[0], _line_to_neutral_kv(part, 0, part.number("basekv"))))
            continue
        if id(part) in is_tie:
            continue
        rated_kv = numbers(part.properties.get("kvs", ""))
        for terminal, bus in enumerate(part.buses):
            for other in set(part.buses) - {bus}:
                links[other].append(
                    (bus, _line_to_neutral_kv(part, terminal, rated_kv[terminal]) if rated_kv else None)
                )
    bases_v: dict[str, float] = {}
    overruled = []
    while queue or (queue := _formed(snapshot, bases_v) or _across(ties, bases_v)):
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
    for tie in ties:
        _share_base(tie, links, bases_v, snapshot.warnings)
    if overruled := _energised(snapshot, overruled):
        snapshot.warnings.append(
            f"the file's voltage base does not fit bus {overruled[0]}"
            + (f" and {len(overruled) - 1} more" if len(overruled) > 1 else "")
            + "; per-unit values there use the transformer or source rating"
        )
    return bases_v


def _formed(snapshot: Snapshot, bases_v: dict[str, float]) -> deque[tuple[str, float]]:
    """An island takes its level from the unit that forms it."""
    units = (part for part in snapshot.forming if part.buses[0] not in bases_v)
    return deque((part.buses[0], _line_to_neutral_kv(part, 0, part.number("kv"))) for part in units)


def _across(ties: list[Part], bases_v: dict[str, float]) -> deque[tuple[str, float]]:
    """A section that only an open switch reaches takes the level of that switch's other side."""
    ends = (buses for tie in ties for buses in (tie.buses, tie.buses[::-1]))
    return deque((far, bases_v[near] / 1000) for near, far in ends if near in bases_v and far not in bases_v)


def _share_base(tie: Part, links: Links, bases_v: dict[str, float], warnings: list[str]) -> None:
    """A gap in per unit needs one base on both sides, so the second takes the first's if it is near."""
    first_v, second_v = (bases_v.get(bus, 0.0) for bus in tie.buses)
    if not 1e-9 * first_v < abs(second_v - first_v) <= _BELIEVABLE * first_v:
        return
    warnings.append(f"the sides of {tie.name} have bases of {first_v:.0f} V and {second_v:.0f} V; both use the first")
    reached = [tie.buses[1]]
    while reached:
        if bases_v.get(bus := reached.pop()) == second_v:
            bases_v[bus] = first_v
            reached += [neighbour for neighbour, _ in links[bus]]


def _energised(snapshot: Snapshot, buses: list[str]) -> list[str]:
    if snapshot.volts is None or not buses:
        return buses
    live = {bus for (bus, _), volts in zip(snapshot.nodes, snapshot.volts, strict=True) if abs(volts) > 1}
    return [bus for bus in buses if bus in live]


def _line_to_neutral_kv(part: Part, terminal: int, rated_kv: float) -> float:
    between_phases = part.phases > 1 or sum(1 <= number <= 3 for number in part.numbers[terminal]) > 1
    return rated_kv / sqrt(3) if between_phases else rated_kv
