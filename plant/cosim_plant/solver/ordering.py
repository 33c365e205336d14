"""The order in which nodes are eliminated, and where the LU factors then have entries."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from cosim_plant.arrays import Floats, Ints

# A node that should go late is kept until no other has fewer neighbours than this.
_BUSY_DEGREE, _LAST_DEGREE = 8, 24
_MOST_KEPT_ENTRIES = 200_000
_NONE = np.empty(0, np.int64)


@dataclass(frozen=True)
class Pattern:
    """A minimum-degree order of the nodes, and the factors' entries in that order.

    The first `quiet` rows are those that no busy node's current reaches, so an iteration can leave them out.
    """

    order: Ints  # each node's row, and ground's last
    starts: Ints
    diagonal: Ints
    columns: Ints
    keys: Ints  # row × size + column of each entry, rising
    quiet: int

    @classmethod
    def of(cls, size: int, rows: Ints, columns: Ints, busy: Ints = _NONE, last: Ints = _NONE) -> "Pattern":
        """The `busy` nodes have loads or are read in every iteration. The nodes of `last` get the last rows."""
        arrays = [np.asarray(each, np.int64) for each in (rows, columns, busy, last)]
        if len(rows) > _MOST_KEPT_ENTRIES:
            return cls._found(size, *arrays)
        return _kept(size, *(each.tobytes() for each in arrays))

    @classmethod
    def _found(cls, size: int, rows: Ints, columns: Ints, busy: Ints, last: Ints) -> "Pattern":
        nodes = np.arange(size)
        rows, columns = np.divmod(np.unique((rows * size + columns)[rows != columns]), size)
        is_busy, is_last = np.isin(nodes, busy), np.isin(nodes, last)
        order = _minimum_degree(size, rows, columns, nodes[is_busy & ~is_last], nodes[is_last])
        order = _ranks(order + is_last * (order.max() + 1))
        lower = _factors(size, order[rows], order[columns], "NATURAL").L.tocoo()
        reached, heights = _climb(lower, order[is_busy | is_last])
        # Any order that keeps each row before its parent has the same fill. Rows of one height do not wait for each
        # other, so the processor overlaps them, and it foresees the end of each if they are of a length.
        lengths = np.bincount(lower.row, minlength=size), np.bincount(lower.col, minlength=size)
        moved = np.argsort(np.lexsort((*lengths, heights, reached, nodes >= size - is_last.sum())))
        at = moved[lower.row], moved[lower.col]
        filled = csr_array((np.ones(2 * lower.nnz), (np.concatenate(at), np.concatenate(at[::-1]))), (size, size))
        filled.sum_duplicates()
        keys = nodes.repeat(np.diff(filled.indptr)) * size + filled.indices
        parts = np.append(moved[order], size), filled.indptr, np.searchsorted(keys, nodes * (size + 1)), filled.indices
        order, starts, diagonal, indices = (part.astype(np.uint32) for part in parts)
        return cls(order, starts, diagonal, indices, keys, int(size - reached.sum()))

    def places(self, rows: Ints, columns: Ints) -> Ints | None:
        """Where each of these entries goes, or None if one has no place."""
        wanted = self.order[rows].astype(np.int64) * len(self.diagonal) + self.order[columns]
        places = np.searchsorted(self.keys, wanted)
        return places if np.array_equal(self.keys[places], wanted) else None

    def gather(self, rows: Ints, columns: Ints, blocks: Floats) -> Floats:
        """These blocks, summed into the pattern's entries."""
        places = self.places(rows, columns)
        assert places is not None
        return np.column_stack([np.bincount(places, part, len(self.keys)) for part in blocks.T]).astype(float)


@lru_cache(maxsize=8)
def _kept(size: int, *arrays: bytes) -> Pattern:
    """The plant, the controller and every seed of a sweep ask for the same few."""
    return Pattern._found(size, *(np.frombuffer(each, np.int64) for each in arrays))


def _ranks(values: Ints) -> Ints:
    return np.argsort(np.argsort(values))


def _factors(size: int, rows: Ints, columns: Ints, ordering: str) -> Any:
    """SuperLU finds an order and its fill from a graph Laplacian, whose entries neither cancel nor need pivoting."""
    nodes = np.arange(size)
    weights = np.concatenate([np.full(2 * len(rows), -1.0), np.ones(2 * len(rows)), np.full(size, 1e-6)])
    places = np.concatenate([rows, columns] * 2 + [nodes]), np.concatenate([columns, rows, rows, columns, nodes])
    laplacian = csc_array((weights, places), shape=(size, size))
    return splu(laplacian, ordering, diag_pivot_thresh=0, relax=1, options={"SymmetricMode": True})


def _minimum_degree(size: int, rows: Ints, columns: Ints, busy: Ints, last: Ints) -> Ints:
    """SuperLU takes no priorities, so a node is held back by a clique of extra neighbours that is all its own."""
    edges, count = [(rows, columns)], size
    for held, degree in ((busy, _BUSY_DEGREE), (last, _LAST_DEGREE)):
        extra = count + np.arange(len(held) * degree).reshape(len(held), degree)
        cliques = np.column_stack([held, extra])
        first, second = np.triu_indices(degree + 1, 1)
        edges.append((cliques[:, first].ravel(), cliques[:, second].ravel()))
        count += extra.size
    rows, columns = (np.concatenate(ends) for ends in zip(*edges, strict=True))
    return np.asarray(_factors(count, rows, columns, "MMD_AT_PLUS_A").perm_c[:size], np.int64)


def _climb(lower: Any, sources: Ints) -> tuple[Ints, Ints]:
    """For each row: 1 if forward substitution carries a current to it from `sources`, and its height in the tree."""
    size = lower.shape[0]
    below = lower.row > lower.col
    parents = np.full(size, size)
    np.minimum.at(parents, lower.col[below], lower.row[below])
    reached, heights = np.isin(np.arange(size + 1), sources).tolist(), [0] * (size + 1)
    for row, parent in enumerate(parents.tolist()):
        reached[parent] |= reached[row]
        heights[parent] = max(heights[parent], heights[row] + 1)
    return np.array(reached[:size], np.int64), np.array(heights[:size], np.int64)
