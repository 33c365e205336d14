"""Finds the switches that a file leaves open by ending them where nothing else is: a dummy bus, or spare nodes."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cosim_plant.network.element import GROUND, Element
from cosim_plant.opendss.snapshot import Part, Snapshot

Node = tuple[str, int]  # bus and number

_DUMMY_ENDING = "_open"
_PHASES = (1, 2, 3)


def find_parked_switches(snapshot: Snapshot, elements: list[Element], index: Mapping[Node, int]) -> set[str]:
    """Give each such line in `elements` the nodes that it closes to. Returns those with every phase on spare nodes."""
    parts = (*snapshot.linear, *snapshot.converters, *snapshot.forming)
    bus_users = Counter(bus for part in parts for bus in part.buses)
    terminals = list(map(_terminals, parts))
    node_users = Counter(node for each in terminals for terminal in each for node in set(terminal))
    on_spare_nodes = set()
    for at, part in enumerate(snapshot.linear):
        if part.kind != "line":
            continue
        written = terminals[at]
        meant = _off_spare_nodes(_off_dummy_bus(written, bus_users), node_users)
        if meant == written and not (elements[at].is_open and part.buses[0] == part.buses[1]):
            continue
        bus1, bus2 = (terminal[0][0] for terminal in meant)
        missing = [(bus, n) for terminal in meant for bus, n in terminal if n and (bus, n) not in index]
        if bus1 == bus2 and meant == written and _joins_two_circuits(written, node_users):
            snapshot.warnings.append(
                f"{part.name} is open between two sets of nodes of bus '{bus1}', and only nodes 1, 2 and 3 count as "
                "phases; to study it as a tie, give the other set a bus name of its own"
            )
        elif bus1 == bus2:
            if meant != written or meant[0] == meant[1] or any(number > 3 for _, number in written[0] + written[1]):
                snapshot.warnings.append(
                    f"{part.name} is parked on its own bus '{bus1}', so the file does not say where it would close "
                    "to; to study it, add a [[tie]] between the two buses to the scenario, under another name"
                )
        elif missing:
            snapshot.warnings.append(
                f"{part.name} ends where nothing else does, like an open switch, but there is no node "
                f"{missing[0][0]}.{missing[0][1]} for it to close to; a [[tie]] in the scenario can stand for it"
            )
        else:
            closes_to = np.array([[index[node] if node[1] else GROUND for node in terminal] for terminal in meant])
            elements[at] = replace(elements[at], closes_to=closes_to)
            if [bus1, bus2] == part.buses and not any(a[1] == b[1] in _PHASES for a, b in zip(*written, strict=True)):
                on_spare_nodes.add(part.name)
    return on_spare_nodes


def _joins_two_circuits(terminals: list[list[Node]], node_users: Counter[Node]) -> bool:
    """Whether each conductor runs from a phase to a node above 3 that something else is on."""
    pairs = map(sorted, zip(*terminals, strict=True))
    return all(low[1] in _PHASES and high[1] > 3 and node_users[high] > 1 for low, high in pairs)


def _terminals(part: Part) -> list[list[Node]]:
    return [[(bus, number) for number in row] for bus, row in zip(part.buses, part.numbers.tolist(), strict=True)]


def _off_dummy_bus(terminals: list[list[Node]], bus_users: Counter[str]) -> list[list[Node]]:
    """A line that alone reaches `x_open` is an open switch to bus `x`."""
    moved = []
    for terminal in terminals:
        bus = terminal[0][0]
        real = bus.removesuffix(_DUMMY_ENDING) if bus_users[bus] == 1 else bus
        moved.append([(real if bus_users[real] else bus, number) for _, number in terminal])
    return moved


def _off_spare_nodes(terminals: list[list[Node]], node_users: Counter[Node]) -> list[list[Node]]:
    """A phase that ends alone on a node above 3 closes to the node of its own phase there, and its neutral likewise."""

    def is_spare(node: Node) -> bool:
        return node[1] > 3 and node_users[node] == 1

    first, second = terminals
    if len(first) == len(_PHASES) and all(map(is_spare, first + second)):
        return [[(terminal[0][0], number) for number in _PHASES] for terminal in terminals]
    moved = [first, second]
    for end, (near, far) in enumerate(((first, second), (second, first))):
        pairs = list(zip(near, far, strict=True))
        if any(is_spare(node) and other[1] in _PHASES for node, other in pairs):
            moved[end] = [_closed_node(node, other, node_users) if is_spare(node) else node for node, other in pairs]
    return moved


def _closed_node(spare: Node, other_end: Node, node_users: Counter[Node]) -> Node:
    """A neutral that the far bus lacks stays where it is."""
    node = (spare[0], other_end[1])
    return node if other_end[1] in (0, *_PHASES) or node_users[node] else spare
