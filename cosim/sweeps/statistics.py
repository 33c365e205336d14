"""What a sweep's rows add up to."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple, Self

import numpy as np

from cosim.record.operation import DONE
from cosim.sweeps.columns import WINDOW_ALONE, Row

_Z = 1.959964  # 95 %, two-sided
_GRID_FIGURES = (
    ("Violations", "violations", max, "d"),
    ("Loading %", "loading_pct", max, ".0f"),
    ("Pick-up %", "pickup_pct", max, ".0f"),
    ("Lowest pu", "min_voltage_pu", min, ".3f"),
    ("Highest pu", "max_voltage_pu", max, ".3f"),
    ("Ground A", "ground_a", max, ".1f"),
    ("First peak A", "surge_a", max, ".1f"),
    ("Uncontrolled peak A", "uncontrolled_surge_a", max, ".1f"),
    ("Fault closed kA", "fault_closed_ka", max, ".2f"),
)


class Proportion(NamedTuple):
    """A share, with its Wilson 95 % interval, which stays honest at 0 and at 1."""

    share: float
    low: float
    high: float

    @classmethod
    def of(cls, count: int, total: int) -> Self:
        if not total:
            return cls(0.0, 0.0, 1.0)
        middle, half = count + _Z**2 / 2, _Z * sqrt(count * (total - count) / total + _Z**2 / 4)
        share = count / total
        return cls(
            share,
            min(share, max(0.0, (middle - half) / (total + _Z**2))),
            max(share, min(1.0, (middle + half) / (total + _Z**2))),
        )

    def __str__(self) -> str:
        return f"{100 * self.share:.3g} % ({100 * self.low:.3g} to {100 * self.high:.3g})"


_UNKNOWN = Proportion.of(0, 0)


@dataclass(frozen=True)
class Tally:
    """What some of a sweep's rows add up to. Runs that crashed count toward no share.

    Rows that judged the window alone are not pooled with the rest: `unsafe` is about them only if there are no others.
    """

    runs: int
    errors: int
    done: Proportion
    unsafe: Proportion
    times_s: list[float]  # these two are of the operations that were done
    currents_a: list[float]
    outside_window: Proportion = _UNKNOWN
    window_alone: int = 0  # these two count the rows that were judged each way
    whole_grid: int = 0

    @classmethod
    def of(cls, rows: Sequence[Row]) -> Self:
        ran = [row for row in rows if row["outcome"] != "error"]
        done = [row for row in ran if row["outcome"] in DONE]
        judged = [row for row in ran if row.get("judged") != WINDOW_ALONE]
        return cls(
            len(rows),
            len(rows) - len(ran),
            Proportion.of(len(done), len(ran)),
            Proportion.of(sum(row["safe"] is False for row in judged or ran), len(judged or ran)),
            [row["time_to_close_s"] for row in done],
            [row["current_a"] for row in done if row["current_a"] is not None],
            Proportion.of(sum(row.get("in_window", row["safe"]) is False for row in ran), len(ran)),
            len(ran) - len(judged),
            len(judged),
        )


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> dict[tuple[str, ...], list[Row]]:
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def table(rows: Sequence[Row], keys: Sequence[str]) -> tuple[list[str], list[list[str]]]:
    """Headings and cells: a line for each operation and combination."""
    headings = ["Operation", *keys, "Runs", "Done (95 % CI)", "Unsafe (95 % CI)", "Median s", "Median A"]
    any_window_alone = any(row.get("judged") == WINDOW_ALONE for row in rows)
    lines = []
    for (action, switch), of_operation in grouped(rows, ("action", "switch")).items():
        for values, group in grouped(of_operation, keys).items():
            tally = Tally.of(group)
            medians = [f"{np.median(each):.2f}" if each else "-" for each in (tally.times_s, tally.currents_a)]
            runs = f"{tally.runs}" + (f" ({tally.errors} crashed)" if tally.errors else "")
            unsafe = "not judged" if tally.window_alone and not tally.whole_grid else str(tally.unsafe)
            line = [f"{action} {switch}", *values, runs, str(tally.done), unsafe, *medians]
            lines.append(line + [str(tally.window_alone), str(tally.outside_window)] * any_window_alone)
    return headings + ["Window alone", "Outside the window"] * any_window_alone, lines


def grid_table(rows: Sequence[Row], keys: Sequence[str]) -> tuple[list[str], list[list[str]]]:
    """As `table`, with the worst that any run had of each figure."""
    lines = []
    for (action, switch, *values), group in grouped(rows, ("action", "switch", *keys)).items():
        cells = []
        for _, column, worst, form in _GRID_FIGURES:
            figures = [row[column] for row in group if row[column] is not None]
            cells.append(format(worst(figures), form) if figures else "-")
        lines.append([f"{action} {switch}", *values, *cells])
    return ["Operation", *keys, *(heading for heading, *_ in _GRID_FIGURES)], lines


def verdict(rows: Sequence[Row]) -> str:
    groups = grouped(rows, ("action", "switch"))
    sentences = [sentence for (action, switch), group in groups.items() for sentence in _told(action, switch, group)]
    return " ".join(sentences) or "No run has finished yet."


def _told(action: str, switch: str, rows: Sequence[Row]) -> Iterator[str]:
    tally, moved = Tally.of(rows), "closed" if action == "close" else "opened"
    opening = f"{switch} {moved} in {tally.done} of {tally.runs - tally.errors:,} runs"
    if tally.window_alone:
        yield f"{opening}, and outside the relay's window in {tally.outside_window}."
        yield f"The verdict of {tally.window_alone:,} of them, from an earlier release, is about the window alone."
        if tally.whole_grid:
            yield f"Of the {tally.whole_grid:,} that were judged by the whole grid, {tally.unsafe} were unsafe."
    else:
        yield f"{opening}, and did so unsafely in {tally.unsafe}."
    if harms := Counter(row["harm"].partition("; ")[0] for row in rows if row.get("harm")):
        yield f"It did harm in {harms.total():,}; the worst was most often {harms.most_common(1)[0][0]}."
    if tally.errors:
        yield f"{tally.errors:,} more crashed."
