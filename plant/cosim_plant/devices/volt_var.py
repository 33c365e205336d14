"""Volt-var curves, for many units at once."""

from collections.abc import Sequence

import numpy as np

from cosim_plant.arrays import Floats
from cosim_plant.network.points import Points

Curve = Sequence[tuple[float, float]]  # per-unit voltage, share of the rating injected

PAPER: Curve = ((0.95, 1.0), (1.05, -1.0))
# IEEE 1547-2018 categories A and B, with their peaks as the rating, and their response times in seconds.
STANDARD: dict[str, tuple[Curve, float]] = {
    "ieee1547a": (((0.90, 1.0), (1.00, 0.0), (1.10, -1.0)), 10.0),
    "ieee1547b": (((0.92, 1.0), (0.98, 0.0), (1.02, 0.0), (1.08, -1.0)), 5.0),
}
_CEASE_PU = 0.3  # an inverter does not energise a dead line


class VoltVar:
    """One piecewise-linear curve for each point, flat beyond its ends."""

    def __init__(self, points: Points, rating_kvar: Sequence[float] = (), curves: Sequence[Curve] = ()) -> None:
        self.points, self.rating_kvar = points, np.array(rating_kvar, float)
        segments = max(map(len, curves), default=2) - 1
        self._from_pu, self._to_pu, self._slope = np.zeros((3, segments, len(points)))
        self._first_kvar = self.rating_kvar * [curve[0][1] for curve in curves]
        for unit, curve in enumerate(curves):
            v_pu, share = np.array(curve).T
            used = slice(len(curve) - 1), unit
            self._from_pu[used], self._to_pu[used] = v_pu[:-1], v_pu[1:]
            self._slope[used] = self.rating_kvar[unit] * np.diff(share) / np.diff(v_pu)

    @property
    def steepest_kvar_per_pu(self) -> Floats:
        return np.asarray(np.abs(self._slope).max(axis=0))

    def kvar(self, v_pu: Floats) -> Floats:
        along_pu = np.minimum(np.maximum(v_pu, self._from_pu), self._to_pu) - self._from_pu
        kvar: Floats = (self._first_kvar + np.add.reduce(self._slope * along_pu)) * (v_pu > _CEASE_PU)
        return kvar

    def kvar_per_pu(self, v_pu: Floats) -> Floats:
        """The slope of the segment that each voltage is on."""
        return np.asarray(
            (self._slope * ((self._from_pu <= v_pu) & (v_pu < self._to_pu))).sum(axis=0) * (v_pu > _CEASE_PU)
        )
