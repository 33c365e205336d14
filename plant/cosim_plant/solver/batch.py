"""Many power flows on one factorisation. Cases differ in their loads, and by low-rank changes to the network."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import coo_array

from cosim_plant.arrays import Bools, Complexes, Floats, Ints
from cosim_plant.errors import NoSolutionError
from cosim_plant.network.element import GROUND
from cosim_plant.network.loads import LoadTable
from cosim_plant.network.topology import Topology
from cosim_plant.solver import batch_kernel, kernel, load_lanes, newton
from cosim_plant.solver.lanes import WIDTH
from cosim_plant.solver.ordering import Pattern

_NO_NODES = np.empty(0, np.int64)


class Change(NamedTuple):
    """Entries that a case may add to a matrix, times a weight of its own."""

    rows: Ints
    columns: Ints
    y_s: Complexes

    @classmethod
    def at(cls, nodes: Ints, y_s: Complexes) -> Self:
        """A primitive admittance on these nodes."""
        rows, columns = np.nonzero((y_s != 0) & (nodes[:, None] != GROUND) & (nodes != GROUND))
        return cls(nodes[rows], nodes[columns], y_s[rows, columns])

    @classmethod
    def joined(cls, parts: Iterable["Change"]) -> Self:
        return cls(*map(np.concatenate, zip((_NO_NODES, _NO_NODES, np.empty(0, complex)), *parts, strict=True)))

    @classmethod
    def between(cls, before: Topology, after: Topology) -> Self:
        """What turns one state of the switches into another, the rows of dead nodes included."""
        size = len(before.live)
        first, second = (coo_array((t.y_s, (t.rows, t.columns)), (size, size)).tocsr() for t in (before, after))
        added = (second - first).tocoo()
        rows, columns = added.row.astype(np.int64), added.col.astype(np.int64)
        real = np.abs(added.data) > 1e-13 * np.abs(first.diagonal()[rows])  # and not a sum taken in another order
        return cls(rows[real], columns[real], added.data[real])


@dataclass(frozen=True)
class Cases:
    """Each array has a row for each case."""

    scales: Complexes  # as `PowerFlow.scale`, but loads may share a column
    column: Ints  # of `scales`, for each load
    weights: Floats  # of each change
    shift: Complexes  # each load's voltage less the anchor's: a warm start, which a solve updates

    @classmethod
    def cold(cls, scales: Complexes, column: Ints, changes: int = 0) -> Self:
        count = len(scales)
        return cls(scales, column, np.zeros((count, changes)), np.zeros((count, len(column)), complex))

    def __len__(self) -> int:
        return len(self.scales)

    def copy(self) -> Self:
        return replace(self, weights=self.weights.copy(), shift=self.shift.copy())


@dataclass(frozen=True)
class Solutions:
    """Cases in groups, side by side. The last group is filled with copies of the last case."""

    volts: Floats  # group × node × Re and Im × lane; NaN where a case has no solution
    weights: Floats  # group × change × 1 × lane
    solved: Bools  # for each case

    def write_to(self, volts: Complexes) -> None:
        """As `case × node`."""
        batch_kernel.write_cases(self.volts, volts)


def side_by_side(table: Floats, groups: Ints) -> Floats:
    """From `case × row × part` to `group × row × part × lane`."""
    return np.ascontiguousarray(table[groups].transpose(0, 2, 3, 1))


def as_pairs(values: Complexes) -> Floats:
    return np.ascontiguousarray(values, complex).view(float).reshape(*values.shape, 2)


class Batch:
    """Linearised at `volts`, which solve `topology` at `scale`. It has no state, so threads may share it.

    A solve gives the voltage of every node and ground or, which is quicker, of the `watched` nodes alone.
    """

    def __init__(
        self,
        topology: Topology,
        source_a: Complexes,
        loads: LoadTable,
        scale: Complexes,
        volts: Complexes,
        changes: Sequence[Change] = (),
        watched: Ints = _NO_NODES,
    ) -> None:
        self._topology, self._source_a, self._loads, self._volts = topology, source_a, loads, volts
        self._watched = watched
        self._added = Change.joined(changes)
        self._term = np.arange(len(changes)).repeat([len(change.rows) for change in changes])
        added, size = self._added, len(volts) - 1
        at = loads.linearise(volts, scale)
        rows, columns, blocks = newton.jacobian(topology, loads, at[:, 2], at[:, 3])
        last = np.union1d(added.rows, added.columns)
        busy = np.concatenate([loads.plus, loads.minus, watched])
        pattern = Pattern.of(size, np.r_[rows, added.rows], np.r_[columns, added.columns], busy, last)
        head = size - len(last)
        values = pattern.gather(rows, columns, blocks)
        kernel.factorise((pattern.starts, pattern.diagonal, pattern.columns, values), head)
        shared, tail, tail_places = _split(pattern, values, head)
        places = pattern.places(added.rows, added.columns)
        assert places is not None
        places = np.searchsorted(tail_places, places)
        entries = np.column_stack([self._term, places, pattern.order[added.rows] - head]).astype(np.int64)
        self._order = pattern.order
        self._fixed = (
            shared,
            tail,
            (entries, added.y_s, added.y_s * volts[added.columns]),
            (pattern.order[loads.plus], pattern.order[loads.minus], load_lanes.table_of(loads, at)),
        )

    def solve(
        self,
        cases: Cases,
        which: Ints | None = None,
        everywhere: bool = True,
        tolerance_pu: float = newton.TOLERANCE_PU,
    ) -> Solutions:
        """These cases, or all. One that the iteration fails on goes to Newton-Raphson."""
        which = np.arange(len(cases)) if which is None else which
        nodes = np.arange(len(self._volts)) if everywhere else self._watched
        groups = np.append(which, which[-1:].repeat(-len(which) % WIDTH)).reshape(-1, WIDTH)
        weights = side_by_side(cases.weights[..., None], groups)
        volts = np.empty((len(groups), len(nodes), 2, WIDTH))
        converged = batch_kernel.iterate(
            *self._fixed,
            cases.column,
            side_by_side(as_pairs(cases.scales), groups),
            weights,
            groups,
            as_pairs(cases.shift),
            tolerance_pu,
            self._order[nodes],
            self._volts[nodes],
            volts,
        )
        solved = converged.ravel()[: len(which)]
        for at in np.flatnonzero(~solved).tolist():
            found = self._newton(cases, which[at])
            volts[at // WIDTH, :, :, at % WIDTH] = np.nan if found is None else as_pairs(found[nodes])
            cases.shift[which[at]] = 0 if found is None else self._loads.across(found - self._volts)
            solved[at] = found is not None
        if spare := -len(which) % WIDTH:
            volts[-1, :, :, -spare:] = volts[-1, :, :, -spare - 1, None]
        return Solutions(volts, weights, solved)

    def _newton(self, cases: Cases, case: int) -> Complexes | None:
        base, added = self._topology, self._added
        topology = replace(
            base,
            rows=np.concatenate([base.rows, added.rows]),
            columns=np.concatenate([base.columns, added.columns]),
            y_s=np.concatenate([base.y_s, added.y_s * cases.weights[case, self._term]]),
        )
        try:
            return newton.solve(topology, self._source_a, self._loads, cases.scales[case, cases.column], self._volts)
        except NoSolutionError:
            return None


def _split(pattern: Pattern, values: Floats, head: int) -> tuple[batch_kernel.Shared, kernel.Factors, Ints]:
    """The factors that all cases share, the tail's Schur complement, and where the tail's entries were."""
    size = len(pattern.diagonal)
    rows, columns = np.divmod(pattern.keys, size)

    def triangle(keep: Bools, count: int) -> batch_kernel.Triangle:
        starts = np.searchsorted(rows[keep], np.arange(count + 1))
        return starts.astype(np.uint32), pattern.columns[keep], values[keep]

    lower = triangle((columns < np.minimum(rows, head)) & (columns >= pattern.quiet), size)
    upper = triangle((columns > rows) & (rows < head), head)
    places = np.flatnonzero((rows >= head) & (columns >= head))
    starts = np.searchsorted(rows[places], np.arange(head, size + 1))
    diagonal = np.searchsorted(places, pattern.diagonal[head:])
    tail = starts.astype(np.uint32), diagonal.astype(np.uint32), (columns[places] - head).astype(np.uint32)
    shared = lower, upper, values[pattern.diagonal[:head]], pattern.quiet
    return shared, (*tail, values[places]), places
