"""The feeder's own storage, PV systems and generators, with the limits that its file gives them."""

from dataclasses import dataclass
from typing import Literal

from cosim_plant.network.loads import Breakpoints


@dataclass(frozen=True)
class Battery:
    """As in OpenDSS, an idle battery draws its idling loss from the grid, and a working one from what it moves."""

    spare_kwh: float  # above its reserve
    room_kwh: float
    discharge_efficiency: float = 1.0
    charge_efficiency: float = 1.0
    idling_kw: float = 0.0

    def drain_kw(self, output_kw: float) -> float:
        """How fast the stored energy falls."""
        moved_kw = output_kw + self.idling_kw
        return moved_kw / self.discharge_efficiency if moved_kw > 0 else moved_kw * self.charge_efficiency

    def kw_range(self, duration_s: float, used_kwh: float) -> tuple[float, float]:
        """The outputs that would just fill it, and just empty it, in that time."""
        per_hour = 3600 / duration_s
        charge_kw = max(self.room_kwh + used_kwh, 0) * per_hour / self.charge_efficiency
        discharge_kw = max(self.spare_kwh - used_kwh, 0) * per_hour * self.discharge_efficiency
        return -charge_kw - self.idling_kw, discharge_kw - self.idling_kw


@dataclass(frozen=True)
class VoltVarControl:
    """An InvControl, as it bears on one element."""

    name: str
    curve: tuple[tuple[float, float], ...]  # voltage in per unit of the element's rating, and share of its vars
    of_available: bool  # the shares are of what its kVA leaves beside its kW, or else of its kvar limits
    senses: str | int  # "avg", "max" or "min" of its phases, or one of them, counted from zero
    keeps_kw: bool  # at its kVA rating it gives up vars, or else kW
    desired_kw: float  # at the snapshot, before any was given up
    time_constant_s: float | None


@dataclass(frozen=True)
class Resource:
    """Powers are over all phases. What it gives unbidden is in the network's load table, under its name."""

    name: str
    kind: Literal["storage", "solar", "var"]
    terminals: tuple[tuple[int, int], ...]  # the two nodes of each phase
    breakpoints: Breakpoints  # outside these voltages it is an impedance
    kva: float
    kvar_range: tuple[float, float]
    rated_kw: float = 0.0  # of storage, either way
    battery: Battery | None = None
    no_vars_below_kw: float = 0.0
    full_vars_from_kw: float = 0.0  # its range of vars grows in proportion up to this output
    volt_var: VoltVarControl | None = None
    der_rows: tuple[int, ...] = ()  # its phases among a grid's DER, if a scenario names it

    def kvar_range_at(self, kw: float) -> tuple[float, float]:
        if kw < self.no_vars_below_kw and self.no_vars_below_kw > 0:
            return 0.0, 0.0
        share = min(max(kw, 0) / self.full_vars_from_kw, 1) if self.full_vars_from_kw else 1
        return share * self.kvar_range[0], share * self.kvar_range[1]
