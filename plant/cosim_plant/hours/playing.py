"""Load shapes that play on from the hour at which a network was taken."""

import numpy as np

from cosim_plant.arrays import Complexes, Floats
from cosim_plant.network.model import Network

_LEAST = 1e-12  # stands for a multiplier of zero, so that a later one can be put as a ratio to it
_AHEAD_S = 300


def never_zero(values: Complexes) -> Complexes:
    return np.asarray(np.where(values.real, values.real, _LEAST) + 1j * np.where(values.imag, values.imag, _LEAST))


def shape_ratios(network: Network, times_s: Floats) -> Complexes:
    """Each schedule's multiplier at these times, over its multiplier at the network's hour."""
    assert network.shapes and network.hour is not None
    table = never_zero(network.shapes.at(network.hour + np.append(0.0, times_s) / 3600))
    return np.asarray(table[1:].real / table[0].real + 1j * (table[1:].imag / table[0].imag))


class ShapePlayer:
    """The shapes are read once a second. On a network that has no hour, nothing ever changes."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._next_s = np.inf if network.hour is None else 0.0
        self._first_s, self._ahead = 0, np.empty((0, 0), complex)
        self._ratios: Complexes | None = None

    def play(self, t_s: float, scale: Complexes) -> None:
        """Multiply `scale`, which has an entry for each load, by what the shapes have done since the network's hour."""
        if t_s >= self._next_s:
            self._read(int(t_s))
        if self._ratios is not None:
            scale.real *= self._ratios.real
            scale.imag *= self._ratios.imag

    def _read(self, second: int) -> None:
        assert self._network.shapes
        self._next_s = second + 1
        if not 0 <= second - self._first_s < len(self._ahead):
            self._first_s, self._ahead = second, shape_ratios(self._network, second + np.arange(float(_AHEAD_S)))
        ratios = self._ahead[second - self._first_s]
        self._ratios = None if (ratios == 1 + 1j).all() else ratios[self._network.shapes.column]
