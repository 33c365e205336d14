"""Places where a voltage is measured or a unit is connected."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cosim_plant.arrays import Complexes, Floats, Ints

PHASES = {"a": 1, "b": 2, "c": 3}
PAIRS = ("ab", "bc", "ca")


class Point(NamedTuple):
    """A phase to its neutral or to ground, or one phase to another."""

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
        if volts.ndim == 1:  # a plain index takes a third of the time
            return (volts[self.plus] - volts[self.minus]) / self.base_v
        return np.asarray((volts[..., self.plus] - volts[..., self.minus]) / self.base_v)
