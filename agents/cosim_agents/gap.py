"""What a relay watches at a switch."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Gap:
    """bus1 minus bus2 on each phase. None where a side is dead or was not measured."""

    dv_pu: list[float] | None = None
    dangle_deg: list[float] | None = None
    current_a: list[float] | None = field(default=None, metadata={"optional": True})  # for an open
    slip_hz: float | None = None  # bus1's frequency less bus2's
