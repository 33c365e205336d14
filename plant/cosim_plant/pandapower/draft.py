"""A network while it is being built: its buses so far, its elements, and what had to be assumed."""

from collections import defaultdict
from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cosim_plant.arrays import Complexes, Ints
from cosim_plant.errors import InputError
from cosim_plant.network.element import GROUND, Element
from cosim_plant.network.names import LineSwitch
from cosim_plant.pandapower.tables import Row, Tables, listed

EARTH = np.full(3, GROUND)
POSITIVE = np.exp(-2j * np.pi / 3 * np.arange(3))  # phases a, b and c of a positive-sequence set

_ZERO_PART = np.full((3, 3), 1 / 3)
_POSITIVE_PART = np.outer(POSITIVE, POSITIVE.conj()) / 3
_IDEAL_OHM_PER_KV = 2e-8  # it drops 4e-8 pu at 1 kA, and leaves the rounding of a solve smaller still


class Bus(NamedTuple):
    name: str
    nodes: Ints
    kv: float  # line to line
    in_service: bool

    @property
    def phase_v(self) -> float:
        return 1000 * self.kv / sqrt(3)

    @property
    def ideal_ohm(self) -> float:
        """What stands here for no impedance at all."""
        return _IDEAL_OHM_PER_KV * self.kv


def in_phases(zero_s: ArrayLike, positive_s: ArrayLike, negative_s: ArrayLike | None = None) -> Complexes:
    """The three-phase admittance matrix of an element, from its terminal × terminal matrix in each sequence."""
    sequences = np.array([zero_s, positive_s, positive_s if negative_s is None else negative_s], complex)
    if (sequences == sequences[0]).all():
        parts = np.array([np.eye(3), np.zeros((3, 3)), np.zeros((3, 3))], complex)
    else:
        parts = np.array([_ZERO_PART, _POSITIVE_PART, _POSITIVE_PART.conj()])
    size = 3 * sequences.shape[1]
    return np.asarray(np.einsum("sij,sab->iajb", sequences, parts).reshape(size, size))


def pi_section(series_s: complex, shunt_s: complex = 0j) -> Complexes:
    """With half of the shunt admittance at each end."""
    return np.array([[series_s + shunt_s / 2, -series_s], [-series_s, series_s + shunt_s / 2]])


class Draft:
    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self.frequency_hz = tables.settings.positive("f_hz", 50)
        self.buses: dict[str, Bus] = {}
        self.elements: list[Element] = []
        self.line_switches: dict[str, LineSwitch] = {}
        self._notes: dict[str, list[Row]] = defaultdict(list)
        for row in tables["bus"]:
            self.add_bus(row.name, row.positive("vn_kv"), row.in_service)

    def add_bus(self, name: str, kv: float, in_service: bool = True) -> Bus:
        if name not in self.buses:
            self.buses[name] = Bus(name, 3 * len(self.buses) + np.arange(3), kv, in_service)
        return self.buses[name]

    def bus(self, row: Row, column: str = "bus") -> Bus:
        return self.buses[self.tables.target(row, column, "bus").name]

    def working(self, table: str, *columns: str) -> list[Row]:
        """The rows that are in service, on buses that are."""
        rows = [row for row in self.tables[table] if row.in_service]
        return [row for row in rows if all(self.bus(row, column).in_service for column in columns or ["bus"])]

    def add(self, element: Element) -> None:
        if not np.isfinite(element.y_s).all():
            raise InputError(f"{element.name.partition('.')[2]} has no finite admittance; check its impedance")
        self.elements.append(element)

    def note(self, row: Row, words: str) -> None:
        """A warning. Rows with the same words share one."""
        self._notes[words].append(row)

    @property
    def warnings(self) -> list[str]:
        return [f"{listed(rows)}: {words}" for words, rows in self._notes.items()]


def closed_element(name: str, terminals: list[Ints], y_s: Complexes) -> Element:
    nodes = np.array(terminals)
    return Element(name, nodes, y_s, np.ones(nodes.shape, bool))
