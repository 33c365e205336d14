"""The power flow that a run uses: a compiled iteration on a frozen Jacobian, with Newton-Raphson behind it."""

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from cosim_plant import kernel, newton
from cosim_plant.arrays import Complexes, Ints
from cosim_plant.element import Element
from cosim_plant.loads import Branches
from cosim_plant.network import Network
from cosim_plant.topology import Topology

_MAX_ITERATIONS = 30
_USUAL_ITERATIONS = 3
_REFACTOR_AFTER = 200  # iterations beyond the usual: about what a fresh factorisation costs


class PowerFlow:
    """One state of a network. Set `scale` or `replace` an element, then `solve`."""

    def __init__(self, network: Network, extra: Branches | None = None) -> None:
        self.network = network
        self.branches = network.loads if extra is None else network.loads + extra
        self.changed: dict[int, Element] = {}
        self.scale: Complexes = np.full(len(self.branches), 1 + 1j)  # the real part scales P, the imaginary part Q
        self.volts: Complexes = np.zeros(network.size + 1, complex)
        self._start_v = network.start_v
        self._topology: Topology | None = None
        self._jacobian: FrozenJacobian | None = None
        self._excess = 0

    @property
    def topology(self) -> Topology:
        if self._topology is None:
            self._topology = Topology.of(self.network, self.changed)
        return self._topology

    def element(self, index: int) -> Element:
        return self.changed.get(index, self.network.elements[index])

    def replace(self, index: int, element: Element) -> None:
        self.changed[index] = element
        self._topology = self._jacobian = None

    def follow(self, other: "PowerFlow") -> None:
        """Take on another flow's state, on the same network."""
        self.changed, self._topology, self._jacobian = dict(other.changed), other._topology, None
        self.scale[:], self._start_v = other.scale, other._start_v

    def solve(self) -> Complexes:
        """The node voltages to `newton.TOLERANCE_PU`, or `NoSolutionError`."""
        if self._jacobian is not None:
            volts = np.empty((1, len(self.volts)), complex)
            solved, iterations = self._jacobian.iterate(self.scale[None], volts)
            if solved:
                self.volts = self._start_v = np.asarray(volts[0])
                self._excess += max(0, iterations - _USUAL_ITERATIONS)
                if self._excess > _REFACTOR_AFTER:
                    self.linearise()
                return self.volts
        self.volts = self._start_v = self._newton(self.scale)
        self.linearise()
        return self.volts

    def solve_batch(self, scales: Complexes) -> Complexes:
        """The voltages for each row of `scales`. The flow's own state stays as it is."""
        if self._jacobian is None:
            self.solve()
        assert self._jacobian is not None
        scales = np.ascontiguousarray(scales, complex)
        volts = np.empty((len(scales), len(self.volts)), complex)
        done = 0
        while done < len(scales):
            done += self._jacobian.iterate(scales[done:], volts[done:])[0]
            if done < len(scales):
                volts[done] = self._newton(scales[done])
                done += 1
        return volts

    def linearise(self) -> "FrozenJacobian":
        """Factorise the Jacobian at the last solution."""
        self._jacobian = FrozenJacobian(self.topology, self.branches, self.scale, self.volts, self._jacobian)
        self._excess = 0
        return self._jacobian

    @property
    def jacobian(self) -> "FrozenJacobian":
        """The factors in use, which date from a solution at or near the last one."""
        return self._jacobian or self.linearise()

    def _newton(self, scale: Complexes) -> Complexes:
        start_v = self._start_v
        if start_v is not None and (self.topology.live & (start_v == 0)).any():
            start_v = None  # a section has just come alive
        return newton.solve(self.topology, self.network.source_a, self.branches, scale, start_v)


class FrozenJacobian:
    """The factorised Jacobian at one exact solution."""

    def __init__(
        self, topology: Topology, branches: Branches, scale: Complexes, volts: Complexes, like: "FrozenJacobian | None"
    ) -> None:
        size = len(volts) - 1
        law = (branches.limits, branches.terms_va)
        across_v = volts[branches.plus] - volts[branches.minus]
        at = kernel.linearise(law, scale, across_v, np.zeros(len(branches), np.int64), False)
        rows, columns, blocks = newton.jacobian(topology, branches, at[:, 2], at[:, 3])
        self._pattern: tuple[Ints, Ints, Ints, Ints, Ints] = like._pattern if like else _pattern(size, rows, columns)
        self._order, places, starts, diagonal, filled = self._pattern
        values = np.column_stack([np.bincount(places, part, len(filled)) for part in blocks.T]).astype(float)
        self._factors: kernel.Factors = (starts, diagonal, filled, values)
        kernel.factorise(self._factors)
        anchor = (self._order[branches.plus], self._order[branches.minus], at)
        self._fixed = (self._factors, law, anchor, self._order, volts)
        self._shift = np.zeros(len(branches), complex)

    def iterate(self, scales: Complexes, volts: Complexes) -> tuple[int, int]:
        result = kernel.iterate(*self._fixed, scales, self._shift, volts, newton.TOLERANCE_PU, _MAX_ITERATIONS)
        if result[0] < len(scales):
            self._shift[:] = 0
        return result

    def respond(self, nodes: Ints, current_a: Complexes) -> Complexes:
        """The first-order change in every node's voltage when these currents are injected at these nodes."""
        x = np.zeros(len(self._order), complex)
        np.add.at(x, self._order[nodes], current_a)
        kernel.substitute(self._factors, x)
        x[-1] = 0
        return x[self._order]


def _pattern(size: int, rows: Ints, columns: Ints) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """A minimum-degree order, each triplet's place in the filled matrix, and its row starts, diagonals and columns."""
    nodes = np.arange(size)
    # SuperLU finds the order and the fill from a graph Laplacian, whose entries can neither cancel nor need pivoting.
    weights = np.concatenate([np.full(2 * len(rows), -1.0), np.ones(2 * len(rows)), np.full(size, 1e-6)])
    first, second = np.concatenate([rows, columns] * 2 + [nodes]), np.concatenate([columns, rows, rows, columns, nodes])
    laplacian = csc_array((weights, (first, second)), shape=(size, size))
    lu = splu(laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options={"SymmetricMode": True})
    filled = csr_array(abs(lu.L) + abs(lu.U))
    filled.sort_indices()
    diagonal: Ints
    order = lu.perm_c.astype(np.int64)
    keys = nodes.repeat(np.diff(filled.indptr)) * size + filled.indices
    places, diagonal = (
        np.searchsorted(keys, order[rows] * size + order[columns]),
        np.searchsorted(keys, nodes * (size + 1)),
    )
    order, starts, diagonal, indices = (
        part.astype(np.uint32) for part in (np.append(order, size), filled.indptr, diagonal, filled.indices)
    )
    return order, places, starts, diagonal, indices
