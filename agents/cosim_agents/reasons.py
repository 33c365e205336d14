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


def figure(value: float, unit: str, unlike: float | None = None) -> str:
    """To the digits that a reason needs, and to more if it would read the same as `unlike`."""
    decimals = {"pu": 3, "kA": 2}.get(unit, 0 if abs(value) >= 20 else 1)
    if unlike is not None:
        telling = (more for more in range(decimals, decimals + 4) if round(value, more) != round(unlike, more))
        decimals = next(telling, decimals)
    return f"{value:,.{decimals}f} {unit}"
