"""Places where a voltage is measured or a unit is connected, and the two sides of a switch."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cosim_plant.arrays import Complexes, Floats, Ints

PHASES = {"a": 1, "b": 2, "c": 3}
PAIRS = ("ab", "bc", "ca")


class Point(NamedTuple):
    """A phase to ground, or one phase to another."""

    bus: str
    phase: str
    plus: int
    minus: int
    base_v: float

    @property
    def name(self) -> str:
        return f"{self.bus}.{self.phase}"


@dataclass(frozen=True)
class Points:
    """A row of points, with their columns as arrays."""

    each: tuple[Point, ...]
    plus: Ints
    minus: Ints
    base_v: Floats

    @classmethod
    def of(cls, points: Iterable[Point]) -> Self:
        each = tuple(points)
        plus, minus = (np.array([point[column] for point in each], np.int64) for column in (2, 3))
        return cls(each, plus, minus, np.array([point.base_v for point in each], float))

    def __len__(self) -> int:
        return len(self.each)

    def __add__(self, other: Self) -> Self:
        columns = (np.concatenate([getattr(self, key), getattr(other, key)]) for key in ("plus", "minus", "base_v"))
        return type(self)(self.each + other.each, *columns)

    def pu(self, volts: Complexes) -> Complexes:
        return np.asarray((volts[..., self.plus] - volts[..., self.minus]) / self.base_v)


@dataclass(frozen=True)
class Switch:
    """A line used as a switch. Its gap is side1 minus side2, and its current flows in at bus1."""

    name: str
    element: int
    bus1: str
    bus2: str
    side1: Points
    side2: Points
    conductors: Ints  # the line's conductors that move, in phase order
    current_phases: tuple[str, ...]

    @property
    def level_mismatch(self) -> str | None:
        first_v, second_v = self.side1.base_v[0], self.side2.base_v[0]
        if abs(first_v / second_v - 1) <= 0.001:
            return None
        return f"the sides of '{self.name}' are at different levels: {first_v:.0f} V and {second_v:.0f} V"

    @property
    def phases(self) -> tuple[str, ...]:
        return tuple(point.phase for point in self.side1.each)


WRONG_PHASE_DEG = 25.0  # short of the 30° of a delta-wye transformer
WRONG_PHASE = "they are on different phases, or behind transformers of different connection, and no DER can mend that"
LIVE_PU, DEAD_PU = 0.8, 0.2  # as on a synchro-check relay


def gap(side1_pu: Complexes, side2_pu: Complexes) -> tuple[Floats, Floats]:
    """The differences in magnitude, in per unit, and in angle, in degrees."""
    return np.abs(side1_pu) - np.abs(side2_pu), np.angle(side1_pu * side2_pu.conj(), deg=True)


def is_dead(side_pu: Complexes) -> bool:
    return bool(np.abs(side_pu).max() < DEAD_PU)
