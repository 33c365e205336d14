"""What `cosim run` and `cosim log` print."""

from collections.abc import Iterable

from cosim import console
from cosim.record import wording
from cosim.record.folder import read_events
from cosim.record.results import Run

_TIMELINE_EVENTS = 24
_TOLD_LATER = ("warning", "timed_out", "refused")


def print_timeline(events: Iterable[wording.Event]) -> int:
    """Returns how many there were."""
    count = 0
    for event in events:
        print(wording.timeline_entry(event))
        count += 1
    return count


def print_run(run: Run) -> None:
    summary = run.result
    events = (event for event in read_events(run.folder) if event["event"] not in _TOLD_LATER)
    print_timeline(wording.highlights(wording.story(events, summary.violations), _TIMELINE_EVENTS))
    print()
    for record in summary.operations:
        if record.started_s is not None:
            console.print_table(*wording.before_and_after(record))
    console.warn(summary.warnings)
    console.say(summary.headline, "bold green" if summary.ok else "bold red")
    for line in wording.harm(summary.violations):
        console.say(line, "red")
    for record in summary.operations:
        console.say(wording.verdict(record), "green" if record.done and record.safe else "red")
    if summary.timing.max_lag_s is not None:
        console.say(
            f"Real time: the largest lag was {1000 * summary.timing.max_lag_s:.1f} ms, "
            f"and {summary.timing.late_steps} steps were over a step late."
        )
