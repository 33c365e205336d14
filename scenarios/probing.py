"""A model-free control law: it learns how the DER move the gap by probing them, and knows nothing of the network.

    cosim run twin13 --controller scenarios/probing.py:Probing

It does not watch the voltage limits.
"""

import numpy as np
from numpy.typing import NDArray

from cosim import Observation, Task

Vector = NDArray[np.complex128]

PROBE = 0.4  # of each rating
EFFORT = 1e-4  # against the strongest sensitivity: picks the least output among those that null the gap


class Probing:
    """Fits `gap[i] = offset[i] + Σ c[bus, i − k]·conj(S[bus, k])` over output phases i and unit phases k.

    That is Ohm's law with three alike phases. It leaves three unknowns a bus, and each observation gives three
    equations, so a few probes do where one for each input would outlast the time-out.
    """

    def start(self, task: Task) -> None:
        self.task, self.random = task, np.random.default_rng(0)
        self.rating_kva = np.array([unit.kva for unit in task.units])
        self.phases = np.array(["abc".index(phase[0]) for phase in task.phases])
        buses = list(dict.fromkeys(unit.bus for unit in task.units))
        # Which coefficient joins each unit to each output phase.
        self.slot = np.array(
            [[3 * buses.index(u.bus) + (i - "abc".index(u.phase[0])) % 3 for u in task.units] for i in self.phases], int
        )
        self.coefficients = 3 * len(buses)
        self.probes = len(np.unique(self.slot)) // len(self.phases) + 2
        self.rows: list[Vector] = []
        self.gaps: list[Vector] = []

    def step(self, seen: Observation) -> Vector | None:
        if not self.task.units:
            return None
        # Reported outputs share the gap's time stamps, so there is no need to wait for the DER to settle.
        x, gap = (seen.der_kva / self.rating_kva).conj(), self.gap(seen)
        self.learn(x, gap)
        if len(self.gaps) < self.probes:
            return np.asarray(PROBE * self.rating_kva * np.exp(2j * np.pi * self.random.random(len(x))))
        sensitivity = np.linalg.lstsq(np.concatenate(self.rows), np.concatenate(self.gaps))[0][self.slot]
        return np.asarray(least_squares(sensitivity, gap - sensitivity @ x).conj() * self.rating_kva)

    def gap(self, seen: Observation) -> Vector:
        """What must be nulled on each phase, as seen from that phase's own voltage."""
        if self.task.action == "close":
            return np.asarray(seen.dv_pu + 1j * np.radians(seen.dangle_deg))
        return np.asarray(seen.current_a * np.exp(2j * np.pi / 3 * self.phases))

    def learn(self, x: Vector, gap: Vector) -> None:
        row = np.zeros((len(gap), self.coefficients), complex)
        for output, slots in zip(row, self.slot, strict=True):
            np.add.at(output, slots, x)
        self.rows.append(np.hstack([row, np.eye(len(gap))]))
        self.gaps.append(gap)


def least_squares(gain: Vector, unforced: Vector) -> Vector:
    """The x that best nulls `unforced + gain @ x` with every |x| ≤ 1, by accelerated projected gradient."""
    size = np.linalg.norm(gain, 2) ** 2
    x = ahead = np.zeros(gain.shape[1], complex)
    for _ in range(400):
        moved = ahead - gain.conj().T @ (unforced + gain @ ahead) / size - EFFORT * ahead
        moved /= np.maximum(np.abs(moved), 1)
        x, ahead = moved, moved + 0.95 * (moved - x)
    return x
