"""Which parts of a network have a frequency of their own, for one state of the switches."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from cosim_plant.arrays import Ints
from cosim_plant.network.element import GROUND, Element
from cosim_plant.network.model import Network
from cosim_plant.network.topology import Topology, islands

MAINS = 0  # all that a stiff source holds at the nominal frequency, and all that is dead
STOPPED = -1


@dataclass(frozen=True)
class Islands:
    """An island is what forming units feed with no stiff source. They are numbered from 1."""

    count: int
    of_node: Ints
    of_unit: Ints  # `STOPPED` for a unit that is switched off
    coupled: bool  # a neutral or induction links an island to another part, so it cannot be solved by itself

    @classmethod
    def of(cls, network: Network, changed: Mapping[int, Element], topology: Topology) -> Self:
        terminals = _source_terminals(network, changed)
        within = np.array([(nodes[0], node) for nodes in terminals.values() for node in nodes], np.int64)
        in_step = islands(network.size, *np.hstack([network.paths(changed), within.reshape(-1, 2).T]))
        forming = [unit.element for unit in network.forming_units]
        label_of = {place: int(in_step[nodes[0]]) for place, nodes in terminals.items()}
        numbers = {label: MAINS for place, label in label_of.items() if place not in forming}
        free = dict.fromkeys(label for label in label_of.values() if label not in numbers)
        numbers |= {label: number for number, label in enumerate(free, start=1)}

        linked = _linked(network, topology)
        inside: dict[int, set[int]] = {}
        for place, nodes in terminals.items():
            inside.setdefault(int(linked[nodes[0]]), set()).add(numbers[label_of[place]])
        of_node = np.full(network.size + 1, MAINS, np.int64)
        for label, members in inside.items():  # neutrals go with the phases around them
            of_node[linked == label] = min(members)
        for label, number in numbers.items():
            of_node[in_step == label] = number
        of_unit = [numbers[label_of[place]] if place in label_of else STOPPED for place in forming]
        return cls(len(free), of_node, np.array(of_unit, np.int64), any(len(each) > 1 for each in inside.values()))


def _source_terminals(network: Network, changed: Mapping[int, Element]) -> dict[int, list[int]]:
    """The nodes of each source that is switched on."""
    sources = {place: changed.get(place, network.elements[place]) for place in network.sources}
    nodes = {
        place: source.nodes[source.closed & (source.nodes != GROUND)].tolist() for place, source in sources.items()
    }
    return {place: each for place, each in nodes.items() if each}


def _linked(network: Network, topology: Topology) -> Ints:
    """A label for each node, equal where any admittance or load joins them."""
    loads = network.loads
    across = (loads.plus != GROUND) & (loads.minus != GROUND)
    return islands(network.size, np.r_[topology.rows, loads.plus[across]], np.r_[topology.columns, loads.minus[across]])
