"""The switching order, as it was carried out."""

from dataclasses import dataclass
from typing import Literal

StepAction = Literal["manual", "tap", "auto", "capacitor", "dispatch", "close", "open", "release"]


@dataclass(frozen=True)
class Setpoint:
    """Of one DER, over all its phases."""

    kw: float
    kvar: float


@dataclass(frozen=True)
class Step:
    """One line of the switching order. See docs/run-files.md#the-switching-order."""

    t_s: float
    device: str
    action: StepAction
    value: float | Setpoint | None = None  # a tap's ratio, a bank's steps that are on, or a DER's setpoint
    confirm: str = ""  # what should be read before going on

    @property
    def shown_value(self) -> str:
        """`value` in words, with its unit."""
        if isinstance(self.value, Setpoint):
            return f"offset {round(self.value.kw):+,} kW, {round(self.value.kvar):+,} kvar"
        if self.value is None:
            return ""
        return f"{self.value:.5f} pu" if self.action == "tap" else f"{self.value:g} on"
