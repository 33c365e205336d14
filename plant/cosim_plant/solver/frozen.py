"""A Jacobian, factorised once and used for many solves."""

import numpy as np

from cosim_plant.arrays import Complexes, Ints
from cosim_plant.network.loads import LoadTable
from cosim_plant.network.topology import Topology
from cosim_plant.solver import kernel, load_lanes, newton
from cosim_plant.solver.ordering import Pattern

_MAX_ITERATIONS = 30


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
        if pattern is None or pattern.places(rows, columns) is None:
            pattern = Pattern.of(len(volts) - 1, rows, columns)
        self.pattern: Pattern = pattern
        values = pattern.gather(rows, columns, blocks)
        self._factors: kernel.Factors = (pattern.starts, pattern.diagonal, pattern.columns, values)
        kernel.factorise(self._factors, len(pattern.diagonal))
        if source_a is not None:  # one Newton step solves the network with its loads linearised, which will do
            mismatch_a = loads.add_to_nodes(topology.currents_a(volts) - source_a * topology.live, at[:, 1])
            step_v = self.respond(np.arange(len(volts)), -mismatch_a)
            across_v, volts = loads.across(step_v), volts + step_v
            at[:, 0] += across_v
            at[:, 1] += at[:, 2] * across_v + at[:, 3] * across_v.conj()
        self.anchor_v = volts
        ends = np.column_stack([pattern.order[loads.plus], pattern.order[loads.minus]])
        table = load_lanes.in_groups(load_lanes.table_of(loads, at))
        state = np.zeros((len(table), kernel.STATE_PARTS, table.shape[2]))
        self.given = (*self._factors, ends, table, pattern.order, volts, state)  # an iteration's first arguments

    def iterate(self, scale: Complexes, volts: Complexes) -> int:
        """See `kernel.iterate`."""
        return kernel.iterate(*self.given, scale, volts, newton.TOLERANCE_PU, _MAX_ITERATIONS)

    def respond(self, nodes: Ints, current_a: Complexes) -> Complexes:
        """The first-order change in every node's voltage when these currents are injected at these nodes."""
        x = np.zeros(len(self.pattern.order), complex)
        np.add.at(x, self.pattern.order[nodes], current_a)
        kernel.substitute(self._factors, x)
        x[-1] = 0
        return x[self.pattern.order]

    def responses(self, current_a: Complexes) -> Complexes:
        """See `PowerFlow.responses`."""
        kernel.substitute_rows(*self._factors, self.pattern.order, current_a)
        return current_a
