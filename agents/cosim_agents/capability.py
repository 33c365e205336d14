"""What the DER can do. Every setpoint is a change from what a unit gives unbidden, so zero is always "released"."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Literal, Self

import numpy as np

from cosim_plant.arrays import Bools, Complexes, Floats
from cosim_plant.network.resources import Battery

Kind = Literal["ideal", "storage", "solar", "var"]


def within(kva: Complexes, rating_kva: Floats | float) -> Complexes:
    """The same direction, no longer than the rating."""
    return np.asarray(kva * (rating_kva / np.maximum(np.abs(kva), rating_kva)))


@dataclass(frozen=True)
class DerLimits:
    """One DER. Powers are for each phase, and positive into the grid; the ranges are of its whole output."""

    name: str  # its element, or else where it is
    kind: Kind
    phases: int
    kva: float
    kw_range: tuple[float, float]
    kvar_range: tuple[float, float]
    unbidden_kva: complex = 0j
    balanced: bool = False
    battery: Battery | None = None

    @property
    def low_kva(self) -> complex:
        return complex(self.kw_range[0], self.kvar_range[0]) - self.unbidden_kva

    @property
    def high_kva(self) -> complex:
        return complex(self.kw_range[1], self.kvar_range[1]) - self.unbidden_kva

    def nearest(self, kva: Complexes) -> Complexes:
        """What it makes of these setpoints: equal if they must be, within its ranges, and then within its kVA."""
        if self.balanced:
            kva = np.full_like(kva, kva.mean())
        if self.kind == "ideal":
            return within(kva, self.kva)
        least_kva = self.in_range(np.zeros_like(kva))
        start, step = self.unbidden_kva + least_kva, self.in_range(kva) - least_kva
        # The larger root of |start + share·step| = kva.
        along, squared = (start * step.conj()).real, np.maximum(np.abs(step) ** 2, 1e-30)
        room = np.maximum(self.kva**2 - np.abs(start) ** 2, 0)
        share = (np.sqrt(along**2 + squared * room) - along) / squared
        return np.asarray(least_kva + np.minimum(share, 1) * step)

    def in_range(self, kva: Complexes) -> Complexes:
        low, high = self.low_kva, self.high_kva
        return np.asarray(kva.real.clip(low.real, high.real) + 1j * kva.imag.clip(low.imag, high.imag))

    def drain_kw(self, kva: Complexes) -> float:
        """How fast its battery empties at this change in output."""
        return self.battery.drain_kw(float((self.unbidden_kva + kva).real.sum())) if self.battery else 0.0

    def held_for(self, duration_s: float, used_kwh: float) -> Self:
        """With no more kW than its battery can give, or take, for that long."""
        if self.battery is None:
            return self
        low_kw, high_kw = (kw / self.phases for kw in self.battery.kw_range(duration_s, used_kwh))
        return replace(self, kw_range=(max(self.kw_range[0], low_kw), min(self.kw_range[1], high_kw)))

    def spent_within(self, duration_s: float) -> complex:
        """The change once its battery stops, if it is running and at full power would stop in that time. Else zero."""
        if self.battery is None:
            return 0j
        held, drain_kw = self.held_for(duration_s, 0.0), self.drain_kw(np.zeros(self.phases, complex))
        may_empty = drain_kw > 0 and held.kw_range[1] < self.kw_range[1]
        may_fill = drain_kw < 0 and held.kw_range[0] > self.kw_range[0]
        idle_kw = -self.battery.idling_kw / self.phases
        return complex(idle_kw - self.unbidden_kva.real) if may_empty or may_fill else 0j


@dataclass(frozen=True)
class Capability:
    """All the DER, with an entry for each phase: |unbidden + change| ≤ rating, and low ≤ change ≤ high."""

    ders: tuple[DerLimits, ...]

    @cached_property
    def units(self) -> tuple[slice, ...]:
        """Each DER's phases."""
        return tuple(slice(*ends) for ends in pairwise(accumulate((der.phases for der in self.ders), initial=0)))

    @cached_property
    def _of_unit(self) -> list[DerLimits]:
        return [der for der in self.ders for _ in range(der.phases)]

    @cached_property
    def rating_kva(self) -> Floats:
        return np.array([der.kva for der in self._of_unit], float)

    @cached_property
    def unbidden_kva(self) -> Complexes:
        return np.array([der.unbidden_kva for der in self._of_unit], complex)

    @cached_property
    def low_kva(self) -> Complexes:
        """The least change in kW, plus j times the least in kvar."""
        return np.array([der.low_kva for der in self._of_unit], complex)

    @cached_property
    def high_kva(self) -> Complexes:
        return np.array([der.high_kva for der in self._of_unit], complex)

    @cached_property
    def curtails(self) -> Bools:
        return np.array([der.kind == "solar" for der in self._of_unit], bool)

    @cached_property
    def is_storage(self) -> Bools:
        return np.array([der.kind == "storage" for der in self._of_unit], bool)

    @cached_property
    def balanced(self) -> tuple[slice, ...]:
        """The groups of phases that must be equal."""
        return tuple(units for der, units in zip(self.ders, self.units, strict=True) if der.balanced and der.phases > 1)

    @cached_property
    def is_ideal(self) -> bool:
        """Whether the ratings are the only limits."""
        return not self.balanced and all(der.kind == "ideal" for der in self.ders)

    def nearest(self, kva: Complexes) -> Complexes:
        if self.is_ideal:
            return within(kva, self.rating_kva)
        return np.concatenate([der.nearest(kva[units]) for der, units in zip(self.ders, self.units, strict=True)])

    def drain_kw(self, kva: Complexes) -> Floats:
        """For each DER."""
        return np.array([der.drain_kw(kva[units]) for der, units in zip(self.ders, self.units, strict=True)])

    def held_for(self, duration_s: float, used_kwh: Sequence[float] | Floats) -> Self:
        """What can be held for that long, once each DER has drawn this much from its battery."""
        if not self.is_storage.any():
            return self
        return type(self)(tuple(der.held_for(duration_s, kwh) for der, kwh in zip(self.ders, used_kwh, strict=True)))

    def spent_within(self, duration_s: float) -> Complexes:
        return np.array([der.spent_within(duration_s) for der in self._of_unit], complex)
