"""One linear element, and what it adds to the network's admittance matrix."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Self

import numpy as np

from cosim_plant.arrays import Bools, Complexes, Floats, Ints

DEFAULT_RATING_A = 400.0  # what OpenDSS gives a line that has no rating
GROUND = -1
CONDUCTORS = ("line", "reactor", "fault")
WOUND = ("transformer", "autotrans")
SOURCES = ("vsource", "storage", "pvsystem", "der")  # the last three are elements only where they form a grid


@dataclass(frozen=True)
class TransformerRating:
    normal_kva: float
    conductor_a: Floats  # terminal × conductor: its phase's share as a current, and infinite for a neutral


@dataclass(frozen=True, slots=True)
class Element:
    """A line, transformer, reactor, capacitor or source impedance."""

    name: str
    nodes: Ints  # terminal × conductor
    y_s: Complexes  # primitive admittance with every conductor closed
    closed: Bools  # terminal × conductor
    rating_a: float = inf
    rating_is_default: bool = False
    closes_to: Ints | None = None  # for a line that ends on a dummy bus or spare nodes: its nodes once closed
    transformer_rating: TransformerRating | None = None
    short_circuit_y_s: Complexes | None = (
        None  # for a source that holds its bus's voltage in a flow: what a fault meets
    )

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]

    @property
    def is_open(self) -> bool:
        return self.closes_to is not None or not self.closed.all()

    @property
    def conducting(self) -> Bools:
        """Which conductors are closed at every terminal."""
        return np.asarray(self.closed.all(axis=0))

    @property
    def open_poles(self) -> Bools:
        """Which conductors join nothing: those that are open at a terminal, or that end on a dummy node."""
        if self.closes_to is None:
            return ~self.conducting
        return np.asarray(~self.conducting | (self.nodes != self.closes_to).any(axis=0))

    @property
    def closed_nodes(self) -> Ints:
        """The nodes that it joins once it is closed."""
        return self.nodes if self.closes_to is None else self.closes_to

    @property
    def series_s(self) -> Complexes:
        """A two-terminal element's series admittance."""
        count = self.nodes.shape[1]
        return -self.y_s[:count, count:]

    def switched(self, close: bool, terminal: int = 1) -> Self:
        """This line with every conductor closed, or open at one terminal."""
        closed = np.ones_like(self.closed)
        closed[terminal] = close
        return replace(self, closed=closed, closes_to=None, nodes=self.closed_nodes)

    def lengthened(self, scale: float) -> Self:
        series = self.series_s * (1 / scale - 1)
        return replace(self, y_s=self.y_s + np.block([[series, -series], [-series, series]]))

    def admittance_s(self) -> Complexes:
        """The primitive admittance as switched: no current passes an open conductor, so Kron-reduce it away."""
        if self.closed.all():
            return self.y_s
        y = self.y_s.copy()
        noise = 1e-13 * np.abs(y).max()
        for k in np.flatnonzero(~self.closed.ravel()):
            if abs(y[k, k]) > noise:
                y -= np.outer(y[:, k], y[k] / y[k, k])
            y[k] = y[:, k] = 0
        y[np.abs(y) < noise] = 0
        return y

    def paths(self, is_phase: list[bool]) -> list[tuple[int, int]]:
        """Pairs of phase nodes between which this element carries supply, phase by phase."""
        first, *others = (
            [node if on and node != GROUND and is_phase[node] else None for node, on in zip(nodes, closed, strict=True)]
            for nodes, closed in zip(self.nodes.tolist(), self.closed.tolist(), strict=True)
        )
        if self.kind in WOUND:  # a winding from phase to ground can feed one with both ends live
            spare = next((node for node in first if node is not None), None)
            first = [spare if node is None else node for node in first]
        return [
            (a, b) for other in others for a, b in zip(first, other, strict=True) if a is not None and b is not None
        ]

    def bonds(self) -> list[tuple[int, int]]:
        """Pairs of nodes that metal joins, ground among them. Capacitance is no bond."""
        if self.kind in CONDUCTORS:
            return [(a, b) for a, b, on in zip(*self.nodes.tolist(), self.conducting, strict=True) if on]
        if self.kind not in (*WOUND, *SOURCES):
            return []
        pairs: list[tuple[int, int]] = []
        y = self.admittance_s() if self.short_circuit_y_s is None else self.short_circuit_y_s
        count = self.nodes.shape[1]
        for terminal, nodes in enumerate(self.nodes):
            block = y[terminal * count : (terminal + 1) * count, terminal * count : (terminal + 1) * count]
            significant = 1e-4 * np.abs(block).max()  # well above OpenDSS's one-in-a-million anti-float shunts
            used = (np.abs(block.diagonal()) > significant) & (nodes != GROUND)
            ends = nodes[used].tolist()
            if abs(block[used][:, used].sum()) > significant:
                ends.append(GROUND)
            pairs += [(ends[0], other) for other in ends[1:]]
        return pairs


@dataclass(frozen=True)
class Stamps:
    """The matrix entries and bonds of many elements, each marked with its element's index."""

    entries: Ints  # element, row, column
    y_s: Complexes
    bonds: Ints  # element, node, node

    @classmethod
    def of(cls, elements: Mapping[int, Element]) -> Self:
        by_size: dict[int, list[int]] = {}
        for index, element in elements.items():
            by_size.setdefault(element.nodes.size, []).append(index)
        entries, values = [np.empty((0, 3), np.int64)], [np.empty(0, complex)]
        for group in by_size.values():
            nodes = np.array([elements[i].nodes.ravel() for i in group])
            y = np.array([elements[i].admittance_s() for i in group])
            which, row, column = np.nonzero((y != 0) & (nodes[:, :, None] != GROUND) & (nodes[:, None, :] != GROUND))
            entries.append(np.column_stack([np.array(group)[which], nodes[which, row], nodes[which, column]]))
            values.append(y[which, row, column])
        bonds = [(index, *pair) for index, element in elements.items() for pair in element.bonds()]
        return cls(np.concatenate(entries), np.concatenate(values), np.array(bonds, np.int64).reshape(-1, 3))

    def updated(self, changed: Mapping[int, Element]) -> Self:
        if not changed:
            return self
        new = self.of(changed)
        keep, keep_bonds = (~np.isin(table[:, 0], list(changed)) for table in (self.entries, self.bonds))
        return type(self)(
            np.concatenate([self.entries[keep], new.entries]),
            np.concatenate([self.y_s[keep], new.y_s]),
            np.concatenate([self.bonds[keep_bonds], new.bonds]),
        )
