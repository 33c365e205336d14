"""The currents that protective devices sense, against their pick-ups."""

import numpy as np
from scipy.sparse import csr_array

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.devices.sensing import weights_s
from cosim_plant.jit import compiled
from cosim_plant.solver.flow import PowerFlow


class PickupMeter:
    """For a flow's present switch states. Each device has a row for each phase, and then one for its ground element.

    `names` has an entry for each device. `device`, `row_names`, `is_ground` and `pickup_a` have one for each row of
    `matrix`, and `matrix @ volts` gives the rows' complex currents.
    """

    def __init__(self, flow: PowerFlow) -> None:
        self._flow = flow
        self._devices = flow.network.protection
        self.names = tuple(device.name for device in self._devices)
        owners, is_ground, pickups_a = [], [], []
        for index, device in enumerate(self._devices):
            for unit, count, ground in ((device.phase, device.monitored.phases, False), (device.ground, 1, True)):
                if unit:
                    owners += [index] * count
                    is_ground += [ground] * count
                    pickups_a += [unit.pickup_a] * count
        self.device: Ints = np.array(owners, np.int64)
        self.row_names = tuple(self.names[owner] for owner in owners)
        self.is_ground = np.array(is_ground, bool)
        self.pickup_a: Floats = np.array(pickups_a, float)
        self._first_rows = np.searchsorted(self.device, np.arange(len(self.names) + 1))
        self._found = np.empty(len(owners), np.int64)
        self._elements = [flow.element(device.monitored.element) for device in self._devices]
        self._weights = [weights_s(*pair) for pair in zip(self._devices, self._elements, strict=True)]
        self._assemble()

    def __bool__(self) -> bool:
        return bool(self.names)

    def rewire(self) -> None:
        """Call after any element has changed, since a current is read through its element's admittance."""
        changed = False
        for index, device in enumerate(self._devices):
            element = self._flow.element(device.monitored.element)
            if element is not self._elements[index]:
                self._elements[index] = element
                self._weights[index] = weights_s(device, element)
                changed = True
        if changed:
            self._assemble()

    def rows(self, device: int) -> slice:
        return slice(self._first_rows[device], self._first_rows[device + 1])

    def current_a(self, volts: Complexes) -> Floats:
        """Each row's amperes, for one solution or for each of a stack of them."""
        return np.asarray(np.abs(self.matrix @ volts.T).T)

    def share(self, volts: Complexes) -> Floats:
        """Each device's worst current over its pick-up: at 1 it starts to time."""
        shares = self.current_a(volts) / self.pickup_a
        return np.maximum.reduceat(shares, self._first_rows[:-1], axis=-1) if self else shares

    def picked_up(self, volts: Complexes) -> list[int]:
        """The devices at or past a pick-up, once for each such row. This is the quick test for every step."""
        count = _rows_past(*self._arrays, volts, self._found)
        return self.device[self._found[:count]].tolist() if count else []

    def _assemble(self) -> None:
        width = self._flow.network.size + 1
        columns: list[Ints] = [np.empty(0, np.int64)]
        values: list[Complexes] = [np.empty(0, complex)]
        lengths = [0]
        for element, weights in zip(self._elements, self._weights, strict=True):
            columns += [element.nodes.ravel()] * len(weights)
            values.append(weights.ravel())
            lengths += [element.nodes.size] * len(weights)
        parts = np.concatenate(values), np.concatenate(columns) % width, np.cumsum(lengths)
        self.matrix = csr_array(parts, shape=(len(self.device), width))
        self.matrix.sum_duplicates()
        self.matrix.eliminate_zeros()
        starts, nodes = self.matrix.indptr.astype(np.uint32), self.matrix.indices.astype(np.uint32)
        self._arrays = (starts, nodes, self.matrix.data, self.pickup_a)


@compiled
def _rows_past(starts: Ints, nodes: Ints, weights: Complexes, pickup_a: Floats, volts: Complexes, found: Ints) -> int:
    count = 0
    for row in range(len(pickup_a)):
        total = 0j
        for at in range(starts[row], starts[row + 1]):
            total += weights[at] * volts[nodes[at]]
        if total.real**2 + total.imag**2 >= pickup_a[row] ** 2:
            found[count] = row
            count += 1
    return count
