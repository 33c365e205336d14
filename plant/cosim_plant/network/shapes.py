"""Load shapes: what each load, generator and inverter does as the hours pass."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Protocol, Self

import numpy as np

from cosim_plant.arrays import Bools, Complexes, Floats, Ints


class Schedule(Protocol):
    """A multiplier for every time. Its real part scales P, and its imaginary part Q."""

    @property
    def length_h(self) -> float: ...

    def at(self, hours: Floats) -> Complexes: ...


@dataclass(frozen=True, eq=False)
class Shape:
    """A series that repeats. As in OpenDSS, its first point stands one interval after hour zero."""

    values: Complexes
    interval_h: float = 1.0
    times_h: Floats | None = None  # of each point, where they are unevenly spaced
    holds: bool = False  # a point lasts until the next; else the nearest counts, or uneven points are joined by lines

    @property
    def length_h(self) -> float:
        return len(self.values) * self.interval_h if self.times_h is None else float(self.times_h[-1])

    def at(self, hours: Floats) -> Complexes:
        if self.times_h is None:
            points = (np.floor if self.holds else np.round)(hours / self.interval_h).astype(np.int64)
            return self.values[(points - 1) % len(self.values)]
        hours = np.where(hours > self.length_h, hours % self.length_h, hours)
        if self.holds:
            return self.values[np.searchsorted(self.times_h, hours + 1e-5) - 1]
        return np.asarray(np.interp(hours, np.r_[-1e-12, self.times_h], np.r_[self.values[-1], self.values]))


STEADY = Shape(np.array([1 + 1j]), interval_h=1.0)


@dataclass(frozen=True)
class Demand:
    """A load's or a generator's own use of a shape."""

    shape: Shape
    kvar_per_kw: float = 0.0  # where the shape is in kW and gives no kvar
    holds_kvar: bool = False

    @property
    def length_h(self) -> float:
        return self.shape.length_h

    def at(self, hours: Floats) -> Complexes:
        values = self.shape.at(hours)
        reactive = np.where(values.imag == 0, self.kvar_per_kw * values.real, values.imag)
        return np.asarray(values.real + 1j * (1.0 if self.holds_kvar else reactive))


@dataclass(frozen=True)
class Shapes:
    """The schedule that each row of a network's load table follows."""

    schedules: tuple[Schedule, ...]  # the first is `STEADY`
    column: Ints  # each row's place in `schedules`
    terms_va: Complexes  # each row's law at a multiplier of one, which for a shape in kW is one kW and one kvar
    warnings: tuple[str, ...] = ()  # these matter only where the shapes are played
    problem: str | None = None  # why they cannot be

    @classmethod
    def none(cls, terms_va: Complexes) -> Self:
        return cls((STEADY,), np.zeros(len(terms_va), np.int64), terms_va)

    @property
    def hours(self) -> int:
        """The length of the longest."""
        return max(ceil(schedule.length_h - 1e-6) for schedule in self.schedules)

    def at(self, hours: Floats) -> Complexes:
        """The multipliers: `hour × schedule`."""
        return np.column_stack([schedule.at(hours) for schedule in self.schedules])

    def with_steady(self, terms_va: Complexes) -> Self:
        """With more rows, on the first schedule."""
        column = np.append(self.column, np.zeros(len(terms_va), np.int64))
        return replace(self, column=column, terms_va=np.concatenate([self.terms_va, terms_va]))

    def serving(self, rows: Bools, schedule: Schedule) -> Self:
        """With these rows on one more schedule."""
        column = np.where(rows, len(self.schedules), self.column)
        return replace(self, schedules=(*self.schedules, schedule), column=column)
