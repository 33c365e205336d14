"""What the whole grid must keep to, which is the scenario's `[limits]` table."""

from dataclasses import dataclass
from typing import Literal

Harm = Literal["overload", "voltage", "trip", "fault_duty", "outage", "runaway"]


@dataclass(frozen=True)
class Limits:
    min_voltage_pu: float = 0.9
    max_voltage_pu: float = 1.1
    loading_pct: float = 100.0
    grace_s: float = 2.0
    max_fault_ka: float | None = None
