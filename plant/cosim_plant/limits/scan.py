"""The quick look that the plant takes at every step: is anything past its bounds, and how near is the worst?"""

import math

import numpy as np

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.jit import compiled
from cosim_plant.limits.bounds import Bounds
from cosim_plant.limits.gauges import Gauges
from cosim_plant.network.switch import DEAD_PU

FIGURES = LOWEST_PU, HIGHEST_PU, LOADING_PCT, PICKUP_PCT = range(4)


class Scan:
    """After `run`, `figures` has those of `FIGURES`, and then each protective device's current in % of its pick-up."""

    def __init__(self, gauges: Gauges, bounds: Bounds) -> None:
        matrix, points = gauges.matrix, gauges.points
        self.figures = np.zeros(len(FIGURES) + len(gauges.network.protection))
        figure = np.concatenate([np.full(gauges.rated_rows, LOADING_PCT), len(FIGURES) + gauges.device])
        most_share = np.where(gauges.is_pickup, np.inf, bounds.most_a / gauges.full_a)  # protection times itself
        weights = matrix.data / gauges.full_a.repeat(np.diff(matrix.indptr))
        self._rows = (matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), weights, most_share**2, figure)
        lowest = np.where(gauges.is_live, bounds.min_pu**2, -1.0)
        highest = np.where(gauges.is_live, bounds.max_pu**2, np.inf)
        nodes = (np.array([points.plus, points.minus]) % matrix.shape[1]).astype(np.uint32)
        self._points = (nodes[0], nodes[1], points.base_v**-2, lowest, highest)

    def run(self, volts: Complexes) -> bool:
        """Whether any loading or voltage is past its bounds."""
        return _scan(volts, *self._rows, *self._points, self.figures)


@compiled
def _scan(
    volts: Complexes,
    starts: Ints,
    nodes: Ints,
    weights: Complexes,
    most: Floats,
    figure: Ints,
    plus: Ints,
    minus: Ints,
    per_squared_v: Floats,
    lowest: Floats,
    highest: Floats,
    figures: Floats,
) -> bool:
    """Works in squares, so that only the figures need a root."""
    is_past = False
    figures[:] = 0.0
    for row in range(len(most)):
        total = 0j
        for at in range(starts[row], starts[row + 1]):
            total += weights[at] * volts[nodes[at]]
        squared = total.real**2 + total.imag**2
        is_past |= squared > most[row]
        if squared > figures[figure[row]]:
            figures[figure[row]] = squared
    for at in range(PICKUP_PCT + 1, len(figures)):
        figures[PICKUP_PCT] = max(figures[PICKUP_PCT], figures[at])
    for at in range(LOADING_PCT, len(figures)):
        figures[at] = 100 * math.sqrt(figures[at])
    low, high = math.inf, 0.0
    for point in range(len(plus)):
        across = volts[plus[point]] - volts[minus[point]]
        squared = (across.real**2 + across.imag**2) * per_squared_v[point]
        is_past |= (squared < lowest[point]) | (squared > highest[point])
        if squared > DEAD_PU**2:
            low, high = min(low, squared), max(high, squared)
    figures[LOWEST_PU] = math.sqrt(min(low, high))
    figures[HIGHEST_PU] = math.sqrt(high)
    return is_past
