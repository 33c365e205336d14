"""Reads many voltages and currents off a solution in one compiled call."""

import math
from collections.abc import Iterable

import numpy as np

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.jit import compiled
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
        _multiply(*self._matrix, volts, out)
        return out


def differences(plus: Ints, minus: Ints, base_v: Floats | float = 1.0) -> list[Row]:
    weights = np.array([[1, -1]], complex)
    return [(np.array([a, b]), weights / base) for a, b, base in np.broadcast(plus, minus, base_v)]


class Envelope:
    """The lowest and highest per-unit voltage over the points that are energised."""

    def __init__(self, points: Points, energised_pu: float) -> None:
        self._arguments = (points.plus, points.minus, points.base_v**-2, energised_pu**2)

    def of(self, volts: Complexes) -> tuple[float, float]:
        return _extremes(volts, *self._arguments)


@compiled
def _multiply(starts: Ints, nodes: Ints, weights: Complexes, volts: Complexes, out: Complexes) -> None:
    for row in range(len(starts) - 1):
        total = 0j
        for at in range(starts[row], starts[row + 1]):
            total += weights[at] * volts[nodes[at]]
        out[row] = total


@compiled
def _extremes(volts: Complexes, plus: Ints, minus: Ints, weight: Floats, floor: float) -> tuple[float, float]:
    low, high = math.inf, 0.0
    for k in range(len(plus)):
        across = volts[plus[k]] - volts[minus[k]]
        squared = (across.real**2 + across.imag**2) * weight[k]
        if squared > floor:
            low, high = min(low, squared), max(high, squared)
    return math.sqrt(min(low, high)), math.sqrt(high)
