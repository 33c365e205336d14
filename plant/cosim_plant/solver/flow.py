"""The power flow that a run uses: a compiled iteration on a frozen Jacobian, with Newton-Raphson behind it."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from cosim_plant.arrays import Complexes, Ints
from cosim_plant.errors import NoSolutionError
from cosim_plant.network.element import Element
from cosim_plant.network.loads import LoadTable
from cosim_plant.network.model import Network
from cosim_plant.network.topology import Topology
from cosim_plant.solver import newton

if TYPE_CHECKING:
    from cosim_plant.solver.frozen import FrozenJacobian
    from cosim_plant.solver.ordering import Pattern

_USUAL_ITERATIONS = 3
_REFACTOR_AFTER = 200  # iterations beyond the usual: about what a fresh factorisation costs
_MANY_CASES = 1000  # enough to repay a batch's own ordering and factorisation
_NODES_AT_ONCE = 50_000


class PowerFlow:
    """One state of a network. Set `scale` or `replace` an element, then `solve`."""

    def __init__(self, network: Network, extra: LoadTable | None = None) -> None:
        self.network = network
        self.loads = network.loads if extra is None else network.loads + extra
        self.changed: dict[int, Element] = {}
        self.scale: Complexes = np.full(len(self.loads), 1 + 1j)  # the real part scales P, the imaginary part Q
        self.volts: Complexes = np.zeros(network.size + 1, complex)
        self._start_v = network.start_v
        self._topology: Topology | None = None
        self._jacobian: FrozenJacobian | None = None
        self._pattern: Pattern | None = None
        self._excess = 0

    @property
    def topology(self) -> Topology:
        if self._topology is None:
            self._topology = Topology.of(self.network, self.changed)
        return self._topology

    def element(self, index: int) -> Element:
        return self.changed.get(index, self.network.elements[index])

    def current_row(self, index: int, conductors: Ints) -> tuple[Ints, Complexes]:
        """Nodes and weights that give the currents into these conductors of an element, counted over all terminals."""
        element = self.element(index)
        return element.nodes.ravel(), element.admittance_s()[conductors]

    def replace(self, index: int, element: Element) -> None:
        self.changed[index] = element
        self._topology = self._jacobian = None

    def follow(self, other: "PowerFlow") -> None:
        """Take on another flow's state, on the same network."""
        self.changed, self._topology, self._jacobian = dict(other.changed), other._topology, None
        self.scale[:], self._start_v, self._pattern = other.scale, other._start_v, other._pattern
        self.volts = other.volts

    def borrow_ordering(self, other: "PowerFlow") -> None:
        """Spare the search for an order of elimination, if the other flow's suits this one too."""
        self._pattern = other._pattern

    def solve(self) -> Complexes:
        """The node voltages to `newton.TOLERANCE_PU`, or `NoSolutionError`."""
        if self._jacobian is None and (start_v := self._warm_start()) is not None:
            self._freeze(start_v, self.network.source_a)
        if self._jacobian is not None:
            volts = np.empty(len(self.volts), complex)
            if iterations := self._jacobian.iterate(self.scale, volts):
                self.volts = self._start_v = volts
                if iterations > _USUAL_ITERATIONS:
                    self._excess += iterations - _USUAL_ITERATIONS
                    if self._excess > _REFACTOR_AFTER:
                        self.linearise()
                return volts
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
        unsolved = self._side_by_side(scales, volts) if len(scales) >= _MANY_CASES else range(len(scales))
        for case in unsolved:
            if not self._jacobian.iterate(scales[case], volts[case]):
                volts[case] = self._newton(scales[case])
        return volts

    def _side_by_side(self, scales: Complexes, volts: Complexes) -> Iterator[int]:
        """Solve into `volts`, in pieces that fit the processor's cache. Yields the cases that are left."""
        from cosim_plant.solver.batch import Batch, Cases  # a single flow need not wait for this
        from cosim_plant.solver.lanes import WIDTH

        mean, mean_v = scales.mean(axis=0), np.empty(len(self.volts), complex)
        if not self.jacobian.iterate(mean, mean_v):
            yield from range(len(scales))
            return
        batch = Batch(self.topology, self.network.source_a, self.loads, mean, mean_v)
        columns, count = np.arange(len(self.loads)), WIDTH * max(1, _NODES_AT_ONCE // len(self.volts) // WIDTH)
        for first in range(0, len(scales), count):
            solutions = batch.solve(Cases.cold(scales[first : first + count], columns))
            solutions.write_to(volts[first : first + count])
            yield from (first + np.flatnonzero(~solutions.solved)).tolist()

    def responses(self, current_a: Complexes) -> Complexes:
        """Turn each row of currents into the nodes, in place, into the first-order change in their voltages."""
        return self.jacobian.responses(current_a)

    def linearise(self) -> "FrozenJacobian":
        """Factorise the Jacobian at the last solution."""
        return self._freeze(self.volts)

    def _freeze(self, volts: Complexes, source_a: Complexes | None = None) -> "FrozenJacobian":
        from cosim_plant.solver.frozen import FrozenJacobian  # this loads the compiler

        self._jacobian = FrozenJacobian(self.topology, self.loads, self.scale, volts, self._pattern, source_a)
        self._pattern, self._excess = self._jacobian.pattern, 0
        return self._jacobian

    @property
    def jacobian(self) -> "FrozenJacobian":
        """The factors in use, which date from a solution at or near the last one."""
        return self._jacobian or self.linearise()

    def _warm_start(self) -> Complexes | None:
        """The last solution, unless a section has come alive since."""
        live = self.topology.live
        if self._start_v is None or (self._start_v[:-1] == 0)[live[:-1] & self.network.is_phase].any():
            return None
        return self._start_v * live

    def _newton(self, scale: Complexes) -> Complexes:
        return newton.solve(self.topology, self.network.source_a, self.loads, scale, self._warm_start())


class OneOffFlow(PowerFlow):
    """For a few solves, which together take less time than the compiler takes to load."""

    def solve(self) -> Complexes:
        given = self.topology, self.network.source_a, self.loads, self.scale, self._warm_start()
        with suppress(NoSolutionError):
            self.volts = self._start_v = newton.solve(*given, thrifty=True)
            return self.volts
        return super().solve()  # only the full method may say that there is no solution

    def responses(self, current_a: Complexes) -> Complexes:
        return newton.responses(self.topology, self.loads, self.scale, self.volts, current_a)
