"""What a PMU frame holds, and how good its sensors are declared to be."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cosim_plant.arrays import Ints
from cosim_plant.network.points import Point, Points
from cosim_plant.network.switch import Switch

MISSING = -1  # the age of a channel whose PMU is silent


@dataclass(frozen=True)
class SensorSpec:
    noise_pct: float
    noise_deg: float
    accuracy_pct: float
    accuracy_deg: float
    noise_hz: float | None = None  # None where nothing can move the frequency, so that it is not measured
    noise_correlation: float = 0.0  # of one frame's noise with the next


@dataclass(frozen=True)
class SwitchChannels:
    """Where one switch's measurements stand in a frame."""

    side1: Ints
    side2: Ints
    current: Ints

    @property
    def every(self) -> Ints:
        return np.concatenate([self.side1, self.side2, self.current])


class Channels:
    """A frame is voltages in per unit, then each switch's currents in amperes, which the PMU at its bus1 measures."""

    def __init__(self, points: Iterable[Point], switches: Iterable[Switch], nominal_hz: float = 60.0) -> None:
        self.nominal_hz = nominal_hz
        self.switches = tuple(switches)
        sides = (point for switch in self.switches for point in (*switch.side1.each, *switch.side2.each))
        self.voltages = Points.of(
            sorted({*points, *sides}, key=lambda point: (point.bus, len(point.phase), point.phase))
        )
        currents = [(switch, phase) for switch in self.switches for phase in switch.current_phases]
        self.names = [point.name for point in self.voltages.each] + [
            f"{s.name}.{phase}.current" for s, phase in currents
        ]
        self.buses = [point.bus for point in self.voltages.each] + [switch.bus1 for switch, _ in currents]
        first = {bus: at for at, bus in reversed(list(enumerate(self.buses)))}
        self.pmus = sorted(first, key=first.__getitem__)
        self.first_of_pmu: Ints = np.array([first[bus] for bus in self.pmus], np.int64)
        self._index = {name: at for at, name in enumerate(self.names)}

    def find(self, points: Points) -> Ints:
        return np.array([self._index[point.name] for point in points.each], np.int64)

    def of(self, switch: Switch) -> SwitchChannels:
        current = np.array([self._index[f"{switch.name}.{phase}.current"] for phase in switch.current_phases])
        return SwitchChannels(self.find(switch.side1), self.find(switch.side2), current)
