"""Line currents against their ratings."""

import numpy as np
from scipy.sparse import csr_array

from cosim_plant.arrays import Complexes, Floats
from cosim_plant.solver.flow import PowerFlow

_NOTABLY_WORSE = 0.05  # of the rating, for a line that was over it already


class LineLoading:
    """For one state of a grid's switches. Arrays have an entry for each element; all but lines read zero."""

    def __init__(self, flow: PowerFlow) -> None:
        network = flow.network
        stamps = network.stamps.updated(flow.changed)
        self.rating_a = np.array([element.rating_a for element in network.elements])
        self.is_default = np.array([element.rating_is_default for element in network.elements])
        keep = np.isin(stamps.entries[:, 0], list(network.lines.values()))
        element, row, column = stamps.entries[keep].T
        ends, which = np.unique(element * network.size + row, return_inverse=True)
        self._element = ends // network.size
        self._matrix = csr_array((stamps.y_s[keep], (which, column)), shape=(len(ends), network.size + 1))

    def current_a(self, volts: Complexes) -> Floats:
        """The largest current at either end of any conductor."""
        largest_a = np.zeros(len(self.rating_a))
        np.maximum.at(largest_a, self._element, np.abs(self._matrix @ volts))
        return largest_a

    def allowed_a(self, before_a: Floats) -> Floats:
        """The current past which a line has been pushed beyond its rating."""
        return np.where(before_a > self.rating_a, before_a + _NOTABLY_WORSE * self.rating_a, self.rating_a)
