"""Fills in what the records of earlier releases lack."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import msgspec

from cosim.record.operation import DONE, OperationResult
from cosim_agents.reasons import ReasonCode

# Those records give a reason in prose alone. The first phrase that is found decides.
_PHRASES: tuple[tuple[str, ReasonCode], ...] = (
    ("run was aborted", "aborted"),
    ("too coarse", "sensors_too_coarse"),
    ("off from every source", "would_isolate"),
    ("is stuck: it had not moved", "breaker_stuck"),
    ("With the DER released", "overload"),
    ("to break its loop", "overload"),
    ("was to be reopened", "overload"),
    ("no power-flow solution", "voltage"),
    ("allow_dead", "dead_side"),
    ("neither live nor dead", "dead_side"),
    ("was silent", "no_measurement"),
    ("frozen", "no_measurement"),
    ("measurement had arrived", "no_measurement"),
    ("measurements had arrived", "no_measurement"),
    ("before it was not done", "earlier_failed"),
    ("link", "link_down"),
    ("The run ended", "run_ended"),
    ("the voltage limits", "voltage_limit"),
    ("heading for", "not_steady"),
    ("inside the window, but", "not_steady"),
)


def reason_code_of(outcome: str, safe: bool | None, reason: str | None) -> ReasonCode | None:
    if safe is False:
        return "outside_window"
    if outcome in DONE and not reason:
        return None
    return next((code for phrase, code in _PHRASES if phrase in (reason or "")), "out_of_reach")


def read_record(saved: Mapping[str, Any]) -> OperationResult:
    """From any release's JSON."""
    record = msgspec.convert(saved, OperationResult)
    if "in_window" not in saved:  # `safe` was about the window alone
        record = replace(record, in_window=record.safe)
    if "reason_code" in saved:
        return record
    return replace(record, reason_code=reason_code_of(record.outcome, record.safe, record.reason))
