"""What the OPF is asked for, and the shape of program that this needs."""

from enum import Enum, auto
from typing import NamedTuple

from cosim_plant.arrays import Floats
from cosim_plant.linear import Affine


class Aim(Enum):
    SQUARES = auto()  # the paper's: least squared error plus effort
    WORST = auto()  # least worst error, which is what a relay looks at, plus effort
    SIZE = auto()  # the least multiple of the ratings that brings every error within 1


class Goal(NamedTuple):
    aim: Aim
    error: Affine
    effort: Floats  # weight on each unit's |z|
    paired: bool = False  # the errors are real parts then imaginary parts, to be judged by magnitude


class Shape(NamedTuple):
    """All that a program depends on, but for its parameters' values."""

    aim: Aim
    paired: bool
    units: int
    errors: int
    rows: int
    balanced: tuple[tuple[int, int], ...] | None  # the span of each balanced DER's units. None if the DER are ideal
