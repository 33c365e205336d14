"""The kW and kvar that a PV system or a storage gives at each hour, within its inverter's limits, as in OpenDSS.

No hour depends on another: each begins with the inverter, and the stored energy, as the snapshot has them.
"""

from dataclasses import dataclass

import numpy as np

from cosim_plant.arrays import Bools, Complexes, Floats
from cosim_plant.network.shapes import Shape


@dataclass(frozen=True)
class Curve:
    """Straight lines through these points, and on beyond the ends."""

    x: tuple[float, ...] = (0.0,)
    y: tuple[float, ...] = (1.0,)

    def at(self, values: Floats) -> Floats:
        if len(self.x) == 1:
            return np.full_like(values, self.y[0])
        x, y = np.array(self.x), np.array(self.y)
        left = np.clip(np.searchsorted(x, values) - 1, 0, len(x) - 2)
        run = np.diff(x)[left]
        return np.asarray(y[left] + np.diff(y)[left] * (values - x[left]) / np.where(run, run, np.inf))


@dataclass(frozen=True)
class Inverter:
    kva: float
    runs_from_kw: float  # its cut-out if it is on at the snapshot, else its cut-in
    kvar: float  # asked for at any output
    kvar_per_kw: float  # or else this, for a fixed power factor
    kvar_range: tuple[float, float]
    no_vars_below_kw: float
    full_vars_from_kw: float  # its range of vars grows in proportion up to this output
    vars_need_power: bool
    priority: str  # what it keeps at a limit: "kvar", "kw" or "pf"

    def output_kva(self, kw: Floats, on: Bools, idle: Bools) -> Complexes:
        """An `idle` storage has its whole range of vars."""
        wanted_kvar = self.kvar + self.kvar_per_kw * kw
        ramping = (np.abs(kw) < self.full_vars_from_kw) & ~idle
        share = np.where(ramping, np.abs(kw) / (self.full_vars_from_kw or 1.0), 1.0)
        kvar = np.clip(wanted_kvar, share * self.kvar_range[0], share * self.kvar_range[1])
        silent = (np.abs(kw) < self.no_vars_below_kw) & ~idle
        if self.priority == "pf":
            cut = (kvar != wanted_kvar) & ~(ramping | silent | idle)
            kw = kw * np.divide(kvar, wanted_kvar, out=np.ones_like(kw), where=cut)
        kvar = np.where(silent | (~on & self.vars_need_power), 0.0, kvar)
        if self.priority == "pf":
            return np.asarray((kw + 1j * kvar) / np.maximum(1, np.hypot(kw, kvar) / self.kva))
        if self.priority == "kw":
            kw = self._beside(kw, np.zeros_like(kw))
            return np.asarray(kw + 1j * self._beside(kvar, kw))
        return np.asarray(self._beside(kw, kvar) + 1j * kvar)

    def _beside(self, values: Floats, kept: Floats) -> Floats:
        room = np.sqrt(np.maximum(0, self.kva**2 - kept**2))
        return np.clip(values, -room, room)


@dataclass(frozen=True)
class Solar:
    sun: Shape
    temperature: Shape
    panel_kw: float  # Pmpp times the irradiance
    most_kw: float
    by_temperature: Curve
    efficiency: Curve
    inverter: Inverter

    @property
    def length_h(self) -> float:
        return max(self.sun.length_h, self.temperature.length_h)

    def at(self, hours: Floats) -> Complexes:
        panel_kw = self.panel_kw * self.sun.at(hours).real * self.by_temperature.at(self.temperature.at(hours).real)
        on = panel_kw >= self.inverter.runs_from_kw
        kw = np.minimum(panel_kw * self.efficiency.at(panel_kw / self.inverter.kva), self.most_kw) * on
        return self.inverter.output_kva(kw, on, np.zeros_like(on))


@dataclass(frozen=True)
class Triggers:
    """Levels of a shape past which a storage charges or discharges. Zero turns one off."""

    charge: float
    discharge: float
    charge_at_h: float  # it also charges at this time of day
    charge_share: float  # of its rating
    discharge_share: float
    state: int  # at the snapshot: +1 discharging, −1 charging or 0

    def share(self, levels: Floats, hours: Floats) -> Floats:
        """Of its rating, and positive to discharge."""
        low, high = levels < self.charge, levels > self.discharge
        state = np.full(len(levels), self.state)
        state[(state < 0) & (self.charge != 0) & (levels > self.charge)] = 0
        state[(state > 0) & (self.discharge != 0) & (levels < self.discharge)] = 0
        by_level = np.where((self.discharge != 0) & high, 1, np.where((self.charge != 0) & low, -1, 0))
        by_clock = (self.charge_at_h > 0) & (np.abs(hours % 24 - self.charge_at_h) < 1)
        state = np.where(state == 0, np.where(by_clock, -1, by_level), state)
        return np.where(state > 0, self.discharge_share, np.where(state < 0, -self.charge_share, 0.0))


@dataclass(frozen=True)
class Battery:
    shape: Shape
    triggers: Triggers | None  # without them, the shape is its output as a share of its rating
    rated_kw: float
    most_kw: float
    idling_kw: float
    spare_kwh: float  # above its reserve
    room_kwh: float
    inverter: Inverter

    @property
    def length_h(self) -> float:
        return self.shape.length_h

    def at(self, hours: Floats) -> Complexes:
        levels = self.shape.at(hours).real
        kw = self.rated_kw * (self.triggers.share(levels, hours) if self.triggers else levels)
        idle = np.where(kw > 0, self.spare_kwh <= 0, self.room_kwh <= 0) | (kw == 0)
        on = np.where(idle, self.idling_kw, np.abs(kw)) >= self.inverter.runs_from_kw
        idle |= ~on
        kw = np.where(idle, -self.idling_kw, np.clip(kw, -self.most_kw, self.most_kw))
        return self.inverter.output_kva(kw, on, idle)

    def outlasts_its_energy(self) -> bool:
        """Whether one pass of the shape, hour after hour, would empty or fill it."""
        if self.spare_kwh <= 0 or self.room_kwh <= 0:
            return True
        given_kwh = np.cumsum(self.at(np.arange(1.0, min(max(self.length_h, 24), 8784) + 1)).real)
        return bool(given_kwh.max() > self.spare_kwh or -given_kwh.min() > self.room_kwh)
