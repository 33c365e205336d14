"""The loop that a close would make, as the controller's model has it. It is a setting for the relay."""

import numpy as np
from msgspec import Struct

from cosim_plant.arrays import Complexes


class Loop(Struct, frozen=True, array_like=True):
    impedance_ohm: Complexes  # the matrix across the switch's phases, row after row
    unseen_a: float  # how far the model's exact closing current passes what that impedance gives

    def is_same_as(self, other: "Loop") -> bool:
        return self.unseen_a == other.unseen_a and np.array_equal(self.impedance_ohm, other.impedance_ohm)
