"""`report.html` for one run, made from its folder alone."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from cosim.errors import InputError
from cosim.record import folder as names
from cosim.record import order, wording
from cosim.record.operation import OperationResult
from cosim.record.results import Run, read_json
from cosim.report import feeder_map, grid_plots, island_plots, page, traces
from cosim.report.run_plots import MOST_UNITS, Plots
from cosim_plant.text_files import read_text

_EVENTS = 200
_VIOLATIONS = 40
_PLOTTED_OPERATIONS = 12
_APPROACH_S = 30.0


def write_report(run: Run) -> Path:
    try:
        return _write(run)
    except KeyError as error:
        raise InputError(f"{run.folder} is damaged: its files lack {error}") from None


def plots_of(run: Run) -> tuple[Plots, dict[int, traces.Traces]]:
    """The run's plotter, and the span of each operation's approach."""
    layout, records = read_json(run.folder / names.LAYOUT), run.operations
    marks, last_s = _marks(records, names.read_events(run.folder))
    was_cut_short = run.result.aborted and run.result.timing.steps
    whole = traces.Traces(0, max(last_s, 1) if was_cut_short else run.settings["duration_s"])
    zooms = {}
    for index, record in enumerate(records[:_PLOTTED_OPERATIONS]):
        if record.started_s is not None:
            end_s = marks[index].get("contact", marks[index].get("gave up", whole.end_s))
            zooms[index] = traces.Traces(
                max(0, record.started_s - 0.5, end_s - _APPROACH_S), min(end_s + 1, whole.end_s)
            )
    traces.read(run.folder, layout, [whole, *zooms.values()])
    return Plots(layout, run.settings, whole, marks), zooms


def _write(run: Run) -> Path:
    summary = run.result
    plots, zooms = plots_of(run)
    violations = summary.violations or []
    dials = _last_seconds(run, plots, zooms)
    map_figure, to_scale = feeder_map.draw(plots.layout, violations)
    operations = [
        {
            "record": record,
            "table": wording.before_and_after(record),
            "plot": plots.operation(record, index, zooms[index]),
            "dial": island_plots.synchroscope(plots, record, dials[index]) if index in dials else None,
        }
        for index, record in enumerate(summary.operations)
        if index in zooms
    ]
    figures = {kind: plots.inverters(kind) for kind in ("der", "vvc") if plots.layout[kind]}
    figures |= {"map": map_figure, "grid": grid_plots.draw(plots, violations)}
    figures |= {"current": plots.currents()} if plots.layout["switches"] else {}
    figures |= {"frequency": island_plots.frequency(plots)} if plots.layout.get("forming") else {}
    story = wording.story(names.read_events(run.folder), violations)
    return page.write(
        run.folder,
        "run.html",
        summary=summary,
        verdicts=[wording.verdict(record) for record in summary.operations],
        violations=violations[:_VIOLATIONS],
        marked=grid_plots.MOST_MARKED,
        order=order.order_lines(summary),
        caution=order.caution(summary),
        end_state=order.end_state(summary.steps),
        feeder=plots.layout["circuit"],
        hour=run.settings["plant"].get("hour"),
        to_scale=to_scale,
        figures=figures,
        cut={
            kind: f"The first {MOST_UNITS} are drawn." * (len(plots.layout[kind]) > MOST_UNITS)
            for kind in ("der", "vvc")
        },
        operations=operations,
        events=[(event, wording.describe(event)) for event in wording.highlights(story, _EVENTS)],
        settings=read_text(run.folder / names.SCENARIO, 10_000_000),
    )


def _last_seconds(run: Run, plots: Plots, plotted: Iterable[int]) -> dict[int, traces.Traces]:
    """For each close across which there was slip, the span that its synchroscope shows."""
    spans = {}
    for index in plotted:
        record, marks = run.operations[index], plots.marks[index]
        if record.action == "close" and (record.start.slip_hz or record.true.slip_hz):
            end_s = marks.get("contact", marks.get("gave up", plots.whole.end_s))
            spans[index] = traces.Traces(end_s - island_plots.SYNCHROSCOPE_S, end_s - 1e-6)
    if spans:
        traces.read(run.folder, plots.layout, list(spans.values()))
    return spans


def _marks(records: Sequence[OperationResult], events: Iterable[wording.Event]) -> tuple[list[dict[str, float]], float]:
    """When things happened in each operation, and the time of the last event."""
    marks: list[dict[str, float]] = [{} for _ in records]
    current, last_s = -1, 0.0
    for event in events:
        last_s = event["t_s"]
        if (event["source"], event["event"]) == ("controller", "operation_started"):
            current = min(current + 1, len(marks) - 1)
        elif (event["source"], event["event"]) == ("switch", "armed"):
            marks[current].setdefault("armed", last_s)
        elif (event["source"], event["event"]) == ("plant", "operation_ended"):
            record, mark = event["record"], marks[event["index"]]
            if record["t_s"] is not None:
                mark["contact"] = record["t_s"]
            elif record["started_s"] is not None:
                mark["gave up"] = last_s
            if "back_out" in record:
                mark["backed out"] = record["back_out"]["t_s"]
    return marks, last_s
