"""Reads many voltages and currents off a solution in one compiled call."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.network.points import Points

Row = tuple[Ints, Complexes]  # nodes, and a row of weights on them for each reading


class Probe:
    def __init__(self, rows: Iterable[Row]) -> None:
        nodes: list[Ints] = [np.empty(0, np.int64)]
        weights, starts = [np.empty(0, complex)], [0]
        for at, block in rows:
            for row in block:
                nodes.append(at)
                weights.append(row)
                starts.append(starts[-1] + len(at))
        self._matrix = (np.array(starts), np.concatenate(nodes), np.concatenate(weights))
        self._size = len(starts) - 1

    def read(self, volts: Complexes) -> Complexes:
        out = np.empty(self._size, complex)
        self._multiply(*self._matrix, volts, out)
        return out

    def read_once(self, volts: Complexes) -> Complexes:
        """The same, without loading the compiler."""
        starts, nodes, weights = self._matrix
        out = np.zeros(self._size, complex)
        np.add.at(out, np.arange(self._size).repeat(np.diff(starts)), weights * volts[nodes])
        return out

    @cached_property
    def _multiply(self) -> Callable[[Ints, Ints, Complexes, Complexes, Complexes], None]:
        from cosim_plant.solver.probe_kernel import multiply

        return multiply


def differences(plus: Ints, minus: Ints, base_v: Floats | float = 1.0) -> list[Row]:
    weights = np.array([[1, -1]], complex)
    return [(np.array([a, b]), weights / base) for a, b, base in np.broadcast(plus, minus, base_v)]


class Envelope:
    """The lowest and highest per-unit voltage over the points that are energised."""

    def __init__(self, points: Points, energised_pu: float) -> None:
        from cosim_plant.solver.probe_kernel import extremes

        self._extremes = extremes
        self._arguments = (points.plus, points.minus, points.base_v**-2, energised_pu**2)

    def of(self, volts: Complexes) -> tuple[float, float]:
        return self._extremes(volts, *self._arguments)
