"""`report.html` for a sweep, made from its folder alone."""

from collections import Counter
from collections.abc import Sequence
from math import prod
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cosim.record.results import read_json
from cosim.report import page
from cosim.sweeps import statistics
from cosim.sweeps.columns import WHOLE_GRID, Row
from cosim.sweeps.results import MANIFEST, ResultFile
from cosim.sweeps.statistics import Tally, grouped

_TABLE_LINES = 500
_MOST_TICKS = 8


def write_report(folder: Path) -> Path:
    manifest = read_json(folder / MANIFEST)
    vary = manifest["vary"]
    rows = ResultFile(folder, list(vary)).read()
    with page.style():
        figures = [
            (f"{action} {switch}", key, page.svg(_against(group, key, values)))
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


def _against(rows: Sequence[Row], key: str | None, values: Sequence[str]) -> Figure:
    groups = grouped(rows, [key] if key else [])
    tallies = [Tally.of(groups.get((value,) if key else (), [])) for value in values]
    figure = Figure((page.WIDTH_IN, 2.9))
    chances, times, currents = figure.subplots(1, 3, sharex=True)
    places, close = np.arange(len(values)), rows[0]["action"] == "close"
    by_window = any(tally.window_alone and not tally.whole_grid for tally in tallies)
    for shift, name, colour, marker, each in (
        (-0.07, "closed" if close else "opened", page.BLUE, "o", [tally.done for tally in tallies]),
        (0.07, "outside the window", page.RED, "s", [tally.outside_window for tally in tallies])
        if by_window
        else (0.07, "unsafe", page.RED, "s", [tally.unsafe for tally in tallies]),
    ):
        share, low, high = 100 * np.array(each).T
        chances.errorbar(
            places + shift, share, [share - low, high - share], fmt=marker, color=colour, capsize=3, label=name
        )
    chances.set(title="Chance (%), with its 95 % interval", ylim=(-4, 104))
    for axes, title, samples in (
        (times, f"Time to {rows[0]['action']} (s)", [tally.times_s for tally in tallies]),
        (currents, f"{'Closing' if close else 'Opening'} current (A)", [tally.currents_a for tally in tallies]),
    ):
        low, median, high = np.array([np.percentile(sample or [np.nan], [5, 50, 95]) for sample in samples]).T
        axes.errorbar(places, median, [median - low, high - median], fmt="D", color=page.GREY, capsize=3, markersize=4)
        axes.set(title=title, ylim=(0, 1.15 * np.nanmax([*high, 1e-3])))
        for place in places[np.isnan(median)] if len(values) <= _MOST_TICKS else ():
            axes.annotate("none", (place, 0.04), xycoords=("data", "axes fraction"), ha="center", color=page.GREY)
    every = -(-len(values) // _MOST_TICKS)
    for axes in (chances, times, currents):
        slanted = sum(map(len, values[::every])) > 28
        axes.set_xticks(
            places[::every],
            [page.label(value) for value in values[::every]],
            rotation=35 * slanted,
            ha="right" if slanted else "center",
        )
        axes.set(xlim=(-0.5, len(values) - 0.5), xlabel=key or "")
    figure.legend(loc="outside lower left", ncols=2)
    return figure
