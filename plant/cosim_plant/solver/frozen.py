"""A Jacobian, factorised once and used for many solves."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from cosim_plant.arrays import Complexes, Ints
from cosim_plant.network.loads import LoadTable
from cosim_plant.network.topology import Topology
from cosim_plant.solver import kernel, newton

_MAX_ITERATIONS = 30


@dataclass(frozen=True)
class Pattern:
    """A minimum-degree order of the nodes, and where the LU factors have entries in that order."""

    order: Ints  # each node's row, and ground's last
    starts: Ints
    diagonal: Ints
    columns: Ints
    keys: Ints  # row × size + column of each entry, rising

    @classmethod
    def of(cls, size: int, rows: Ints, columns: Ints) -> Self:
        nodes = np.arange(size)
        # SuperLU finds the order and the fill from a graph Laplacian, whose entries neither cancel nor need pivoting.
        weights = np.concatenate([np.full(2 * len(rows), -1.0), np.ones(2 * len(rows)), np.full(size, 1e-6)])
        places = np.concatenate([rows, columns] * 2 + [nodes]), np.concatenate([columns, rows, rows, columns, nodes])
        laplacian = csc_array((weights, places), shape=(size, size))
        lu = splu(laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options={"SymmetricMode": True})
        filled = csr_array(abs(lu.L) + abs(lu.U))
        filled.sort_indices()
        keys = nodes.repeat(np.diff(filled.indptr)) * size + filled.indices
        parts = np.append(lu.perm_c, size), filled.indptr, np.searchsorted(keys, nodes * (size + 1)), filled.indices
        order, starts, diagonal, indices = (part.astype(np.uint32) for part in parts)
        return cls(order, starts, diagonal, indices, keys)

    def places(self, rows: Ints, columns: Ints) -> Ints | None:
        """Where each of these entries goes, or None if one has no place."""
        wanted = self.order[rows].astype(np.int64) * len(self.diagonal) + self.order[columns]
        places = np.searchsorted(self.keys, wanted)
        return places if np.array_equal(self.keys[places], wanted) else None


class FrozenJacobian:
    """Linearised at `volts`. If those are not a solution, `source_a` must be given, to find the way to one."""

    def __init__(
        self,
        topology: Topology,
        loads: LoadTable,
        scale: Complexes,
        volts: Complexes,
        pattern: Pattern | None,
        source_a: Complexes | None = None,
    ) -> None:
        at = loads.linearise(volts, scale)
        rows, columns, blocks = newton.jacobian(topology, loads, at[:, 2], at[:, 3])
        places = pattern.places(rows, columns) if pattern else None
        if pattern is None or places is None:
            pattern = Pattern.of(len(volts) - 1, rows, columns)
            places = pattern.places(rows, columns)
        assert places is not None
        self.pattern: Pattern = pattern
        values = np.column_stack([np.bincount(places, part, len(pattern.keys)) for part in blocks.T]).astype(float)
        self._factors: kernel.Factors = (pattern.starts, pattern.diagonal, pattern.columns, values)
        kernel.factorise(self._factors)
        if source_a is not None:  # one Newton step solves the network with its loads linearised, which will do
            mismatch_a = loads.add_to_nodes(topology.currents_a(volts) - source_a * topology.live, at[:, 1])
            step_v = self.respond(np.arange(len(volts)), -mismatch_a)
            across_v, volts = loads.across(step_v), volts + step_v
            at[:, 0] += across_v
            at[:, 1] += at[:, 2] * across_v + at[:, 3] * across_v.conj()
        anchor = (pattern.order[loads.plus], pattern.order[loads.minus], at)
        self._fixed = (self._factors, (loads.breakpoints, loads.terms_va), anchor, pattern.order, volts)
        self._shift = np.zeros(len(loads), complex)

    def iterate(self, scales: Complexes, volts: Complexes) -> tuple[int, int]:
        """See `kernel.iterate`."""
        result = kernel.iterate(*self._fixed, scales, self._shift, volts, newton.TOLERANCE_PU, _MAX_ITERATIONS)
        if result[0] < len(scales):
            self._shift[:] = 0
        return result

    def respond(self, nodes: Ints, current_a: Complexes) -> Complexes:
        """The first-order change in every node's voltage when these currents are injected at these nodes."""
        x = np.zeros(len(self.pattern.order), complex)
        np.add.at(x, self.pattern.order[nodes], current_a)
        kernel.substitute(self._factors, x)
        x[-1] = 0
        return x[self.pattern.order]
