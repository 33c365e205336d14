"""The PMUs' frequency and its rate of change, for a network in which forming units can move them."""

from collections.abc import Iterator, Sequence

import numpy as np

from cosim_plant.arrays import Floats, Ints
from cosim_plant.random_streams import stream
from cosim_plant.sensors.channels import MISSING

_BLOCK = 256


class FrequencyMeters:
    """One for each PMU. The rate of change is the step from the last frame's frequency, so it has that noise too."""

    def __init__(self, buses: Sequence[str], first_channels: Ints, noise_hz: float, rate_hz: float, seed: int) -> None:
        self._first_channels = first_channels
        self._rate_hz = rate_hz
        self._noise_hz = _noise(buses, noise_hz, seed)
        self._last_hz: Floats | None = None
        self._last_frame = np.zeros(2 * len(buses))

    def measure(self, true_hz: Floats, age_steps: Ints | None) -> Floats:
        """Each PMU's frequency, then each one's rate of change. Both are zero where it is dead or silent."""
        hz = true_hz + next(self._noise_hz)
        last_hz = hz if self._last_hz is None else self._last_hz
        frame = np.concatenate((hz, (hz - last_hz) * self._rate_hz))
        if np.count_nonzero(true_hz * last_hz) < len(hz):
            hz *= true_hz != 0
            frame *= np.concatenate((hz, hz * last_hz)) != 0
        if age_steps is not None:
            ages = np.tile(age_steps[self._first_channels], 2)
            if self._last_hz is not None:
                frame[ages > 0] = self._last_frame[ages > 0]
            frame[ages == MISSING] = 0
        self._last_hz, self._last_frame = hz, frame
        return frame


def _noise(buses: Sequence[str], noise_hz: float, seed: int) -> Iterator[Floats]:
    streams = [stream(seed, f"pmu {bus} frequency") for bus in buses]
    while True:
        yield from noise_hz * np.reshape([random.standard_normal(_BLOCK) for random in streams], (-1, _BLOCK)).T.copy()
