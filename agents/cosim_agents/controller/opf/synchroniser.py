"""Brings an island into step: it chooses the slip that the OPF should reach, first zero and then toward the angle.

The angle is the slip's integral, and a dispatch shows only after the links' delay and the units' lag. So it steers by
the angle at which the gap would come to rest, given all that it has sent already.
"""

from collections import deque
from math import inf, log

import numpy as np

from cosim_agents.controller.law import Observation, Task
from cosim_agents.controller.opf.sensitivities import LEAD_S
from cosim_plant.arrays import Floats
from cosim_plant.network.switch import wrapped_deg

_PULL_HZ = 0.08  # the most slip that it asks for, to turn the angle: half a turn in about 6 s
_MATCHED_HZ = 1.5 * _PULL_HZ
_PERIODS = 2.0  # in which it would close the angle: half at a time, so that a lost dispatch does not overshoot


class Synchroniser:
    """`z` is the OPF's variable, and `hz_per_z` the slip's slope in it."""

    def __init__(self, task: Task, compute_s: float) -> None:
        self._period_s = task.period_s
        self._compute_s = compute_s
        self._lag_s = np.tile([unit.response_s / log(10) for unit in task.units], 2)
        self._sent: deque[tuple[float, Floats]] = deque()

    def note_dispatch(self, now_s: float, z: Floats) -> None:
        self._sent.append((now_s + self._compute_s, z))

    def angle_rows_rad(self, seen: Observation, z: Floats, hz_per_z: Floats) -> Floats:
        """As `Linearisation.error` has them for a gap that slips. `z` is where the units were, over the same frames."""
        mean_deg = float(np.angle(np.exp(1j * np.radians(seen.dangle_deg)).sum(), deg=True))
        spread_deg = wrapped_deg(seen.dangle_deg - mean_deg)
        middle_deg = mean_deg + (spread_deg.max() + spread_deg.min()) / 2  # the relay judges the worst phase
        wanted_hz = self._wanted_hz(seen, middle_deg, z, hz_per_z)
        return np.asarray(np.radians(spread_deg + 360 * LEAD_S * (seen.slip_hz - wanted_hz)))

    def _wanted_hz(self, seen: Observation, angle_deg: float, z: Floats, hz_per_z: Floats) -> float:
        delay_s = seen.now_s - seen.measured_s  # a dispatch takes as long to go as a frame takes to come
        while len(self._sent) > 1 and self._sent[1][0] + delay_s <= seen.measured_s:
            self._sent.popleft()
        starts_s = [-inf, *(sent_s + delay_s for sent_s, _ in self._sent), inf]
        asked_hz = [seen.slip_hz, *(seen.slip_hz + float(hz_per_z @ (sent - z)) for _, sent in self._sent)]
        if abs(asked_hz[-1]) > _MATCHED_HZ:
            return 0.0
        spans_s = np.diff(np.clip(starts_s, seen.measured_s, seen.now_s + self._compute_s + delay_s))
        # Whatever a first-order lag is asked later, its present slip is worth one time constant more of turning.
        lag_s = float(np.average(self._lag_s, weights=np.abs(hz_per_z) + 1e-12))
        at_rest_deg = angle_deg + 360 * (lag_s * seen.newest_slip_hz + spans_s @ asked_hz)
        closing_s = _PERIODS * self._period_s + delay_s
        return float(np.clip(-wrapped_deg(np.array(at_rest_deg)) / 360 / closing_s, -_PULL_HZ, _PULL_HZ))
