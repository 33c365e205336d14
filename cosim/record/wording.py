"""Events and outcomes as sentences, for the terminal and the report alike."""

import heapq
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import msgspec

from cosim.record.operation import OperationResult, worst
from cosim.record.steps import Step
from cosim.record.upgrade import read_record
from cosim.record.violation import Violation
from cosim.tables import Table
from cosim.text import printable
from cosim_agents.gap import Gap

Event = Mapping[str, Any]
ROUTINE = ("dispatch", "operation_ended", "run_started", "run_ended", "step")
WINDOW_ALONE = "This verdict is about the relay's window alone: the release that saved it did not judge the whole grid."
_VIOLATIONS_TOLD = 8
_PAST = {"close": "closed", "open": "opened"}


def figures(values: Sequence[float] | None, decimals: int) -> str:
    return " ".join(f"{round(value, decimals) + 0.0:.{decimals}f}" for value in values) if values else "-"


def amperes(values: Sequence[float] | None) -> str:
    largest = worst(values)
    if largest is None:
        return "an unknown current"
    decimals = 0 if largest >= 100 else 1 if largest >= 1 else 2
    return f"{largest:.{decimals}f} A"


def gap_in_words(gap: Mapping[str, Any]) -> str:
    if gap.get("current_a"):
        return amperes(gap["current_a"])
    if not gap.get("dv_pu"):
        return "a dead side"
    slip = f", slipping at {gap['slip_hz']:.4f} Hz" if gap.get("slip_hz") else ""
    return f"{worst(gap['dv_pu']):.4f} pu and {worst(gap['dangle_deg']):.3f}°{slip}"


def verdict(record: OperationResult) -> str:
    """One operation, in a sentence or two."""
    reason = record.reason or ""
    if record.done:
        currents = f"{amperes(record.current_a)}, against {amperes(record.uncontrolled_current_a)} uncontrolled"
        how = "safely" if record.safe else "UNSAFELY"
        return f"{record.switch} {record.outcome} {how} at {record.t_s:.2f} s with {currents}. {reason}".strip()
    if record.outcome == "backed_out":
        return f"{record.switch} closed at {record.t_s:.2f} s and was backed out. {reason}"
    return f"{record.switch} did not {record.action} ({record.outcome.replace('_', ' ')}). {reason}"


def headline(operations: Sequence[OperationResult], violations: Sequence[Violation] | None, aborted: bool) -> str:
    """The verdict on the whole run."""
    if violations is None:
        return WINDOW_ALONE
    if count := len(caused(violations)):
        return f"NOT SAFE: the plan caused {count:,} violation{'s' * (count > 1)}."
    if unsafe := next((record for record in operations if record.safe is False), None):
        return f"NOT SAFE: {unsafe.switch} {_PAST[unsafe.action]} outside the relay's window."
    if aborted:
        return "NOT JUDGED: the run broke down, so the whole grid was not judged to its end."
    anyway = f" {len(violations):,} would have happened with no switching and no dispatch." if violations else ""
    harmless = f"The plan caused no violation of the grid's limits.{anyway}"
    if undone := next((record for record in operations if not record.done), None):
        what = "was backed out" if undone.outcome == "backed_out" else f"did not {undone.action}"
        return f"NOT DONE: {undone.switch} {what}. {harmless}"
    return f"Safe: every operation was done inside the relay's window. {harmless}" if operations else harmless


def caused(violations: Sequence[Violation] | None) -> list[Violation]:
    """Those that are the plan's own."""
    return [violation for violation in violations or () if violation.operation is not None]


def harm(violations: Sequence[Violation] | None) -> list[str]:
    """A line for each of the worst violations that the plan caused."""
    own = caused(violations)
    lines = [f"  {violation.kind}: {violation}" for violation in own[:_VIOLATIONS_TOLD]]
    if len(own) > _VIOLATIONS_TOLD:
        lines.append(f"  and {len(own) - _VIOLATIONS_TOLD:,} more, in summary.json")
    return lines


def story(events: Iterable[Event], violations: Sequence[Violation] | None) -> Iterator[Event]:
    """The log has its violations at the end. This has the plan's worst where they began."""
    worst_few = sorted(caused(violations)[:_VIOLATIONS_TOLD], key=lambda violation: violation.start_s)
    began = ({"t_s": v.start_s, "source": "plant", "event": "violation", "violation": asdict(v)} for v in worst_few)
    others = (event for event in events if (event["source"], event["event"]) != ("plant", "violation"))
    return heapq.merge(others, began, key=lambda event: event["t_s"])


def timeline_entry(event: Event) -> str:
    line = f"{event['t_s']:9.3f} s  {event['source']:<10}  {event['event']:<17}  {describe(event)}"
    return printable(line).replace("\n", " ").rstrip()


def describe(event: Event) -> str:
    """An event's data in words. One that is not ours shows as its keys and values."""
    try:
        if sentence := _sentence(event):
            return sentence
    except (KeyError, TypeError, ValueError, msgspec.ValidationError):
        pass  # a user's controller has logged its own data under one of our names
    data = {key: value for key, value in event.items() if key not in ("t_s", "time", "source", "event")}
    return ", ".join(f"{key} {value if isinstance(value, str) else json.dumps(value)}" for key, value in data.items())


def _sentence(e: Event) -> str | None:
    match e["event"]:
        case "run_started":
            return f"{e['steps']} steps on {e['nodes']} nodes, seed {e['seed']}"
        case "run_ended":
            return f"voltages stayed between {e['voltage_pu']['min']:.4f} and {e['voltage_pu']['max']:.4f} pu"
        case "operation_started":
            return f"{e['action']} {e['switch']}" + (
                f", across {gap_in_words(e['start'])}" if e["action"] == "close" else ""
            )
        case "permitted":
            carries = (
                f": with the DER released it will carry {amperes(e['released_current_a'])}"
                if any(e["released_current_a"] or ())
                else ""
            )
            return f"{e['switch']}{carries}" + (", so the DER hold until the next open" if e["leans_on_open"] else "")
        case "armed":
            return f"to {e['action']} {e['switch']} by {e['deadline_s']:g} s"
        case "dispatch":
            total_kva = sum(abs(complex(p, q)) for p, q in zip(e["kw"], e["kvar"], strict=True))
            return f"{total_kva:,.0f} kVA in all, over {len(e['kw'])} DER phases"
        case "commanded":
            return f"{e['action']} {e['switch']}, measuring {gap_in_words(e['measured'])}"
        case "closed" | "opened":
            return f"{e['switch']}, {'inside' if e['safe'] else 'OUTSIDE'} its window"
        case "timed_out" | "refused" | "failed":
            return f"{e['switch']}: {e['reason']}"
        case "operation_ended":
            return verdict(read_record(e["record"]))
        case "releasing":
            return f"the DER ramp to zero by {e['until_s']:.1f} s"
        case "tap_change":
            way = "up" if e["step"] > 0 else "down"
            why = "by order" if e["error_v"] is None else f"being {e['error_v']:+.2f} V off target"
            return f"{e['element']} {way} to {e['tap']:.5f}, {why}"
        case "capacitor_switched":
            return f"{e['element']} {'on' if e['step'] > 0 else 'off'} a step, which leaves {e['steps_on']} on"
        case "tripped":
            sensed = f"{e['current_a']:.0f} A against its {e['unit']} pick-up of {e['pickup_a']:g} A"
            return f"{e['element']} opens {e['switched']}, on {sensed}"
        case "reclosed":
            return f"{e['element']} closes {e['switched']} again"
        case "locked_out":
            return f"{e['element']} leaves {e['switched']} open"
        case "violation":
            return str(msgspec.convert(e["violation"], Violation))
        case "step":
            step = msgspec.convert(e["step"], Step)
            return f"{step.device}: {step.action} {step.shown_value}".strip() + f", at {step.t_s:.2f} s"
        case "collapsed":
            units = ", ".join(e["units"])
            return f"the island of {units} is dead: it asked {e['demand_kva']:,.0f} kVA of their {e['rating_kva']:,.0f}"
        case "warning":
            return str(e["message"])
    return None


def highlights(events: Iterable[Event], most: int) -> Iterator[Event]:
    """The events that tell the story, with no more than a quarter of `most` of any one kind."""
    counts: dict[str, int] = {}
    shown = hidden = 0
    for event in events:
        if event["event"] not in ROUTINE:
            counts[event["event"]] = counts.get(event["event"], 0) + 1
            if shown < most and counts[event["event"]] <= most // 4:
                shown += 1
                yield event
            else:
                hidden, last_s = hidden + 1, event["t_s"]
    if hidden:
        yield {"t_s": last_s, "source": "", "event": "…", "and": f"{hidden} more events; `cosim log` shows all"}


def comparison(
    action: str, start: Gap, end: Gap, uncontrolled_a: Sequence[float] | None, current_a: Sequence[float] | None
) -> list[tuple[str, str, str]]:
    """Rows of a before-and-after table: the quantity, its value at the start, and at the end."""
    gaps = [
        ("Δ|V| (pu)", figures(start.dv_pu, 4), figures(end.dv_pu, 4)),
        ("Δθ (°)", figures(start.dangle_deg, 4), figures(end.dangle_deg, 4)),
    ]
    if start.slip_hz or end.slip_hz:
        gaps.append(("Slip (Hz)", figures([start.slip_hz or 0], 4), figures([end.slip_hz or 0], 4)))
    currents = ("Current (A)", figures(uncontrolled_a, 2), figures(current_a or end.current_a, 2))
    return [*gaps, currents] if action == "close" else [currents]


def before_and_after(record: OperationResult) -> Table:
    """A row with no name heads those below it."""
    rows = comparison(record.action, record.start, record.true, record.uncontrolled_current_a, record.current_a)
    rows.insert(-1, ("", "Without control", "With control"))
    if record.action == "close":
        rows.insert(0, ("", "Before", "On giving up" if record.t_s is None else "At contact"))
    if record.uncontrolled_ground_a is not None:
        ground_a = None if record.ground_a is None else [record.ground_a]
        rows.append(("Ground current (A)", figures([record.uncontrolled_ground_a], 2), figures(ground_a, 2)))
        rows.append(("First peak (A)", figures(record.uncontrolled_surge_a, 1), figures(record.surge_a, 1)))
    if record.fault_open_ka:
        rows.append(("", "Tie open", "Tie closed"))
        rows.append(("Fault level (kA)", figures(record.fault_open_ka, 2), figures(record.fault_closed_ka, 2)))
    return Table(rows[0], rows[1:], f"{record.action} {record.switch}, phases {' '.join(record.phases)}")
