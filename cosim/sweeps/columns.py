"""A sweep's row: one operation of one run."""

from typing import Any

from cosim.provenance import version
from cosim.record.operation import OperationResult, worst
from cosim.record.summary import Summary
from cosim.record.upgrade import reason_code_of

Row = dict[str, Any]

WHOLE_GRID, WINDOW_ALONE = "grid", "window"  # what a row's `safe` is about
_MOST_NAMED = 10  # violations in a row

RELEASED = (
    "seed",
    "operation",
    "action",
    "switch",
    "outcome",
    "safe",
    "safe_at_command",
    "t_s",
    "time_to_close_s",
    "dv_pu",
    "dangle_deg",
    "current_a",
    "uncontrolled_current_a",
    "start_dv_pu",
    "start_dangle_deg",
    "cause",
    "reason",
    "error",
)
# New ones go after those, which scripts may read by their place.
_NAMES = (
    *RELEASED,
    "reason_code",
    "in_window",
    "violations",
    "harm",
    "loading_pct",
    "pickup_pct",
    "min_voltage_pu",
    "max_voltage_pu",
    "ground_a",
    "uncontrolled_ground_a",
    "surge_a",
    "uncontrolled_surge_a",
    "fault_open_ka",
    "fault_closed_ka",
    "slip_hz",
    "start_slip_hz",
    "judged",
    "version",
)


def _type_of(name: str) -> type:
    if name in ("seed", "operation", "violations"):
        return int
    if name in ("safe", "safe_at_command", "in_window"):
        return bool
    return float if name.endswith(("_s", "_pu", "_deg", "_a", "_ka", "_pct", "_hz")) else str


COLUMNS = {name: _type_of(name) for name in _NAMES}


def rows_of(summary: Summary) -> list[Row]:
    return [_row(index, record) | _on_the_grid(index, summary) for index, record in enumerate(summary.operations)]


def crashed_row(index: int, record: OperationResult, error: str) -> Row:
    return _row(index, record) | {"outcome": "error", "reason": None, "error": error}


def from_release(row: Row) -> Row:
    """With what can be told of the columns that version 0.1.0 lacked."""
    code = "aborted" if row["error"] else reason_code_of(row["outcome"], row["safe"], row["reason"])
    return row | {"reason_code": code, "in_window": row["safe"], "judged": WINDOW_ALONE, "version": "0.1.0"}


def _row(index: int, record: OperationResult) -> Row:
    """Each figure is that of the worst phase, or the worse bus."""
    took_s = None if record.t_s is None else round(record.t_s - (record.started_s or 0), 7)
    return dict.fromkeys(COLUMNS) | {
        "operation": index,
        "action": record.action,
        "switch": record.switch,
        "outcome": record.outcome,
        "safe": record.safe,
        "safe_at_command": record.safe_at_command,
        "t_s": record.t_s,
        "time_to_close_s": took_s,
        "dv_pu": worst(record.true.dv_pu),
        "dangle_deg": worst(record.true.dangle_deg),
        "current_a": worst(record.current_a),
        "uncontrolled_current_a": worst(record.uncontrolled_current_a),
        "start_dv_pu": worst(record.start.dv_pu),
        "start_dangle_deg": worst(record.start.dangle_deg),
        "cause": record.cause,
        "reason": record.reason,
        "reason_code": record.reason_code,
        "in_window": record.in_window,
        "ground_a": record.ground_a,
        "uncontrolled_ground_a": record.uncontrolled_ground_a,
        "surge_a": worst(record.surge_a),
        "uncontrolled_surge_a": worst(record.uncontrolled_surge_a),
        "fault_open_ka": worst(record.fault_open_ka),
        "fault_closed_ka": worst(record.fault_closed_ka),
        "slip_hz": record.true.slip_hz,
        "start_slip_hz": record.start.slip_hz,
        "judged": WHOLE_GRID,
        "version": version(),
    }


def _on_the_grid(index: int, summary: Summary) -> Row:
    """The violations are the operation's own, and the worst figures the whole run's."""
    caused = [f"{each.kind} {each.element}" for each in summary.violations or () if each.operation == index]
    return {
        "violations": len(caused),
        "harm": "; ".join(caused[:_MOST_NAMED]) or None,
        "loading_pct": summary.loading_pct,
        "pickup_pct": summary.pickup_pct,
        "min_voltage_pu": summary.voltage_pu.min,
        "max_voltage_pu": summary.voltage_pu.max,
    }
