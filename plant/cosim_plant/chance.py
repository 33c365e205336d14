"""Random streams, and the loads' wander."""

import hashlib
from collections.abc import Iterator
from math import exp, sqrt

import numpy as np

from cosim_plant.arrays import Floats
from cosim_plant.loads import Branches


def stream(seed: int, name: str) -> np.random.Generator:
    """The stream of one source of chance. It depends on nothing else, so adding a source leaves the others alone."""
    return np.random.default_rng(int.from_bytes(hashlib.sha256(f"{seed}:{name}".encode()).digest()))


def wander(loads: Branches, seed: int, deviation: float, step_share: float) -> Iterator[Floats]:
    """Each step's multiplier for every branch: one stationary Ornstein-Uhlenbeck process for each load.

    `step_share` is the step over the time constant.
    """
    names, owner = np.unique(np.array(loads.names, str), return_inverse=True)
    random, keep = stream(seed, "loads"), exp(-step_share)
    level = deviation * random.standard_normal(len(names))
    while True:
        block = random.standard_normal((max(1, min(256, 20_000 // (len(names) + 1))), len(names)))
        block *= deviation * sqrt(1 - keep**2)
        for row in block:
            level *= keep
            level += row
            row[:] = level
        yield from 1 + block[:, owner] * loads.varies
