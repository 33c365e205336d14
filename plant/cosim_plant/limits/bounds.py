"""The limits as a figure for every row and point, and the worst way in which a state passes them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cosim_plant.arrays import Floats
from cosim_plant.limits.gauges import Gauges, Reading
from cosim_plant.limits.settings import Harm, Limits

FURTHER_SHARE = 0.05  # of its rating: how much further what starts past its limit may go
FURTHER_PU = 0.01
_NO_GRACE_MULTIPLE = 2.0
_NO_GRACE_PU = 0.1


@dataclass(frozen=True)
class Breach:
    """A figure that is past its limit."""

    kind: Harm
    element: str
    value: float
    limit: float
    unit: str


@dataclass(frozen=True)
class Bounds:
    """The most that each of a `Gauges`'s rows may carry, and the band of each of its points.

    From a stack of starts, `of` gives a stack of bounds.
    """

    most_a: Floats
    min_pu: Floats
    max_pu: Floats

    @classmethod
    def stated(cls, limits: Limits, gauges: Gauges) -> Self:
        """With no allowance for how the run starts."""
        most_a = gauges.full_a * np.where(gauges.is_pickup, 1, limits.loading_pct / 100)
        count = len(gauges.points)
        return cls(most_a, np.full(count, limits.min_voltage_pu), np.full(count, limits.max_voltage_pu))

    @classmethod
    def of(cls, limits: Limits, gauges: Gauges, start: Reading) -> Self:
        """What starts past a limit may go a little further. A pick-up has no such allowance."""
        stated = cls.stated(limits, gauges)
        share = worst_of_element(gauges, start.current_a / gauges.full_a)
        starts_over = ~gauges.is_pickup & (share * gauges.full_a > stated.most_a)
        return cls(
            np.where(starts_over, (share + FURTHER_SHARE) * gauges.full_a, stated.most_a),
            np.where(start.low_pu < stated.min_pu, start.low_pu - FURTHER_PU, stated.min_pu),
            np.where(start.high_pu > stated.max_pu, start.high_pu + FURTHER_PU, stated.max_pu),
        )

    def during_grace(self, limits: Limits, gauges: Gauges) -> Self:
        """The wider bounds that may not be passed however briefly."""
        stated = self.stated(limits, gauges)
        return replace(
            self,
            most_a=np.where(gauges.is_pickup, self.most_a, np.maximum(self.most_a, _NO_GRACE_MULTIPLE * stated.most_a)),
            min_pu=np.minimum(self.min_pu, stated.min_pu - _NO_GRACE_PU),
            max_pu=np.maximum(self.max_pu, stated.max_pu + _NO_GRACE_PU),
        )

    def breach(self, gauges: Gauges, reading: Reading, shown: Reading | None = None) -> Breach | None:
        """A pick-up comes first, then loading, then voltage. `shown` has the figures, if `reading` holds a margin."""
        shown = shown or reading
        share = reading.current_a / self.most_a
        kinds: tuple[tuple[Harm, Floats], ...] = (("trip", share * gauges.is_pickup), ("overload", share))
        for kind, shares in kinds:
            if shares.max(initial=0) > 1:
                row = int(np.argmax(shares))
                value, unit = gauges.in_own_unit(row, shown.current_a[row])
                return Breach(kind, gauges.name(row), value, gauges.in_own_unit(row, self.most_a[row])[0], unit)
        if not np.count_nonzero((reading.low_pu < self.min_pu) | (reading.high_pu > self.max_pu)):
            return None
        beyond_pu = np.nan_to_num([self.min_pu - reading.low_pu, reading.high_pu - self.max_pu], nan=-1)
        is_high, at = np.unravel_index(np.argmax(beyond_pu), beyond_pu.shape)
        value_pu, limit_pu = (shown.high_pu, self.max_pu) if is_high else (shown.low_pu, self.min_pu)
        return Breach("voltage", gauges.points.each[at].name, float(value_pu[at]), float(limit_pu[at]), "pu")


def worst_of_element(gauges: Gauges, values: Floats) -> Floats:
    """For each rated row, the largest of its element's. Other rows keep their own."""
    count = gauges.rated_rows
    firsts = np.flatnonzero(np.diff(gauges.element[:count], prepend=-1))  # an element's rows stand together
    largest = np.maximum.reduceat(values[..., :count], firsts, axis=-1)
    return np.concatenate([largest.repeat(np.diff(firsts, append=count), axis=-1), values[..., count:]], axis=-1)
