"""The network as a short circuit or a closing switch sees it: its present voltages, behind an impedance matrix.

Loads count as their nominal impedances. Generators and inverters keep their currents, so they add no impedance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from cosim_plant.arrays import Complexes, Ints
from cosim_plant.errors import NoSolutionError
from cosim_plant.network.element import GROUND, Element
from cosim_plant.network.switch import Switch, is_dead
from cosim_plant.solver.flow import OneOffFlow, PowerFlow
from cosim_plant.solver.linear_system import solver_of

# A dead or ungrounded node leaks a little to ground, so that the matrix has an inverse.
_LEAK_S = 1e-8
_LEAK_SHARE = 1e-13  # of the node's own admittance, to stay above its rounding


@dataclass(frozen=True)
class Shorts:
    """New paths between nodes, such as a fault's phases or a switch's poles."""

    nodes: Ints
    drawn: Complexes  # node × path: the current that leaves the node for each ampere in the path
    own_ohm: Complexes  # path × path

    @classmethod
    def bolted(cls, phases: Sequence[int], common: int) -> Self:
        """From each phase to one node."""
        count = len(phases)
        drawn = np.vstack([np.eye(count, dtype=complex), -np.ones(count)])
        return cls(np.array([*phases, common]), drawn, np.zeros((count, count), complex))

    @classmethod
    def of_open_poles(cls, line: Element) -> Self:
        """A path for each open conductor, in their order. The first rows of `drawn` are the first terminal's."""
        poles = np.flatnonzero(line.open_poles)
        own_ohm = np.linalg.inv(line.series_s[np.ix_(poles, poles)])
        along = line.series_s[:, poles] @ own_ohm  # a pole's current also induces some in the closed conductors
        return cls(line.closed_nodes.ravel(), np.vstack([along, -along]), own_ohm)

    @classmethod
    def of_switch(cls, flow: PowerFlow, switch: Switch) -> Self:
        """Every pole that closes with the switch, a neutral's too. Those of its metered line come first."""
        return reduce(cls.__add__, (cls.of_open_poles(flow.element(index)) for index in switch.elements))

    def __add__(self, other: Self) -> Self:
        nodes = np.concatenate([self.nodes, other.nodes])
        return type(self)(nodes, _block_diagonal(self.drawn, other.drawn), _block_diagonal(self.own_ohm, other.own_ohm))

    def driving_v(self, volts: Complexes) -> Complexes:
        """The voltage across each path before it is made."""
        return np.asarray(volts[self.nodes] @ self.drawn)


def _block_diagonal(first: Complexes, second: Complexes) -> Complexes:
    corner = np.zeros((len(first), second.shape[1]))
    return np.block([[first, corner], [np.zeros((len(second), first.shape[1])), second]])


def has_dead_side(flow: PowerFlow, switch: Switch) -> bool:
    return is_dead(switch.side1.pu(flow.volts)) or is_dead(switch.side2.pu(flow.volts))


class Thevenin:
    """One factorisation, for one state of the switches, taps and loads."""

    def __init__(self, flow: PowerFlow, sources: Mapping[int, Element]) -> None:
        """`sources` stand in for the flow's own."""
        self._sources = sources
        self._topology = flow.topology
        self._load_scale = flow.scale[: len(flow.network.loads)].copy()
        self._size = flow.network.size
        rows, columns, y_s = self._admittance_s(flow)
        ordering = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        try:
            self._solve = solver_of(self._size, rows, columns, y_s, isinstance(flow, OneOffFlow), **ordering)
            self._solve(np.zeros(self._size, complex))
        except np.linalg.LinAlgError:
            raise NoSolutionError("the network has no short-circuit impedance: its equations are singular") from None

    def describes(self, flow: PowerFlow) -> bool:
        same_loads = np.array_equal(self._load_scale, flow.scale[: len(self._load_scale)])
        return same_loads and self._topology is flow.topology

    def impedance_ohm(self, shorts: Shorts) -> Complexes:
        """Path × path: the impedance that their currents meet, their own included."""
        drawn = np.zeros((self._size + 1, shorts.drawn.shape[1]), complex)
        np.add.at(drawn, shorts.nodes, shorts.drawn)
        drop_v = np.zeros_like(drawn)
        drop_v[:GROUND] = self._solve(drawn[:GROUND])
        return np.asarray(shorts.drawn.T @ drop_v[shorts.nodes] + shorts.own_ohm)

    def _admittance_s(self, flow: PowerFlow) -> tuple[Ints, Ints, Complexes]:
        """With dead sections in it, since a close may feed them, and without the solver's anchors to ground."""
        stamps = flow.network.stamps.updated({**flow.changed, **self._sources})
        _, rows, columns = stamps.entries.T
        loads = flow.network.loads
        nominal_va = loads.nominal_va
        load_s = (
            nominal_va.real * self._load_scale.real - 1j * nominal_va.imag * self._load_scale.imag
        ) / loads.base_v**2
        load_s *= np.array([name.startswith("load.") for name in loads.names], bool) & (load_s.real >= 0)
        nodes = np.arange(self._size)
        own_s = np.bincount(rows, np.abs(stamps.y_s) * (rows == columns), self._size)
        floating = ~(self._topology.live & self._topology.grounded)[:GROUND]
        leak_s = floating * np.maximum(_LEAK_S, _LEAK_SHARE * own_s)
        rows = np.concatenate([rows, nodes, loads.plus, loads.minus, loads.plus, loads.minus])
        columns = np.concatenate([columns, nodes, loads.plus, loads.minus, loads.minus, loads.plus])
        y_s = np.concatenate([stamps.y_s, leak_s, load_s, load_s, -load_s, -load_s])
        keep = (rows != GROUND) & (columns != GROUND)
        return rows[keep], columns[keep], y_s[keep]


_latest: WeakKeyDictionary[PowerFlow, dict[bool, Thevenin]] = WeakKeyDictionary()


def thevenin(flow: PowerFlow, for_fault: bool = False) -> Thevenin:
    """The flow's equivalent, factorised again only when an element or a load has changed.

    A source that holds its voltage in a flow shows its impedance only to a fault.
    """
    sources = {
        index: replace(source, y_s=source.short_circuit_y_s)
        for index in flow.network.sources
        if for_fault and (source := flow.element(index)).short_circuit_y_s is not None
    }
    known, key = _latest.setdefault(flow, {}), bool(sources)
    if key not in known or not known[key].describes(flow):
        known[key] = Thevenin(flow, sources)
    return known[key]
