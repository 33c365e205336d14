"""What a sweep's rows add up to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple, Self

import numpy as np

from cosim.record.operation import DONE
from cosim.sweeps.results import Row

_Z = 1.959964  # 95 %, two-sided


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


@dataclass(frozen=True)
class Tally:
    """Of some rows. Runs that crashed count toward no chance."""

    runs: int
    errors: int
    done: Proportion
    unsafe: Proportion
    times_s: list[float]
    currents_a: list[float]

    @classmethod
    def of(cls, rows: Sequence[Row]) -> Self:
        ran = [row for row in rows if row["outcome"] != "error"]
        done = [row for row in ran if row["outcome"] in DONE]
        return cls(
            len(rows),
            len(rows) - len(ran),
            Proportion.of(len(done), len(ran)),
            Proportion.of(sum(row["safe"] is False for row in ran), len(ran)),
            [row["time_to_close_s"] for row in done],
            [row["current_a"] for row in done if row["current_a"] is not None],
        )


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> dict[tuple[str, ...], list[Row]]:
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def table(rows: Sequence[Row], keys: Sequence[str]) -> tuple[list[str], list[list[str]]]:
    """Headings and cells: a line for each operation and combination."""
    headings = ["Operation", *keys, "Runs", "Done (95 % CI)", "Unsafe (95 % CI)", "Median s", "Median A"]
    lines = []
    for (action, switch), of_operation in grouped(rows, ("action", "switch")).items():
        for values, group in grouped(of_operation, keys).items():
            tally = Tally.of(group)
            medians = [f"{np.median(each):.2f}" if each else "-" for each in (tally.times_s, tally.currents_a)]
            runs = f"{tally.runs}" + (f" ({tally.errors} crashed)" if tally.errors else "")
            lines.append([f"{action} {switch}", *values, runs, str(tally.done), str(tally.unsafe), *medians])
    return headings, lines


def verdict(rows: Sequence[Row]) -> str:
    sentences = []
    for (action, switch), group in grouped(rows, ("action", "switch")).items():
        tally, moved = Tally.of(group), "closed" if action == "close" else "opened"
        sentences.append(
            f"{switch} {moved} in {tally.done} of {tally.runs - tally.errors:,} runs, "
            f"and did so unsafely in {tally.unsafe}." + (f" {tally.errors:,} more crashed." if tally.errors else "")
        )
    return " ".join(sentences) or "No run has finished yet."
