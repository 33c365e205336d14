"""A screen's `report.html`. Its figures are drawn here, since loading matplotlib takes longer than a year's screen."""

import base64
import struct
import zlib
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.report import template
from cosim.screening.commands import next_commands
from cosim.screening.result import NO_SOLUTION, ScreenedTie, ScreenResult, share_text
from cosim_plant.arrays import Bools, Floats

# From the least current of such hours to the greatest. Blue and orange stay apart for colour-blind readers.
_FINE, _NOT_FINE = ((222, 235, 247), (0, 90, 150)), ((253, 190, 130), (170, 55, 0))
_UNSOLVED, _OUTSIDE = (40, 40, 40), (255, 255, 255)
_CURVE_POINTS, _DAY_LABELS, _CAUSES, _SHADES = 400, 6, 8, 8


class Tick(NamedTuple):
    share: float  # of the way along its axis
    label: str


class Key(NamedTuple):
    """One entry of a heat map's legend."""

    label: str
    colours: list[list[int]]


class TieFigures(NamedTuple):
    tie: ScreenedTie
    fine: str
    heat_map: str  # a PNG with a pixel for each hour, as base64
    keys: list[Key]
    curve: list[tuple[float, float]]  # shares of each axis
    failing: list[tuple[float, float]]  # those of its points whose hours are not fine
    current_ticks: list[Tick]
    causes: list[tuple[tuple[str | None, str | None], int]]


def write_report(result: ScreenResult, folder: Path) -> Path:
    all_fine = [tie.switch for tie in result.ties if all(tie.ok)]
    never = [tie.switch for tie in result.ties if not any(tie.ok)]
    return template.write(
        folder,
        "screen.html",
        result=result,
        name=Path(result.feeder).name,
        table=result.table(),
        mood="good" if len(all_fine) == len(result.ties) else "bad" if len(never) == len(result.ties) else "mixed",
        figures=[_figures(tie, result) for tie in result.ties],
        day_ticks=_day_ticks(result),
        first_clock_h=_first_clock_h(result),
        commands=next_commands(replace(result, _folder=folder)),
    )


def _first_clock_h(result: ScreenResult) -> int:
    """A day runs from 01:00 to 24:00 if the hours begin at 01:00, as a load shape's do."""
    return int(result.start_clock_h == 1)


def _days(result: ScreenResult) -> tuple[int, int]:
    """How many hours of the first day come before hour 1, and the number of days."""
    before = result.start_clock_h - _first_clock_h(result)
    return before, -(-(before + len(result.hours)) // 24)


def _day_ticks(result: ScreenResult) -> list[Tick]:
    before, days = _days(result)
    chosen = np.unique(np.linspace(0, days - 1, _DAY_LABELS).round().astype(int)).tolist()
    return [
        Tick((day + 0.5) / days, result.time_of(24 * day + 1 - before)[:10] if result.start else f"day {day + 1}")
        for day in chosen
    ]


def _figures(tie: ScreenedTie, result: ScreenResult) -> TieFigures:
    current_a, ok = np.array(tie.current_a, float), np.array(tie.ok)
    solved = np.isfinite(current_a)
    high_a = float(current_a[solved].max(initial=0.0))
    colours, keys = _colours(current_a, ok)
    before, days = _days(result)
    pixels = np.full((days * 24, 3), _OUTSIDE, float)
    pixels[before : before + len(ok)] = colours
    order = np.flatnonzero(solved)[np.argsort(-current_a[solved], kind="stable")]
    ranks = np.unique(np.linspace(0, len(order) - 1, min(len(order), _CURVE_POINTS)).round().astype(int))
    step_a = _round_step(high_a / 4)
    top_a = step_a * (high_a // step_a + 1)
    curve = list(zip(((ranks + 0.5) / len(ok)).tolist(), (current_a[order[ranks]] / top_a).tolist(), strict=True))
    fails = np.logical_or.reduceat(~ok[order], ranks)
    causes = Counter(cause for cause in zip(tie.limited_by, tie.reason_code, strict=True) if cause[0])
    return TieFigures(
        tie=tie,
        fine=share_text(int(ok.sum()), len(ok)),
        heat_map=_png(pixels.reshape(days, 24, 3).transpose(1, 0, 2)),
        keys=keys,
        curve=curve,
        failing=[point for point, failed in zip(curve, fails, strict=True) if failed],
        current_ticks=[
            Tick(value / top_a, f"{value:g}") for value in np.arange(0, top_a + step_a / 2, step_a).tolist()
        ],
        causes=causes.most_common(_CAUSES),
    )


def _colours(current_a: Floats, ok: Bools) -> tuple[Floats, list[Key]]:
    """For each hour, and the legend of those that occur."""
    solved = np.isfinite(current_a)
    colours, keys = np.full((len(ok), 3), _UNSOLVED, float), []
    for label, hours, (light, dark) in (("fine", ok, _FINE), ("past a limit", solved & ~ok, _NOT_FINE)):
        if hours.any():
            low_a, high_a = current_a[hours].min(), current_a[hours].max()
            depth = (current_a[hours, None] - low_a) / (high_a - low_a or 1.0)
            colours[hours] = np.add(light, depth * np.subtract(dark, light))
            ramp = np.linspace(light, dark, _SHADES).round().astype(int).tolist()
            keys.append(Key(f"{label}, from {low_a:.0f} to {high_a:.0f} A", ramp))
    return colours, keys + ([] if solved.all() else [Key(NO_SOLUTION, [list(_UNSOLVED)])])


def _round_step(least: float) -> float:
    decade: float = 10.0 ** float(np.floor(np.log10(max(least, 0.01))))
    return next(decade * multiple for multiple in (1, 2, 5, 10) if decade * multiple >= least)


def _png(pixels: Floats) -> str:
    """From `row × column × red, green and blue`."""
    height, width, _ = pixels.shape
    lines = np.pad(pixels.round().astype(np.uint8).reshape(height, -1), ((0, 0), (1, 0)))  # each opens with filter 0
    chunks = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0), b"IDAT" + zlib.compress(lines.tobytes())
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in (*chunks, b"IEND"))
    return base64.b64encode(b"\x89PNG\r\n\x1a\n" + b"".join(framed)).decode()
