"""The compiled loops of `probe`."""

import math

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.jit import compiled


@compiled
def multiply(starts: Ints, nodes: Ints, weights: Complexes, volts: Complexes, out: Complexes) -> None:
    for row in range(len(starts) - 1):
        total = 0j
        for at in range(starts[row], starts[row + 1]):
            total += weights[at] * volts[nodes[at]]
        out[row] = total


@compiled
def extremes(volts: Complexes, plus: Ints, minus: Ints, weight: Floats, floor: float) -> tuple[float, float]:
    low, high = math.inf, 0.0
    for k in range(len(plus)):
        across = volts[plus[k]] - volts[minus[k]]
        squared = (across.real**2 + across.imag**2) * weight[k]
        if squared > floor:
            low, high = min(low, squared), max(high, squared)
    return math.sqrt(min(low, high)), math.sqrt(high)
