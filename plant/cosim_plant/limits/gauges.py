"""Reads all that has a limit off a solution: rated currents, currents that protection senses, and voltages."""

from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, vstack

from cosim_plant.arrays import Bools, Complexes, Floats, Ints
from cosim_plant.devices.pickup import PickupMeter
from cosim_plant.limits.ratings import RatedConductors
from cosim_plant.network.element import GROUND
from cosim_plant.network.points import Points
from cosim_plant.network.topology import supplied
from cosim_plant.solver.flow import PowerFlow


class Reading(NamedTuple):
    """The worst of one or more states. A point that is dead in all of them reads NaN."""

    current_a: Floats  # of each row
    low_pu: Floats  # of each point
    high_pu: Floats

    def worst_with(self, other: "Reading") -> "Reading":
        return Reading(
            np.maximum(self.current_a, other.current_a),
            np.fmin(self.low_pu, other.low_pu),
            np.fmax(self.high_pu, other.high_pu),
        )


class Gauges:
    """For a flow's switches and taps as they stood when this was made; `on` gives the same rows for another state.

    The rows are the rated conductors, and then each protective device's phase and ground elements. `full_a` is each
    row's rating or pick-up, and `element` the one that its current flows in.
    """

    def __init__(self, flow: PowerFlow, points: Points) -> None:
        self.network = network = flow.network
        self.points = points
        self._rated = RatedConductors(network)
        self._changed = dict(flow.changed)
        self._pickups = meter = PickupMeter(flow)
        monitored = np.array([device.monitored.element for device in network.protection], np.int64)
        self.rated_rows = len(self._rated.element)
        self.element: Ints = np.concatenate([self._rated.element, monitored[meter.device]])
        self.full_a: Floats = np.concatenate([self._rated.rating_a, meter.pickup_a])
        self.is_pickup: Bools = np.arange(len(self.element)) >= self.rated_rows
        self.device: Ints = meter.device  # of each row from `rated_rows` on, among `network.protection`

    def on(self, flow: PowerFlow) -> Self:
        """For this flow as it now stands. It must be on the same network."""
        other = copy(self)
        other._changed = dict(flow.changed)
        other._pickups = PickupMeter(flow)
        vars(other).pop("matrix", None)
        vars(other).pop("fed", None)
        return other

    def only(self, rows: Ints, points: Ints) -> Self:
        """Some of the rows, in rising order, and some of the points: for `Bounds`, and not to read or name them."""
        other = copy(self)
        other.points = Points.of(self.points.each[at] for at in points.tolist())
        other.rated_rows = int(np.searchsorted(rows, self.rated_rows))
        other.element, other.full_a, other.is_pickup = self.element[rows], self.full_a[rows], self.is_pickup[rows]
        return other

    @cached_property
    def matrix(self) -> csr_array:
        """`matrix @ volts` is each row's complex current."""
        rated = self._rated.matrix(self._changed)
        return vstack([rated, self._pickups.matrix], format="csr") if self._pickups else rated

    @cached_property
    def fed(self) -> Bools:
        """Which nodes a source feeds on their own phase."""
        return supplied(self.network, self._changed)

    @property
    def is_live(self) -> Bools:
        """Which points are fed. The others have no limit on their voltage."""
        plus, minus = self.points.plus, self.points.minus
        return np.asarray(self.fed[plus] & (self.fed[minus] | (minus == GROUND) | ~self.network.is_phase[minus]))

    def read(self, volts: Complexes) -> Reading:
        return self.reading_of(self.matrix @ volts, volts)

    def reading_of(self, current_a: Complexes, volts: Complexes) -> Reading:
        v_pu = np.where(self.is_live, np.abs(self.points.pu(volts)), np.nan)
        return Reading(np.abs(current_a), v_pu, v_pu)

    def name(self, row: int) -> str:
        """Of a row's line, transformer or protective device."""
        if row >= self.rated_rows:
            return self._pickups.row_names[row - self.rated_rows]
        return self.network.elements[int(self.element[row])].name

    def is_ground(self, row: int) -> bool:
        return row >= self.rated_rows and bool(self._pickups.is_ground[row - self.rated_rows])

    def in_own_unit(self, row: int, current_a: float) -> tuple[float, str]:
        """A row's current in the unit of its rating: for a transformer, its kVA if all phases carried as much."""
        rating = self.network.elements[self.element[row]].transformer_rating
        if rating is None or row >= self.rated_rows:
            return float(current_a), "A"
        return float(current_a / self.full_a[row] * rating.normal_kva), "kVA"
