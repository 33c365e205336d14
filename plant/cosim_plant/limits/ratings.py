"""The rated conductors of a network's lines and transformers, and how to read their currents off its voltages."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.network.element import GROUND, Element
from cosim_plant.network.model import Network

DEFAULT_RATING_MULTIPLE = 5.0  # OpenDSS gives every line 400 A, so that figure says little about the wire
_SLIGHT_CHARGING = 1e-3  # of the rating: below this, one end of a line stands for both


class _Rows(NamedTuple):
    """Rated conductors, and the entries of their elements' admittances that give their currents."""

    element: Ints
    rating_a: Floats
    lengths: Ints
    entry_rows: Ints  # in the element's own admittance
    entry_columns: Ints
    nodes: Ints
    y_s: Complexes


class RatedConductors:
    """A row for each. The rows are the same whatever the switches do, so that two states compare row by row."""

    def __init__(self, network: Network) -> None:
        self._network = network
        parts = [_rows_of(network, indices) for indices in _alike(network.elements)]
        self._rows = rows = _Rows(*(np.concatenate(column) for column in zip(_NO_ROWS, *parts, strict=True)))
        self._starts = np.concatenate([[0], np.cumsum(rows.lengths)])
        self._entry_element = rows.element.repeat(rows.lengths)
        self._open = {index: element for index, element in enumerate(network.elements) if element.is_open}
        self.element = rows.element
        self.rating_a = rows.rating_a

    def matrix(self, changed: Mapping[int, Element]) -> csr_array:
        """`matrix @ volts` is each row's complex current, with these elements in place of the network's own."""
        nodes, y_s = self._rows.nodes.copy(), self._rows.y_s.copy()
        differing = {**self._open, **changed}
        entries = np.flatnonzero(np.isin(self._entry_element, list(differing)))
        for index, element in differing.items():
            at = entries[self._entry_element[entries] == index]
            rows, columns = self._rows.entry_rows[at], self._rows.entry_columns[at]
            nodes[at] = element.nodes.ravel()[columns]
            y_s[at] = element.admittance_s()[rows, columns]
        width = self._network.size + 1
        return csr_array((y_s, nodes % width, self._starts), shape=(len(self.element), width))


_NO_INTS = np.empty(0, np.int64)
_NO_ROWS = _Rows(_NO_INTS, np.empty(0), _NO_INTS, _NO_INTS, _NO_INTS, _NO_INTS, np.empty(0, complex))


def _alike(elements: Sequence[Element]) -> Iterator[list[int]]:
    """The rated elements, in groups whose arrays stack."""
    groups: dict[tuple[object, ...], list[int]] = {}
    for index, element in enumerate(elements):
        if element.transformer_rating or (element.kind == "line" and 0 < element.rating_a < np.inf):
            groups.setdefault((element.kind, element.nodes.shape), []).append(index)
    yield from groups.values()


def _rows_of(network: Network, indices: Sequence[int]) -> _Rows:
    elements = [network.elements[index] for index in indices]
    nodes = np.array([element.closed_nodes.ravel() for element in elements])
    y_s = np.array([element.y_s for element in elements])
    if elements[0].kind == "line":
        rating_a = _line_ratings_a(elements, y_s, network.base_v[nodes.max(axis=1)])
    else:
        rating_a = np.array(
            [each.transformer_rating.conductor_a.ravel() for each in elements if each.transformer_rating]
        )
    is_rated = np.isfinite(rating_a) & (rating_a > 0)
    is_entry = is_rated[:, :, None] & (nodes != GROUND)[:, None, :]
    which, row, column = np.nonzero(is_entry)
    return _Rows(
        element=np.array(indices)[np.nonzero(is_rated)[0]],
        rating_a=rating_a[is_rated],
        lengths=is_entry.sum(axis=2)[is_rated],
        entry_rows=row,
        entry_columns=column,
        nodes=nodes[which, column],
        y_s=y_s[which, row, column],
    )


def _line_ratings_a(lines: Sequence[Element], y_s: Complexes, base_v: Floats) -> Floats:
    """Line × conductor, over both terminals. Infinite where a conductor need not be watched."""
    each_a = np.array([line.rating_a * (DEFAULT_RATING_MULTIPLE if line.rating_is_default else 1) for line in lines])
    count = y_s.shape[1] // 2
    charging_a = 2 * base_v * np.abs(y_s[:, :count, :count] + y_s[:, :count, count:]).sum(axis=2).max(axis=1)
    rating_a = each_a[:, None].repeat(2 * count, axis=1)
    rating_a[charging_a < _SLIGHT_CHARGING * each_a, count:] = np.inf
    return rating_a
