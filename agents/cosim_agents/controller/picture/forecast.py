"""What the load shapes will do during the run, as a few steps."""

from bisect import bisect_right

import numpy as np

from cosim_plant.arrays import Complexes
from cosim_plant.hours.playing import shape_ratios
from cosim_plant.network.model import Network

_MOST_SAMPLES = 20_000
_MOST_STEPS = 200
_DEADBAND = 0.005  # of a load: the checks' margins cover as much


class Forecast:
    """The loads are taken to stand still from each of `steps_s` to the next. With no hour there is one step."""

    def __init__(self, network: Network, run_s: float) -> None:
        self._network = network
        self._ratios: dict[float, Complexes] = {}
        self.steps_s = [0.0]
        if network.hour is None:
            return
        times_s = np.arange(0, run_s, np.ceil(run_s / _MOST_SAMPLES) or 1)
        ratios = shape_ratios(network, times_s)
        deadband = _DEADBAND
        while len(rows := _changes(ratios, deadband)) > _MOST_STEPS:
            deadband *= 2
        self._ratios = {float(times_s[row]): ratios[row] for row in rows}
        self.steps_s += list(self._ratios)

    def step_at(self, t_s: float) -> float:
        """When the step that holds at this time began."""
        return self.steps_s[bisect_right(self.steps_s, t_s) - 1]

    def steps_between(self, after_s: float, until_s: float) -> list[float]:
        return self.steps_s[bisect_right(self.steps_s, after_s) : bisect_right(self.steps_s, until_s)]

    def scale(self, step_s: float) -> Complexes | complex:
        """Each load's multiple of what it was as the run began, on P and on Q."""
        shapes = self._network.shapes
        return self._ratios[step_s][shapes.column] if shapes and step_s else 1 + 1j


def _changes(ratios: Complexes, deadband: float) -> list[int]:
    """The rows that differ from the last one that was kept."""
    kept = [0]
    for row in np.flatnonzero(np.diff(ratios, axis=0).any(axis=1)) + 1:
        last = ratios[kept[-1]]
        if (np.abs(ratios[row] - last) > deadband * np.maximum(np.abs(last), 1)).any():
            kept.append(int(row))
    return kept[1:]
