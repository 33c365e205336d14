"""What the commands print. Names from the user's files are shown as they are, and never read as markup."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

from cosim.record.operation import DONE, Record
from cosim.record.wording import Event, comparison, describe, figures, highlights, verdict
from cosim.text import printable

_RICH_ROWS = 300  # rich takes seconds over a table of thousands
_TIMELINE_EVENTS = 24


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def say(text: str, style: str | None = None) -> None:
    _console().print(Text(printable(text), style=style or ""), soft_wrap=True)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        print(f"warning: {printable(message)}", file=sys.stderr)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """The first column is set left, and the rest right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    if title:
        say(title, "bold")
    if len(cells) > _RICH_ROWS:
        widths = [max(map(len, column)) for column in zip(headings, *cells, strict=True)]
        for row in (headings, *cells):
            print(
                row[0].ljust(widths[0]),
                *(cell.rjust(width) for cell, width in zip(row[1:], widths[1:], strict=True)),
                sep="   ",
            )
        return
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for at, heading in enumerate(headings):
        grid.add_column(Text(printable(heading)), justify="right" if at else "left", overflow="fold")
    for row in cells:
        grid.add_row(*map(Text, row))
    _console().print(grid)
    print()


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """On standard error, and only if that is a terminal."""
    console = _console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def timeline(events: Iterable[Event]) -> int:
    count = 0
    for event in events:
        line = f"{event['t_s']:9.3f} s  {event['source']:<10}  {event['event']:<17}  {describe(event)}"
        print(printable(line).replace("\n", " ").rstrip())
        count += 1
    return count


def before_and_after(record: Record) -> None:
    title = f"{record['action']} {record['switch']}, phases {' '.join(record['phases'])}"
    table(("", "Before", "After"), comparison(record), title)


def run_result(summary: Mapping[str, Any], events: Iterable[Event]) -> None:
    timeline(
        highlights(
            (event for event in events if event["event"] not in ("warning", "timed_out", "refused")), _TIMELINE_EVENTS
        )
    )
    print()
    for record in summary["operations"]:
        if record["started_s"] is not None:
            before_and_after(record)
    sys.stdout.flush()
    warn(summary["warnings"])
    for record in summary["operations"]:
        say(
            verdict(record),
            "bold green" if record["outcome"] in DONE and record["safe"] else "bold red",
        )
    if "max_lag_s" in (timing := summary["timing"]):
        say(
            f"Real time: the largest lag was {1000 * timing['max_lag_s']:.1f} ms, "
            f"and {timing['late_steps']} steps were over a step late."
        )


def dispatch_result(records: Iterable[Record]) -> None:
    for record in records:
        before_and_after(record)
        rows = [(f"DER {u['bus']}.{u['phase']}", figures([u["kw"]], 1), figures([u["kvar"]], 1)) for u in record["der"]]
        rows += [(f"volt-var {u['bus']}.{u['phase']}", "", figures([u["kvar"]], 1)) for u in record["vvc"]]
        if rows:
            table(("Injected by", "kW", "kvar"), rows)


def power_flow_result(result: Mapping[str, Any]) -> None:
    columns = {"volts": ("Volts", 2), "pu": ("pu", 5), "angle_deg": ("Angle (°)", 4)}
    if errors := result.get("worst_error"):
        columns |= {"linear_pu": ("Linear pu", 5), "linear_angle_deg": ("Linear angle (°)", 4)}
    rows = (
        [
            f"{node['bus']}.{node['node']}",
            *(figures([node[key]], places) for key, (_, places) in columns.items()),
            "" if node["live"] else "dead",
        ]
        for node in result["nodes"]
    )
    table(["Node", *(heading for heading, _ in columns.values()), ""], rows)
    if errors:
        say(
            f"The linear model's worst errors: {errors['pu']:.5f} pu in magnitude at {errors['pu_at']}, "
            f"and {errors['angle_deg']:.4f}° in angle at {errors['angle_deg_at']}."
        )


def ties_result(ties: Sequence[Record]) -> None:
    if not ties:
        say("The feeder has no open switch. A scenario can add one with [[tie]].")
        return
    rows = []
    for tie in ties:
        ends = [bus + " (dead)" * (not live) for bus, live in zip((tie["bus1"], tie["bus2"]), tie["live"], strict=True)]
        values = [
            tie["phases"],
            *(figures(tie[key], places).split() for key, places in (("dv_pu", 5), ("dangle_deg", 4), ("current_a", 1))),
        ]
        rows.append([tie["switch"], *ends, *("\n".join(column) for column in values)])
    table(("Switch", "Bus 1", "Bus 2", "Phase", "Δ|V| (pu)", "Δθ (°)", "If closed (A)"), rows)
