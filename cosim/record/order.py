"""A run's steps as a numbered switching order, for the report and as `switching-order.csv`."""

import csv
import io
from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

from cosim.record import wording
from cosim.record.operation import OperationResult
from cosim.record.steps import Step, StepAction
from cosim.record.summary import Summary
from cosim.text import printable, spreadsheet_safe


class OrderLine(NamedTuple):
    step: int
    t_s: float
    device: str
    action: StepAction
    value: str
    confirm: str


def order_lines(summary: Summary) -> list[OrderLine]:
    return [
        OrderLine(number, step.t_s, step.device, step.action, _value(step, summary.operations), step.confirm)
        for number, step in enumerate(summary.steps, start=1)
    ]


def caution(summary: Summary) -> str:
    """Empty for an order that may be carried out. It goes wherever the order does."""
    return "" if summary.ok else f"DO NOT CARRY OUT. {summary.headline}"


def end_state(steps: Sequence[Step]) -> list[str]:
    """What the order leaves otherwise than it found it."""
    left: dict[str, str] = {}
    for step in steps:
        match step.action:
            case "close" | "open" if step.device not in left:
                left[step.device] = "closed" if step.action == "close" else "open"
            case "manual":
                left[step.device] = "on manual"
            case "dispatch":
                left[step.device] = "dispatched"
            case "close" | "open" | "auto" | "release":
                left.pop(step.device, None)
    return [f"{device} {state}" for device, state in left.items()]


def as_csv(summary: Summary) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*OrderLine._fields, "caution"])
    for line in order_lines(summary):
        cells = (*line._replace(t_s=round(line.t_s, 3)), caution(summary))
        writer.writerow(spreadsheet_safe(printable(cell)) for cell in cells)
    return text.getvalue()


def _value(step: Step, operations: Sequence[OperationResult]) -> str:
    """A switch has no value to set, so it gets what should be read across it first."""
    for record in operations:
        if record.back_out and (f"line.{record.switch}", record.back_out.t_s) == (step.device, step.t_s):
            return f"back out, at about {wording.amperes(record.back_out.current_a)}"
        if (f"line.{record.switch}", record.action, record.t_s) == (step.device, step.action, step.t_s):
            if record.action == "open":
                return f"at about {wording.amperes(record.true.current_a)}"
            return f"across {wording.gap_in_words(asdict(record.true)).replace('°', ' degrees')}"
    return step.shown_value
