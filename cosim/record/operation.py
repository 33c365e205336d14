"""The parts of an operation's record, which `summary.json` and `cosim dispatch` share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from cosim_plant.arrays import Floats
from cosim_plant.network.switch import Switch, gap, is_dead

if TYPE_CHECKING:
    from cosim_plant.grid import Grid

Record = dict[str, Any]
DONE = ("closed", "opened")


def rounded(values: Floats) -> list[float]:
    return [round(value, 9) + 0.0 for value in values.tolist()]


def blank_record(action: str, switch: str, phases: Sequence[str]) -> Record:
    record: Record = {"action": action, "switch": switch, "phases": list(phases)}
    record |= dict.fromkeys(("outcome", "reason", "started_s", "t_s", "safe", "safe_at_command", "cause"))
    record |= {key: {"dv_pu": None, "dangle_deg": None} for key in ("start", "true", "measured")}
    return record | {"der": [], "vvc": [], "current_a": None, "uncontrolled_current_a": None}


def gap_record(grid: "Grid", switch: Switch) -> Record:
    """The true gap, which is null if a side is dead."""
    sides = grid.sides_pu(switch)
    values = (None, None) if any(map(is_dead, sides)) else map(rounded, gap(*sides))
    return dict(zip(("dv_pu", "dangle_deg"), values, strict=True))


def output_records(grid: "Grid") -> Record:
    der = zip(grid.der.each, rounded(grid.der_kva.real), rounded(grid.der_kva.imag), strict=True)
    vvc = zip(grid.volt_var.points.each, rounded(grid.vvc_kvar), strict=True)
    return {
        "der": [{"bus": point.bus, "phase": point.phase, "kw": kw, "kvar": kvar} for point, kw, kvar in der],
        "vvc": [{"bus": point.bus, "phase": point.phase, "kvar": kvar} for point, kvar in vvc],
    }


def worst(values: Sequence[float] | None) -> float | None:
    """The largest size on any phase."""
    return max(map(abs, values)) if values else None
