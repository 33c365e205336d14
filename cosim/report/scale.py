"""An axis: its span, and the round numbers along it."""

from math import ceil, floor, log10
from typing import NamedTuple, Self

import numpy as np

from cosim_plant.arrays import Floats

_MARGIN = 0.05


class Scale(NamedTuple):
    low: float
    high: float

    @classmethod
    def around(cls, values: Floats) -> Self:
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        size = max(abs(low), abs(high))
        margin = _MARGIN * (high - low if high - low > 1e-9 * max(size, 1e-3) else max(size, 1))
        return cls(low - margin, high + margin)

    def share(self, values: Floats) -> Floats:
        return (values - self.low) / (self.high - self.low)

    def ticks(self, most: float) -> dict[float, str]:
        """At most about so many, each 1, 2 or 5 times a power of ten from the last, with their labels."""
        least_step = (self.high - self.low) / max(most, 2.5)
        power = 10.0 ** floor(log10(least_step))
        step = next(size * power for size in (1, 2, 5, 10) if size * power >= least_step)
        decimals = max(0, -floor(log10(step) + 1e-9))
        values = [step * count for count in range(ceil(self.low / step - 1e-9), floor(self.high / step + 1e-9) + 1)]
        return {value: f"{value:.{decimals}f}".replace("-", "−") for value in values}
