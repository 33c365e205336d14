"""What is live and what is grounded, and the admittance matrix that follows, for one state of the switches."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cosim_plant.arrays import Bools, Complexes, Ints
from cosim_plant.network.element import GROUND, Element
from cosim_plant.network.model import Network


def islands(size: int, first: Ints, second: Ints) -> Ints:
    """A label for each of `size` nodes and for ground, equal where the given pairs join them."""
    root = np.arange(size + 1)
    first, second = root[first], root[second]
    while len(apart := np.flatnonzero(first != second)):  # hook each tree on a lower one, then flatten them
        first, second = first[apart], second[apart]
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(root, above := root[root]):
            root = above
        first, second = root[first], root[second]
    return np.asarray((np.cumsum(root == np.arange(size + 1)) - 1)[root])


def supplied(network: Network, changed: Mapping[int, Element]) -> Bools:
    """Which nodes a source feeds on their own phase. `Topology.live` also counts those that only induction reaches."""
    label = islands(network.size, *network.paths(changed))
    return np.isin(label, label[_source_nodes(network, changed)])


def routes_to(network: Network, changed: Mapping[int, Element], nodes: Ints) -> tuple[Ints, Ints]:
    """For every node: its next step toward the nearest of `nodes` on its own phase, and which that is.

    Distance is counted in elements. An entry is negative where there is none.
    """
    from scipy.sparse import coo_array  # a small feeder's flow need not wait for SciPy
    from scipy.sparse.csgraph import dijkstra

    first, second = network.paths(changed).astype(np.int32)
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(network.size, network.size)).tocsr()
    _, step, nearest = dijkstra(graph, False, nodes, return_predecessors=True, unweighted=True, min_only=True)
    return step, nearest


def _source_nodes(network: Network, changed: Mapping[int, Element]) -> list[int]:
    sources = [changed.get(index, network.elements[index]) for index in network.sources]
    return [node for source in sources for node in source.nodes[source.closed] if node != GROUND]


@dataclass(frozen=True)
class Topology:
    """Flags for each node and ground, and the admittance matrix as triplets. A dead node's row just says V = 0."""

    live: Bools
    grounded: Bools
    rows: Ints
    columns: Ints
    y_s: Complexes

    def currents_a(self, volts: Complexes) -> Complexes:
        """Y·V."""
        parts_a = self.y_s * volts[self.columns]
        real, imaginary = (np.bincount(self.rows, part, len(volts)) for part in (parts_a.real, parts_a.imag))
        return np.asarray(real + 1j * imaginary)

    @classmethod
    def of(cls, network: Network, changed: Mapping[int, Element]) -> Self:
        stamps, loads, size = network.stamps.updated(changed), network.loads, network.size
        _, rows, columns = stamps.entries.T
        across = (loads.plus != GROUND) & (loads.minus != GROUND)
        label = islands(size, np.r_[rows, loads.plus[across]], np.r_[columns, loads.minus[across]])
        live = np.isin(label, label[_source_nodes(network, changed)])
        metal = islands(size, stamps.bonds[:, 1], stamps.bonds[:, 2])
        keep, dead = live[rows], np.flatnonzero(~live[:size])
        parts = [(rows[keep], columns[keep], stamps.y_s[keep]), (dead, dead, np.ones(len(dead), complex))]
        grounded = metal == metal[GROUND]
        if (live & ~grounded).any():
            parts += _anchors(network, metal, live & ~grounded, *parts[0])
        return cls(live, grounded, *(np.concatenate(column) for column in zip(*parts, strict=True)))


def _anchors(
    network: Network, metal: Ints, ungrounded: Bools, rows: Ints, columns: Ints, y_s: Complexes
) -> list[tuple[Ints, Ints, Complexes]]:
    """Pin the common mode of each island that nothing ties to ground. With no return path, no current flows."""
    inside = ungrounded[rows] & (metal[rows] == metal[columns])
    shunt_s, largest_s = np.zeros(len(metal), complex), np.zeros(len(metal))
    np.add.at(shunt_s, metal[rows[inside]], y_s[inside])
    np.maximum.at(largest_s, metal[rows[inside]], np.abs(y_s[inside]))
    loads = network.loads
    leaving = metal[loads.plus] != metal[loads.minus]
    for end in (loads.plus, loads.minus):
        np.add.at(shunt_s, metal[end[leaving]], (loads.nominal_va.conj() / loads.base_v**2)[leaving])
    anchors = []
    for island in np.unique(metal[ungrounded]):
        if abs(shunt_s[island]) <= 1e-11 * largest_s[island]:
            members = np.flatnonzero(metal == island)
            at_bus: dict[str, list[int]] = {}
            for node in members[network.is_phase[members]] if network.is_phase[members].any() else members:
                at_bus.setdefault(network.node_bus[node], []).append(node)
            nodes = np.array(max(at_bus.values(), key=len))
            count, pin_s = len(nodes), 1e-6 * largest_s[island] or 1.0
            anchors.append((nodes.repeat(count), np.tile(nodes, count), np.full(count**2, pin_s, complex)))
    return anchors


def is_in_new_loop(network: Network, changed: Mapping[int, Element], index: int) -> bool:
    """Whether an element has a second path around it, by way of the sources perhaps, that the file does not give it."""
    return bool((_bypassed(network, changed, index) & ~_bypassed(network, {}, index)).any())


def _bypassed(network: Network, changed: Mapping[int, Element], index: int) -> Bools:
    """For each of its conductors: whether both ends are phases that would still be fed without it."""
    element = changed.get(index, network.elements[index])
    fed = supplied(network, {**changed, index: replace(element, closed=np.zeros_like(element.closed))})
    ends = element.nodes[:2]
    return np.asarray((fed[ends] & (ends != GROUND) & network.is_phase[ends]).all(axis=0))
