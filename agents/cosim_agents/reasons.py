"""Why an operation was not done, or was not safe: a code for programs, and a sentence for people."""

from typing import Literal

from msgspec import Struct

ReasonCode = Literal[
    "overload",
    "voltage",
    "trip",
    "fault_duty",
    "outage",
    "runaway",
    "out_of_reach",
    "voltage_limit",
    "not_steady",
    "sensors_too_coarse",
    "no_measurement",
    "link_down",
    "dead_side",
    "would_isolate",
    "breaker_stuck",
    "outside_window",
    "earlier_failed",
    "run_ended",
    "aborted",
]


class Reason(Struct, frozen=True):
    code: ReasonCode
    text: str


def figure(value: float, unit: str) -> str:
    """To the digits that a reason needs."""
    decimals = {"pu": 3, "kA": 2}.get(unit, 0 if abs(value) >= 20 else 1)
    return f"{value:,.{decimals}f} {unit}"
