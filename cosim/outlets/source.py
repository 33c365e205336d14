"""What an outlet must know of the PMUs whose frames it sends."""

from dataclasses import dataclass
from datetime import datetime

from cosim_plant.network.points import Points


@dataclass(frozen=True)
class PmuSource:
    scenario: str
    voltages: Points
    rate_hz: float
    start_time: datetime
    nominal_hz: float
