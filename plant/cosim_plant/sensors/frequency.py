"""The PMUs' frequency and its rate of change, for a network in which forming units can move them."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from cosim_plant.arrays import Floats, Ints
from cosim_plant.jit import compiled
from cosim_plant.random_streams import stream
from cosim_plant.sensors.channels import MISSING, Channels
from cosim_plant.sensors.noise import correlated
from cosim_plant.solver.droop_flow import DroopFlow

_BLOCK = 256


class FrequencyMeters:
    """One for each PMU. The rate of change is the step from the last frame's frequency, so it has that noise too."""

    def __init__(
        self, flow: DroopFlow, channels: Channels, noise_hz: float, rate_hz: float, seed: int, correlation: float = 0.0
    ) -> None:
        self._flow = flow
        self._rate_hz = rate_hz
        self._first_channels = channels.first_of_pmu
        at_bus = {point.bus: point.plus for point in reversed(channels.voltages.each)}
        units = [unit.nodes[0] for unit in flow.network.forming_units]
        self._nodes = np.array([*(at_bus[bus] for bus in channels.pmus), *units], np.int64)
        self._noise_hz = _noise(channels.pmus, noise_hz, seed, correlation)
        self._last_hz = np.zeros(len(channels.pmus))
        self._last_frame: Floats = np.zeros(2 * len(channels.pmus))
        self._state = flow.droop
        self._find_islands()
        self._read(self._last_hz.copy(), self._last_hz)  # loads the compiled code before the loop

    def measure(self, age_steps: Ints | None) -> tuple[Floats, Floats]:
        """A frame of each PMU's frequency, then each one's rate of change; and each forming unit's true frequency.

        All are zero where there is no voltage, and for a silent PMU.
        """
        if self._flow.droop is not self._state:
            self._state = self._flow.droop
            self._find_islands()
        values = self._read(self._last_hz, next(self._noise_hz))
        frame = values[: len(self._last_frame)]
        if age_steps is not None:
            ages = np.tile(age_steps[self._first_channels], 2)
            frame[ages > 0] = self._last_frame[ages > 0]
            frame[ages == MISSING] = 0
        self._last_frame = frame
        return frame, values[len(frame) :]

    def _find_islands(self) -> None:
        state = self._state
        self._island = state.islands.of_node[self._nodes]
        self._nominal_hz = self._flow.network.frequency_hz * state.live[self._nodes]
        self._nominal_hz[len(self._last_hz) :] *= np.isin(np.arange(len(state.islands.of_unit)), state.units.running)

    def _read(self, last_hz: Floats, noise_hz: Floats) -> Floats:
        values = np.empty(len(last_hz) + len(self._nodes))
        _read(self._state.slip, self._island, self._nominal_hz, noise_hz, self._rate_hz, last_hz, values)
        return values


@compiled
def _read(
    slip: Floats, island: Ints, nominal_hz: Floats, noise_hz: Floats, rate_hz: float, last_hz: Floats, values: Floats
) -> None:
    pmus = len(last_hz)
    for k in range(pmus):
        hz = nominal_hz[k] * (1 + slip[island[k]]) + noise_hz[k] if nominal_hz[k] else 0.0
        values[k] = hz
        values[pmus + k] = (hz - last_hz[k]) * rate_hz if hz and last_hz[k] else 0.0
        last_hz[k] = hz
    for k in range(pmus, len(island)):
        values[pmus + k] = nominal_hz[k] * (1 + slip[island[k]])


def _noise(buses: Sequence[str], noise_hz: float, seed: int, correlation: float) -> Iterator[Floats]:
    streams = [stream(seed, f"pmu {bus} frequency") for bus in buses]
    white = (np.reshape([random.standard_normal(_BLOCK) for random in streams], (-1, _BLOCK)).T.copy() for _ in count())
    for noise in correlated(white, correlation):
        yield from noise_hz * noise
