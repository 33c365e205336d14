"""The numbers in the DER's limits."""

from typing import Any, NamedTuple, Self

import numpy as np

from cosim_agents.capability import Capability
from cosim_plant.arrays import Complexes, Floats


class Bounds(NamedTuple):
    """A `Capability` laid out as z is: arrays, or the parameters that stand for them."""

    unbidden: Any
    low: Any
    high: Any

    @classmethod
    def of(cls, capability: Capability) -> Self:
        def in_ratings(kva: Complexes) -> Floats:
            return np.asarray(np.concatenate([kva.real, kva.imag]) / np.tile(capability.rating_kva, 2))

        return cls(in_ratings(capability.unbidden_kva), in_ratings(capability.low_kva), in_ratings(capability.high_kva))

    @classmethod
    def parameters(cls, units: int) -> Self:
        import cvxpy as cp  # only a program that is being written needs it

        return cls(*(cp.Parameter(2 * units, name=name) for name in cls._fields))
