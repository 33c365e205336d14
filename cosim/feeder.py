"""A feeder that has been read, to be studied many times, and its power flow for many loadings at once."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from cosim.errors import InputError
from cosim.examples import feeder_named
from cosim_plant.arrays import Bools, Complexes
from cosim_plant.errors import NoSolutionError, nearest
from cosim_plant.grid import Grid
from cosim_plant.network.element import GROUND
from cosim_plant.network.model import Network
from cosim_plant.opendss.reader import find_feeder
from cosim_plant.readers import read_network, read_pandapower_net

if TYPE_CHECKING:
    from cosim_plant.lindist import LinDist3Flow


class Conductor(NamedTuple):
    """One phase of a line, of a series reactor or of a source's impedance."""

    element: str
    from_node: str | None  # None inside a source
    to_node: str


class Flows(NamedTuple):
    """A row for each case."""

    v_pu: Complexes  # a column for each of `Feeder.nodes`
    delivered_kva: Complexes  # a column for each of `Feeder.conductors`: what it delivers at its far end


@dataclass(frozen=True, eq=False)
class Feeder:
    """A feeder as its file leaves it. It serves wherever a feeder's file does, `overrides={"feeder": …}` included."""

    path: Path  # for a pandapowerNet, the name that it is saved under in a run's folder
    network: Network

    def __repr__(self) -> str:
        return f"<Feeder {self.network.name!r}: {len(self.network.buses):,} buses, {self.network.size:,} nodes>"

    @property
    def nodes(self) -> list[str]:
        """`bus.number`."""
        return [f"{bus}.{number}" for bus, number in zip(self.network.node_bus, self.network.node_number, strict=True)]

    @property
    def loads(self) -> list[str]:
        """The element behind each phase that draws or gives power."""
        return list(self.network.loads.names)

    @property
    def load_kva(self) -> Complexes:
        """What each of `loads` draws at its rated voltage."""
        return self.network.loads.nominal_va / 1000

    @property
    def load_varies(self) -> Bools:
        """Which of `loads` are not `status=fixed`."""
        return self.network.loads.varies

    @property
    def conductors(self) -> list[Conductor]:
        """Those of the linear model, which needs a feeder of lines and wye loads."""
        nodes, elements = self.nodes, self.network.elements
        return [
            Conductor(elements[index].name, None if near == GROUND else nodes[near], nodes[far])
            for index, _, near, far in self._linear.conductors
        ]

    def with_line_length(self, line: str, multiple: float) -> Self:
        """A copy in which one line's series impedance is multiplied."""
        name = self.network.other_names.switch(line.lower().removeprefix("line."))
        if name not in self.network.lines:
            raise InputError(f"the feeder has no line '{line}'{nearest(name, self.network.lines)}")
        if not 0 < multiple < np.inf:
            raise InputError(f"a line's length can only be multiplied by a number above zero, not {multiple}")
        elements = list(self.network.elements)
        elements[self.network.lines[name]] = elements[self.network.lines[name]].lengthened(multiple)
        return replace(self, network=replace(self.network, elements=tuple(elements)))

    def voltages_pu(self, multipliers: ArrayLike) -> Complexes:
        """The exact voltage at each of `nodes`, for each row of multipliers on `loads`. Controls are held.

        A real multiplier scales the whole load. A complex one scales P by its real part, and Q by its imaginary part.
        """
        return np.asarray(self._volts(multipliers)[:, :-1] / self.network.base_v)

    def exact_flows(self, multipliers: ArrayLike) -> Flows:
        """As `voltages_pu`, with the power in each of `conductors`."""
        volts = self._volts(multipliers)
        far_nodes = [far for *_, far in self._linear.conductors]
        is_source = [near == GROUND for *_, near, _ in self._linear.conductors]
        delivered_a = volts @ self._delivered_a.T + is_source * self.network.source_a[far_nodes]
        delivered_va = volts[:, far_nodes] * delivered_a.conj()
        return Flows(volts[:, :-1] / self.network.base_v, delivered_va / 1000)

    def linear_flows(self, multipliers: ArrayLike) -> Flows:
        """The same by LinDist3Flow, the paper's linear model."""
        try:
            v_pu, delivered_va = self._linear.solve_batch(self._scales(multipliers))
        except NoSolutionError as error:
            raise self._unsolved(error) from None
        return Flows(v_pu, delivered_va / 1000)

    def solved(self) -> Grid:
        """A fresh grid at the file's own snapshot, for a few more solves."""
        grid = Grid(self.network, one_off=True)
        try:
            grid.flow.solve()
        except NoSolutionError as error:
            raise self._unsolved(error) from None
        return grid

    def _unsolved(self, error: NoSolutionError) -> InputError:
        return InputError(f"circuit {self.network.name}: {error}")

    def _volts(self, multipliers: ArrayLike) -> Complexes:
        try:
            return self._grid.flow.solve_batch(self._scales(multipliers))
        except NoSolutionError as error:
            raise self._unsolved(error) from None

    def _scales(self, multipliers: ArrayLike) -> Complexes:
        scales = np.atleast_2d(multipliers)
        count = len(self.network.loads)
        if scales.dtype.kind not in "iufc" or scales.shape[1:] != (count,) or not np.isfinite(scales).all():
            raise InputError(f"the multipliers must be rows of {count} finite numbers, one for each of Feeder.loads")
        return np.asarray(scales if np.iscomplexobj(scales) else scales * (1 + 1j), complex)

    @cached_property
    def _grid(self) -> Grid:
        return Grid(self.network)

    @cached_property
    def _linear(self) -> "LinDist3Flow":
        from cosim_plant.lindist import LinDist3Flow  # this loads SciPy

        return LinDist3Flow(self._grid)

    @cached_property
    def _delivered_a(self) -> Complexes:
        """From the node voltages, the current out of each conductor's far end, less a source's Norton current."""
        matrix = np.zeros((len(self._linear.conductors), self.network.size + 1), complex)
        for row, (index, conductor, near, _) in zip(matrix, self._linear.conductors, strict=True):
            at_far_end = conductor if near == GROUND else self.network.elements[index].nodes.shape[1] + conductor
            nodes, weights = self._grid.current_row(index, np.array([at_far_end]))
            row[nodes] = -weights[0]
        return matrix


FeederLike = str | Path | Feeder | Mapping[str, Any]  # the last is a pandapowerNet

_SAVED_NET = "feeder.json"


def is_pandapower_net(feeder: object) -> TypeGuard[Mapping[str, Any]]:
    return isinstance(feeder, Mapping) and hasattr(feeder.get("bus"), "columns")


def read_feeder(feeder: FeederLike) -> Feeder:
    """Read an OpenDSS master file, a pandapower `.json` file or a `pandapowerNet` once, for use in many calls."""
    if isinstance(feeder, Feeder):
        return feeder
    if is_pandapower_net(feeder):
        return Feeder(Path(_SAVED_NET), read_pandapower_net(feeder, _SAVED_NET))
    if not isinstance(feeder, str | os.PathLike):
        raise InputError(f"a feeder is a file's path or a pandapowerNet, not a {type(feeder).__name__}")
    path = feeder_named(feeder)
    return Feeder(find_feeder(path), read_network(path))
