"""What an operation requires of the controls, as rows of one kind: `|value + slope @ (x − x0)| ≤ limit`."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from cosim_agents.controller.checks.harm import HarmJudge
from cosim_agents.controller.effort.slopes import Slopes
from cosim_agents.controller.settings import ControllerSettings
from cosim_plant.arrays import Bools, Complexes, Floats, Ints
from cosim_plant.limits.gauges import Reading

_AIM_MARGINS = 1.8  # times the checks' own, so that what is aimed at passes them with room to spare
_VOLTAGE_SCALE_PU = 0.1  # as far past a voltage limit as twice a current's: neither has any grace
_PICKUP_WEIGHT = 3.0
_BAND_WEIGHT = 10.0
_BAND_LEEWAY_PU = 1e-3  # without it, one far-off node that is outside the band could veto every move


@dataclass(frozen=True)
class Rows:
    """Each is scaled so that an excess of 1 is about as bad as any other's."""

    value: Complexes
    slope: Complexes  # row × control
    limit: Floats
    weight: Floats  # of an excess, where not all can be met

    @classmethod
    def of(
        cls,
        value: Complexes | Floats,
        slope: Complexes | Floats,
        limit: Floats | float,
        scale: Floats | float,
        weight: Floats | float = 1.0,
    ) -> Self:
        """`slope` is control × row. Rows with no limit, or no value, are left out."""
        limit, scale, weight = (np.broadcast_to(each, value.shape) for each in (limit, scale, weight))
        kept = np.isfinite(limit) & np.isfinite(value)
        return cls(
            (value[kept] / scale[kept]).astype(complex),
            (slope[:, kept] / scale[kept]).T.astype(complex),
            limit[kept].clip(0) / scale[kept],
            weight[kept],
        )

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        every = list(parts)
        return cls(*(np.concatenate([getattr(part, each.name) for part in every]) for each in fields(cls)))

    def only(self, which: Bools | Ints) -> Self:
        return type(self)(*(getattr(self, each.name)[which] for each in fields(self)))

    def weighted(self, weight: Floats | float) -> Self:
        return type(self)(self.value, self.slope, self.limit, self.weight * weight)

    def excess(self, change: Floats) -> Floats:
        return np.asarray(np.abs(self.value + self.slope @ change) - self.limit)


def grid_limits(slopes: Slopes, judge: HarmJudge) -> Rows:
    """Every rating, pick-up and voltage limit, less its margin."""
    state, bounds = slopes.state, judge.bounds
    margins = judge.margins(state, _AIM_MARGINS)
    weight = np.where(state.gauges.is_pickup, _PICKUP_WEIGHT, 1)
    currents = Rows.of(state.current_a, slopes.gauge_a, bounds.most_a - margins.current_a, bounds.most_a, weight)
    return Rows.joined([currents, _voltages(slopes, bounds.min_pu + margins.low_pu, bounds.max_pu - margins.high_pu)])


def own_band(slopes: Slopes, unforced: Reading, settings: ControllerSettings) -> Rows:
    """The controller pushes no node out of its band, or further out than that is with no effort."""
    low_pu = np.minimum(settings.min_voltage_pu, unforced.low_pu - _BAND_LEEWAY_PU)
    high_pu = np.maximum(settings.max_voltage_pu, unforced.high_pu + _BAND_LEEWAY_PU)
    return _voltages(slopes, low_pu, high_pu).weighted(_BAND_WEIGHT)


def _voltages(slopes: Slopes, low_pu: Floats, high_pu: Floats) -> Rows:
    points = slopes.state.gauges.points
    along = np.exp(-1j * np.angle(points.pu(slopes.state.volts)))
    from_middle_pu = slopes.state.reading.low_pu - (low_pu + high_pu) / 2
    return Rows.of(from_middle_pu, (points.pu(slopes.change_v) * along).real, (high_pu - low_pu) / 2, _VOLTAGE_SCALE_PU)
