"""What an outlet must know of the PMUs whose frames it sends."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from cosim_agents.messages import PmuFrame
from cosim_plant.arrays import Floats
from cosim_plant.network.points import Points


@dataclass(frozen=True)
class PmuSource:
    scenario: str
    voltages: Points
    rate_hz: float
    start_time: datetime
    nominal_hz: float

    def frequencies(self, frame: PmuFrame) -> Floats:
        """Two rows, with a column for each bus in the order of `voltages`: Hz, and Hz a second."""
        if frame.hz is None:
            return self._at_nominal
        return frame.hz.reshape(2, -1)

    @cached_property
    def buses(self) -> list[str]:
        return list(dict.fromkeys(point.bus for point in self.voltages.each))

    @cached_property
    def _at_nominal(self) -> Floats:
        return np.repeat([[self.nominal_hz], [0.0]], len(self.buses), axis=1)
