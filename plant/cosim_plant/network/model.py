"""The network model. Voltage vectors have one entry a node and a last one, always zero, for ground."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from cosim_plant.arrays import Bools, Complexes, Floats, Ints
from cosim_plant.network.control_settings import CapacitorControl, PlainBank, Regulator
from cosim_plant.network.element import CONDUCTORS, GROUND, SOURCES, Element, Stamps
from cosim_plant.network.files import InputFile
from cosim_plant.network.forming import FormingUnit
from cosim_plant.network.loads import LoadPhase, LoadTable
from cosim_plant.network.names import OtherNames
from cosim_plant.network.protection_settings import ProtectiveDevice
from cosim_plant.network.resources import Resource
from cosim_plant.network.shapes import Shapes


@dataclass(frozen=True)
class Network:
    """A feeder as its file leaves it. Names are lower case; elements are named `class.name`."""

    name: str
    frequency_hz: float
    node_bus: tuple[str, ...]
    node_number: Ints
    base_v: Floats  # line to neutral
    elements: tuple[Element, ...]
    source_a: Complexes  # the sources' Norton currents, into each node
    loads: LoadTable
    start_v: Complexes | None = None  # OpenDSS's own solution, where it found one
    regulators: tuple[Regulator, ...] = ()
    capacitor_controls: tuple[CapacitorControl, ...] = ()
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    forming_units: tuple[FormingUnit, ...] = ()
    files: tuple[InputFile, ...] = ()  # scripts, data files and coordinates, in the order that they were read
    protection: tuple[ProtectiveDevice, ...] = ()  # those that act in a run
    unsaved_text: str | None = None  # of its one file, for a network that was given in memory
    plain_banks: tuple[PlainBank, ...] = ()
    other_names: OtherNames = field(default_factory=OtherNames)
    resources: tuple[Resource, ...] = ()
    shapes: Shapes | None = None
    hour: float | None = None  # of the shapes, where the loads and controls are not the snapshot's but that hour's

    @property
    def size(self) -> int:
        return len(self.node_bus)

    @cached_property
    def buses(self) -> dict[str, dict[int, int]]:
        """For each bus, the index of each node number."""
        buses: dict[str, dict[int, int]] = {}
        for index, (bus, number) in enumerate(zip(self.node_bus, self.node_number.tolist(), strict=True)):
            buses.setdefault(bus, {})[number] = index
        return buses

    @cached_property
    def lines(self) -> dict[str, int]:
        """The index of each line, by its bare name. Any line can serve as a switch."""
        return {e.name.removeprefix("line."): i for i, e in enumerate(self.elements) if e.kind == "line"}

    @cached_property
    def sources(self) -> list[int]:
        """The elements that hold a voltage: the file's sources, then its grid-forming units."""
        return [index for index, element in enumerate(self.elements) if element.kind in SOURCES]

    @cached_property
    def stamps(self) -> Stamps:
        return Stamps.of(dict(enumerate(self.elements)))

    @cached_property
    def is_phase(self) -> Bools:
        """Which nodes are phases: not neutrals, and not the dummy end of an open switch."""
        phase = (self.node_number >= 1) & (self.node_number <= 3)
        for element in self.elements:
            if element.closes_to is not None:
                phase[element.nodes[(element.nodes != element.closes_to) & (element.nodes != GROUND)]] = False
        return np.asarray(phase)

    @cached_property
    def wire_paths(self) -> Ints:
        """Those of `paths` that run along a conductor, and not through a winding."""
        is_wire = np.array([element.kind in CONDUCTORS for element in self.elements])
        return np.asarray(self._paths[is_wire[self._paths[:, 0]], 1:].T)

    def paths(self, changed: Mapping[int, Element]) -> Ints:
        """Two rows of nodes: the ends of every supply path, with these elements changed."""
        kept = self._paths[~np.isin(self._paths[:, 0], list(changed))]
        return np.concatenate([kept, self._paths_of(changed)])[:, 1:].T

    @cached_property
    def _paths(self) -> Ints:
        return self._paths_of(dict(enumerate(self.elements)))

    def _paths_of(self, elements: Mapping[int, Element]) -> Ints:
        is_phase = self.is_phase.tolist()
        rows = [(index, *pair) for index, element in elements.items() for pair in element.paths(is_phase)]
        return np.array(rows, np.int64).reshape(-1, 3)

    def bus_of(self, terminal: Ints) -> str | None:
        """The bus that a terminal's nodes belong to, or None if all are ground."""
        return self.node_bus[terminal.max()] if terminal.max() != GROUND else None

    def with_warnings(self, *more: str) -> Self:
        """Unlike `replace`, this keeps all that has been worked out."""
        twin = copy(self)
        object.__setattr__(twin, "warnings", (*self.warnings, *more))
        return twin

    def with_loads(self, rows: Sequence[LoadPhase]) -> Self:
        """The same network with more rows in its load table, which follow no shape."""
        if not rows:
            return self
        more = LoadTable.of(rows)
        return replace(self, loads=self.loads + more, shapes=self.shapes and self.shapes.with_steady(more.terms_va))

    def with_impedance_scale(self, scale: float) -> Self:
        """The same network with every line's series impedance multiplied."""
        if scale == 1:
            return self
        return replace(self, elements=tuple(e.lengthened(scale) if e.kind == "line" else e for e in self.elements))
