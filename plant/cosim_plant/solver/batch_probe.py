"""Reads voltages and currents off a batch's solutions, through each case's own admittances."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.jit import compiled, nested
from cosim_plant.solver.batch import Change, Solutions
from cosim_plant.solver.lanes import WIDTH, Lanes, every, get, put, where

Matrix = tuple[Ints, Ints, Ints, Complexes]  # row starts, then each entry's node, change (or −1) and value


class Extremes(NamedTuple):
    """Magnitudes. Cases with no solution count for nothing in the last two."""

    largest: Floats  # for each case
    largest_row: Ints
    row_highest: Floats  # for each row, over all cases
    row_lowest: Floats


class BatchProbe:
    """A sparse matrix on the nodes of `Solutions.volts`, to which a case adds each change times its weight."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix

    @classmethod
    def of(cls, matrix: csr_array, changes: Mapping[int, Change]) -> Self:
        """`changes` is keyed by place among the batch's changes."""
        fixed = matrix.tocoo()
        parts = {-1: Change(fixed.row, fixed.col, fixed.data), **changes}
        rows, columns, values = Change.joined(parts.values())
        terms = np.repeat(list(parts), [len(part.rows) for part in parts.values()])
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(matrix.shape[0] + 1)).astype(np.uint32)
        return cls((starts, columns[order].astype(np.uint32), terms[order].astype(np.int32), values[order]))

    def __len__(self) -> int:
        return len(self._matrix[0]) - 1

    def read(self, solutions: Solutions, rows: Ints | None = None) -> Complexes:
        """These rows, or all, for each case: `case × row`."""
        rows = np.arange(len(self)) if rows is None else np.asarray(rows, np.int64)
        out = np.empty((len(solutions.volts) * WIDTH, len(rows)), complex)
        _read(self._matrix, rows, solutions.volts, solutions.weights, out)
        return out[: len(solutions.solved)]

    def extremes(self, solutions: Solutions) -> Extremes:
        """One pass that stores no reading."""
        by_case = np.empty((len(solutions.volts), 2, WIDTH))
        by_row = np.empty((len(self), 2, WIDTH))
        by_row[:, 0], by_row[:, 1] = 0, np.inf
        _extremes(self._matrix, solutions.volts, solutions.weights, by_case, by_row)
        squared, row = by_case.transpose(1, 0, 2).reshape(2, -1)[:, : len(solutions.solved)]
        lanes = np.ascontiguousarray(by_row.T)  # numpy is slow to reduce along a short last axis
        return Extremes(
            np.sqrt(squared), row.astype(np.int64), np.sqrt(lanes[:, 0].max(0)), np.sqrt(lanes[:, 1].min(0))
        )


@nested
def _reading(matrix: Matrix, row: int, volts: Floats, weights: Floats) -> tuple[Lanes, Lanes]:
    starts, nodes, terms, values = matrix
    re = im = every(0.0)
    for at in range(starts[row], starts[row + 1]):
        v_re, v_im = get(volts, nodes[at], 0), get(volts, nodes[at], 1)
        if terms[at] >= 0:
            v_re, v_im = v_re * get(weights, terms[at], 0), v_im * get(weights, terms[at], 0)
        re += values[at].real * v_re - values[at].imag * v_im
        im += values[at].real * v_im + values[at].imag * v_re
    return re, im


@compiled
def _read(matrix: Matrix, rows: Ints, volts: Floats, weights: Floats, out: Complexes) -> None:
    parts = np.empty((1, 2, WIDTH))
    for group in range(len(volts)):
        group_v, group_weights = volts[group], weights[group]
        for k in range(len(rows)):
            re, im = _reading(matrix, rows[k], group_v, group_weights)
            put(parts, 0, 0, re)
            put(parts, 0, 1, im)
            for lane in range(WIDTH):
                out[group * WIDTH + lane, k] = complex(parts[0, 0, lane], parts[0, 1, lane])


@compiled
def _extremes(matrix: Matrix, volts: Floats, weights: Floats, by_case: Floats, by_row: Floats) -> None:
    for group in range(len(volts)):
        group_v, group_weights = volts[group], weights[group]
        largest = largest_row = every(0.0)
        for row in range(len(by_row)):
            re, im = _reading(matrix, row, group_v, group_weights)
            squared = re * re + im * im
            larger = squared > largest * (1 + 1e-9)  # of conductors in series, rounding must not pick the one named
            largest, largest_row = where(larger, squared, largest), where(larger, float(row), largest_row)
            put(by_row, row, 0, where(squared > get(by_row, row, 0), squared, get(by_row, row, 0)))
            put(by_row, row, 1, where(squared <= get(by_row, row, 1), squared, get(by_row, row, 1)))
        put(by_case, group, 0, largest)
        put(by_case, group, 1, largest_row)
