"""The loads' own random drift."""

from collections.abc import Iterator
from math import exp, sqrt

import numpy as np

from cosim_plant.arrays import Floats
from cosim_plant.network.loads import LoadTable
from cosim_plant.random_streams import stream


def wander(loads: LoadTable, seed: int, deviation: float, step_share: float) -> Iterator[Floats]:
    """Each step's multiplier for every load: one stationary Ornstein-Uhlenbeck process for each load.

    `step_share` is the step over the time constant.
    """
    names, owner = np.unique(np.array(loads.names, str), return_inverse=True)
    random, keep = stream(seed, "loads"), exp(-step_share)
    keeps = np.full(len(names), keep)  # which spares a conversion a step
    level = deviation * random.standard_normal(len(names))
    while True:
        block = random.standard_normal((max(1, min(256, 20_000 // (len(names) + 1))), len(names)))
        block *= deviation * sqrt(1 - keep**2)
        for row in block:
            row += level * keeps
            level = row
        yield from 1 + block[:, owner] * loads.varies
