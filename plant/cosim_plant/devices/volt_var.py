"""Volt-var curves, for many units at once."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cosim_plant.arrays import Complexes, Floats
from cosim_plant.network.points import Points

if TYPE_CHECKING:  # the devices' process needs no model of the network
    from cosim_plant.network.resources import Resource

Curve = Sequence[tuple[float, float]]  # per-unit voltage, share of the rating injected

PAPER: Curve = ((0.95, 1.0), (1.05, -1.0))
# IEEE 1547-2018 categories A and B, with their peaks as the rating, and their response times in seconds.
STANDARD: dict[str, tuple[Curve, float]] = {
    "ieee1547a": (((0.90, 1.0), (1.00, 0.0), (1.10, -1.0)), 10.0),
    "ieee1547b": (((0.92, 1.0), (0.98, 0.0), (1.02, 0.0), (1.08, -1.0)), 5.0),
}
_CEASE_PU = 0.3  # an inverter does not energise a dead line


class Inverter(NamedTuple):
    """An element of the feeder file, whose phases all follow one voltage. Powers are for each phase."""

    element: "Resource"
    unbidden_kva: complex
    desired_kw: float


class VoltVar:
    """One piecewise-linear curve for each point, flat beyond its ends. The last points are the `inverters`' phases."""

    def __init__(
        self,
        points: Points,
        rating_kvar: Sequence[float] = (),
        curves: Sequence[Curve] = (),
        inverters: Sequence[Inverter] = (),
    ) -> None:
        self.points, self.rating_kvar, self.curves = points, np.array(rating_kvar, float), tuple(curves)
        self._group(inverters)
        segments = max(map(len, curves), default=2) - 1
        self._from_pu, self._to_pu, self._slope = np.zeros((3, segments, len(points)))
        self._first_kvar = self.rating_kvar * [curve[0][1] for curve in curves]
        for unit, curve in enumerate(curves):
            v_pu, share = np.array(curve).T
            used = slice(len(curve) - 1), unit
            self._from_pu[used], self._to_pu[used] = v_pu[:-1], v_pu[1:]
            self._slope[used] = self.rating_kvar[unit] * np.diff(share) / np.diff(v_pu)
        self._cease_pu = np.full(len(points), _CEASE_PU)  # which spares a conversion a step
        self._segments = list(zip(self._from_pu, self._to_pu, self._slope, strict=True))

    def _group(self, inverters: Sequence[Inverter]) -> None:
        count = len(self.points)
        self.inverters: list[tuple[Inverter, slice]] = []
        self.elements: dict[int, Resource] = {}
        self._siblings = np.repeat(np.arange(count)[:, None], 3, axis=1)  # the points whose voltages each one senses
        self._weights = np.tile([1.0, 0.0, 0.0], (count, 1))
        self._extreme = np.zeros(count)  # +1 for the highest of them, −1 for the lowest, and 0 for the weighted sum
        self._kva = np.full(count, np.inf)
        self._desired_kw = np.zeros(count)
        self._unbidden_kva = np.zeros(count, complex)
        end = count - sum(len(each.element.terminals) for each in inverters)
        for each in inverters:
            element, phases = each.element, len(each.element.terminals)
            assert element.volt_var
            rows = slice(end, end := end + phases)
            self.inverters.append((each, rows))
            self.elements |= dict.fromkeys(range(rows.start, rows.stop), element)
            senses = element.volt_var.senses
            self._siblings[rows] = rows.start + (senses if isinstance(senses, int) else np.arange(3) % phases)
            self._weights[rows] = (np.arange(3) < phases) / phases
            self._extreme[rows] = (senses == "max") - (senses == "min")
            self._kva[rows] = max(element.kva / phases, abs(each.unbidden_kva))
            self._desired_kw[rows] = each.desired_kw
            self._unbidden_kva[rows] = each.unbidden_kva

    def _sensed(self, v_pu: Floats, values: Floats) -> Floats:
        """What each unit makes of `values`, which have a row for each point, at these voltages."""
        if not self.inverters:
            return values
        weights = self._weights
        if self._extreme.any():
            chosen = np.argmax(self._extreme[:, None] * v_pu[self._siblings], axis=1)
            weights = np.where(self._extreme[:, None] != 0, np.eye(3)[chosen], weights)
        return np.asarray(np.einsum("ps,ps...->p...", weights, values[self._siblings]))

    @property
    def steepest_kvar_per_pu(self) -> Floats:
        return np.asarray(np.abs(self._slope).max(axis=0))

    def kvar(self, v_pu: Floats) -> Floats:
        if self.inverters:
            v_pu = self._sensed(v_pu, v_pu)
        change_kvar = None
        for from_pu, to_pu, slope in self._segments:
            along_kvar = slope * (np.minimum(np.maximum(v_pu, from_pu), to_pu) - from_pu)
            change_kvar = along_kvar if change_kvar is None else change_kvar + along_kvar
        kvar: Floats = self._first_kvar + change_kvar
        if np.count_nonzero(ceased := v_pu <= self._cease_pu):
            kvar[ceased] = 0
        return kvar

    def kvar_change(self, v_pu: Floats, change_pu: Floats) -> Floats:
        """Along the segment that each unit is on. `change_pu` has a row for each point."""
        sensed_pu = self._sensed(v_pu, v_pu)
        on_segment = (self._from_pu <= sensed_pu) & (sensed_pu < self._to_pu)
        kvar_per_pu = (self._slope * on_segment).sum(axis=0) * (sensed_pu > _CEASE_PU)
        return np.asarray((kvar_per_pu * self._sensed(v_pu, change_pu).T).T)

    def kw(self, kvar: Floats) -> Floats:
        """The change in kW as each inverter makes room within its kVA for this change in kvar."""
        room_kw = self._room_kw(kvar)
        return np.asarray(np.clip(self._desired_kw, -room_kw, room_kw) - self._unbidden_kva.real)

    def kva_per_kvar(self, kvar: Floats) -> Complexes:
        """The direction in which each unit's output moves."""
        if not self.inverters:
            return np.full(len(kvar), 1j)
        room_kw = np.maximum(self._room_kw(kvar), 1e-9)
        shed = np.sign(self._desired_kw) * (np.abs(self._desired_kw) > room_kw)
        return np.asarray(1j - shed * np.clip((self._unbidden_kva.imag + kvar) / room_kw, -10, 10))

    def _room_kw(self, kvar: Floats) -> Floats:
        return np.asarray(np.sqrt(np.maximum(self._kva**2 - (self._unbidden_kva.imag + kvar) ** 2, 0)))
