"""`report.html` for a sweep, made from its folder alone."""

from collections import Counter
from collections.abc import Sequence
from math import prod
from pathlib import Path

import numpy as np
from markupsafe import Markup

from cosim.record.results import read_json
from cosim.report import page
from cosim.report.chart import Panel, chart
from cosim.report.drawing import Marker, Pen
from cosim.report.scale import Scale
from cosim.sweeps import statistics
from cosim.sweeps.columns import WHOLE_GRID, Row
from cosim.sweeps.results import MANIFEST, ResultFile
from cosim.sweeps.statistics import Tally, grouped
from cosim_plant.arrays import Floats

_TABLE_LINES = 500
_MOST_TICKS = 8


def write_report(folder: Path) -> Path:
    manifest = read_json(folder / MANIFEST)
    vary = manifest["vary"]
    rows = ResultFile(folder, list(vary)).read()
    figures = [
        (f"{action} {switch}", key, _against(group, key, values))
        for (action, switch), group in grouped(rows, ("action", "switch")).items()
        for key, values in (vary or {None: ["all runs"]}).items()
    ]
    headings, lines = statistics.table(rows, list(vary))
    grid_headings, grid_lines = statistics.grid_table(rows, list(vary))
    examples = {_kind(row): row["error"] or row["reason"] for row in reversed(rows)}
    counts = Counter(map(_kind, rows))
    return page.write(
        folder,
        "sweep.html",
        manifest=manifest,
        verdict=statistics.verdict(rows),
        all_well=all(row["safe"] and row["outcome"] != "backed_out" and row["judged"] == WHOLE_GRID for row in rows),
        any_unsafe=any(row["safe"] is False for row in rows),
        finished=sum(row["operation"] == 0 for row in rows),
        planned=manifest["seeds"] * prod(map(len, vary.values())),
        figures=figures,
        headings=headings,
        lines=lines[:_TABLE_LINES],
        grid_headings=grid_headings,
        grid_lines=grid_lines[:_TABLE_LINES],
        versions=Counter(row["version"] for row in rows if row["operation"] == 0),
        left_out=max(0, len(lines) - _TABLE_LINES),
        outcomes=[
            (outcome, cause, count, examples[outcome, cause] or "") for (outcome, cause), count in counts.most_common()
        ],
    )


def _kind(row: Row) -> tuple[str, str | None]:
    """Its outcome, and why it was unsafe or not done."""
    if row["safe"] is False:
        return row["outcome"], f"unsafe: {row['reason_code'] if row['harm'] else row['cause'] or row['reason_code']}"
    return row["outcome"], row["reason_code"] or (None if row["judged"] == WHOLE_GRID else "by the window alone")


def _against(rows: Sequence[Row], key: str | None, values: Sequence[str]) -> Markup:
    groups = grouped(rows, [key] if key else [])
    tallies = [Tally.of(groups.get((value,) if key else (), [])) for value in values]
    places, action = np.arange(float(len(values))), rows[0]["action"]
    every = -(-len(values) // _MOST_TICKS)
    ticks = {float(place): page.label(values[place]) for place in range(0, len(values), every)}

    def panel(title: str) -> Panel:
        return Panel(Scale(-0.5, len(values) - 0.5), height=140, title=title, x_ticks=ticks)

    chances = panel("Chance (%), with its 95 % interval")
    chances.low, chances.high = -4, 104
    by_window = any(tally.window_alone and not tally.whole_grid for tally in tallies)
    done = np.array([tally.done for tally in tallies])
    unsafe = np.array([tally.outside_window if by_window else tally.unsafe for tally in tallies])
    _ranges(
        chances, places - 0.07, 100 * done, Marker("dot", page.BLUE, 6), "closed" if action == "close" else "opened"
    )
    name = "outside the window" if by_window else "unsafe"
    _ranges(chances, places + 0.07, 100 * unsafe, Marker("square", page.RED, 6), name)
    panels = [chances]
    for title, samples in (
        (f"Time to {action} (s)", [tally.times_s for tally in tallies]),
        (f"{'Closing' if action == 'close' else 'Opening'} current (A)", [tally.currents_a for tally in tallies]),
    ):
        spread = np.array([np.percentile(sample or [np.nan], [50, 5, 95]) for sample in samples])
        panels.append(panel(title))
        panels[-1].low, panels[-1].high = 0, 1.15 * np.nanmax([*spread[:, 2], 1e-3])
        _ranges(panels[-1], places, spread, Marker("diamond", page.GREY, 6))
    return chart([panels], key or "", chances.legend)


def _ranges(panel: Panel, places: Floats, figures: Floats, marker: Marker, name: str | None = None) -> None:
    """Each row of `figures` has a value, and the low and high ends of its range."""
    ends = np.column_stack([figures[:, 1:], np.full(len(places), np.nan)])
    panel.plot(places.repeat(3), ends.ravel(), Pen(marker.colour))
    panel.plot(places, figures[:, 0], marker, name)
