"""`Bounds.breach` for a stack of states at once."""

from typing import NamedTuple, Self

import numpy as np

from cosim_plant.arrays import Floats, Ints
from cosim_plant.limits.bounds import Bounds, Breach
from cosim_plant.limits.gauges import Gauges, Reading

KINDS = NONE, VOLTAGE, OVERLOAD, TRIP = range(4)  # the later comes first
_SEVERE_PU = 0.1  # this far outside the band ranks with twice a limit on current: neither has any grace


class Breaches(NamedTuple):
    """The worst breach in each state."""

    kind: Ints
    place: Ints  # among the gauges' rows or, for a voltage, their points
    value: Floats  # in amperes or per unit
    limit: Floats

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(np.full(count, NONE), np.zeros(count, np.int64), np.zeros(count), np.ones(count))

    @classmethod
    def of(cls, bounds: Bounds, gauges: Gauges, reading: Reading) -> Self:
        """The reading has a row for each state, and so may the bounds."""
        found, states = cls.none(len(reading.current_a)), np.arange(len(reading.current_a))

        def note(kind: int, beyond: Floats, values: Floats, limits: Floats) -> None:
            """Where it is past the limit, the worst of this kind takes the place of what was found before."""
            if beyond.size:
                at = np.argmax(np.nan_to_num(beyond, nan=-1), axis=1)
                past = beyond[states, at] > 0
                worst = kind, at, values[states, at], np.broadcast_to(limits, beyond.shape)[states, at]
                for column, new in zip(found, worst, strict=True):
                    np.copyto(column, new, where=past)

        under_pu, over_pu = bounds.min_pu - reading.low_pu, reading.high_pu - bounds.max_pu
        is_low = under_pu >= over_pu
        values_pu = np.where(is_low, reading.low_pu, reading.high_pu)
        note(VOLTAGE, np.fmax(under_pu, over_pu), values_pu, np.where(is_low, bounds.min_pu, bounds.max_pu))
        # Rounded, or else among conductors in series the last digit would pick the one to name.
        beyond = (reading.current_a / bounds.most_a - 1).round(9)
        note(OVERLOAD, beyond, reading.current_a, bounds.most_a)
        note(TRIP, beyond * gauges.is_pickup, reading.current_a, bounds.most_a)
        return found

    def among(self, rows: Ints, points: Ints) -> Self:
        """For breaches of `gauges.only(rows, points)`: the same with their places among all."""
        place = self.place.copy()
        for chosen, places in ((self.kind == VOLTAGE, points), (self.kind > VOLTAGE, rows)):
            place[chosen] = places[self.place[chosen]]
        return self._replace(place=place)

    @property
    def severity(self) -> Floats:
        """How far past its limit each is, on one scale for all kinds."""
        beyond = np.abs(self.value - self.limit) / np.where(self.kind == VOLTAGE, _SEVERE_PU, self.limit)
        return np.where(self.kind == NONE, 0.0, beyond)

    def one(self, gauges: Gauges, state: int) -> Breach | None:
        kind, at, value, limit = int(self.kind[state]), int(self.place[state]), self.value[state], self.limit[state]
        if kind == NONE:
            return None
        if kind == VOLTAGE:
            return Breach("voltage", gauges.points.each[at].name, float(value), float(limit), "pu")
        shown, unit = gauges.in_own_unit(at, value)
        return Breach(
            "trip" if kind == TRIP else "overload", gauges.name(at), shown, gauges.in_own_unit(at, limit)[0], unit
        )
