"""PMUs: a fixed error on every channel, fresh noise on every frame, and the faults that they can have."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.random_streams import stream
from cosim_plant.sensors.channels import MISSING, Channels, SensorSpec
from cosim_plant.sensors.noise import correlated

_BLOCK = 256


@dataclass(frozen=True)
class PmuFault:
    kind: str  # "pmu_offset", "pmu_frozen" or "pmu_silent"
    bus: str
    pct: float = 0.0
    deg: float = 0.0


def fixed_errors(channels: Channels, spec: SensorSpec, seed: int) -> Floats:
    """Each channel's error in percent and in degrees, drawn uniformly within the declared accuracy."""
    if not (spec.accuracy_pct or spec.accuracy_deg):
        return np.zeros((len(channels.names), 2))
    draws = [stream(seed, f"transducer {name}").uniform(-1, 1, 2) for name in channels.names]
    return np.asarray(np.reshape(draws, (-1, 2)) * [spec.accuracy_pct, spec.accuracy_deg])


class Pmus:
    """One PMU for each bus that has channels."""

    def __init__(self, channels: Channels, spec: SensorSpec, seed: int) -> None:
        self._at = {bus: np.flatnonzero(np.array(channels.buses) == bus) for bus in dict.fromkeys(channels.buses)}
        self._errors = self._draw(channels, spec, seed)
        self._last: Complexes | None = None
        self._age_steps = np.zeros(len(channels.names), np.int64)
        self._faults: Sequence[PmuFault] = ()

    def _draw(self, channels: Channels, spec: SensorSpec, seed: int) -> Iterator[Complexes]:
        def factor(error: Floats) -> Complexes:
            return np.asarray((1 + error[..., 0] / 100) * np.exp(1j * np.radians(error[..., 1])))

        if not channels.names:
            while True:
                yield np.empty(0, complex)
        streams, fixed = [stream(seed, f"pmu {name}") for name in channels.names], fixed_errors(channels, spec, seed)
        white = (np.stack([random.standard_normal((_BLOCK, 2)) for random in streams], axis=1) for _ in count())
        for noise in correlated(white, spec.noise_correlation):
            yield from factor(fixed + noise * (spec.noise_pct, spec.noise_deg))

    def set_faults(self, faults: Sequence[PmuFault]) -> None:
        self._faults = faults
        self._age_steps *= any(fault.kind == "pmu_frozen" for fault in faults)

    def measure(self, true: Complexes) -> tuple[Complexes, Ints | None]:
        """One frame, and each channel's age in steps: `MISSING` if silent, None if all are fresh."""
        frame = true * next(self._errors)
        if not self._faults:
            self._last = frame
            return frame, None
        age_steps = np.zeros_like(self._age_steps)
        for fault in self._faults:
            if fault.kind == "pmu_offset":
                frame[self._at[fault.bus]] *= (1 + fault.pct / 100) * np.exp(1j * np.radians(fault.deg))
        for at in (self._at[fault.bus] for fault in self._faults if fault.kind == "pmu_frozen"):
            frame[at] = frame[at] if self._last is None else self._last[at]
            age_steps[at] = self._age_steps[at] + 1
        self._last, self._age_steps = frame.copy(), age_steps.copy()
        for at in (self._at[fault.bus] for fault in self._faults if fault.kind == "pmu_silent"):
            frame[at], age_steps[at] = 0, MISSING
        return frame, age_steps if age_steps.any() else None
