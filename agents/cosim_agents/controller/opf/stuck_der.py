"""Finds DER that do not follow their setpoints."""

import numpy as np

from cosim_agents.controller.law import Observation
from cosim_plant.arrays import Bools, Complexes, Floats


class StuckWatch:
    """Finds units that stay perfectly still while asked to move, for longer than a dispatch can take to show."""

    def __init__(self, rating_kva: Floats) -> None:
        self._rating_kva = rating_kva
        self._asked_kva: Complexes = np.zeros(len(rating_kva), complex)
        self._last_kva = self._asked_kva
        self._obeyed_s = np.zeros(len(rating_kva))
        self.stuck: Bools = np.zeros(len(rating_kva), bool)

    def observe(self, seen: Observation, period_s: float) -> Bools:
        moved = np.abs(seen.der_kva - self._last_kva) > 1e-9 * self._rating_kva
        in_place = np.abs(seen.der_kva - self._asked_kva) < 1e-3 * self._rating_kva
        self._last_kva = seen.der_kva
        self._obeyed_s[moved | in_place] = seen.now_s
        delay_s = seen.now_s - seen.measured_s
        self.stuck = seen.measured_s - self._obeyed_s > delay_s + 1.5 * period_s + 0.5
        return self.stuck

    def command(self, kva: Complexes) -> Complexes:
        """A stuck unit keeps its last setpoint, so that its recovery will show."""
        self._asked_kva = np.where(self.stuck, self._asked_kva, kva)
        return self._asked_kva
