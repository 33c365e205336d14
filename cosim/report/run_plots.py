"""The plots of one run against time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cosim.record.operation import OperationResult
from cosim.report.page import BLUE, COLOURS, GREEN, GREY, ORANGE, PURPLE, RED, WIDTH_IN, label
from cosim.report.traces import Traces

_PHASE_COLOURS = (BLUE, ORANGE, PURPLE)
_PHASE_LINES: dict[str, Any] = {"a": "-", "b": "--", "c": ":"}
MOST_UNITS = 48
_MARKS = {"armed": (GREY, ":"), "contact": ("black", "--"), "gave up": (RED, "--"), "backed out": (RED, "-.")}


@dataclass(frozen=True)
class Plots:
    layout: Mapping[str, Any]
    settings: Mapping[str, Any]
    whole: Traces
    marks: Sequence[Mapping[str, float]]  # for each operation, when each of `_MARKS` happened

    def operation(self, record: OperationResult, index: int, zoom: Traces) -> Figure:
        """The quantities that the relay watches: the whole run on the left, and the approach on the right."""
        relay, name, close = self.settings["relay"], record.switch, record.action == "close"
        rows = [
            ("pu", "Δ|V| (pu)", relay["max_voltage_pu"], "dv_pu"),
            ("deg", "Δθ (°)", relay["max_angle_deg"], "dangle_deg"),
        ]
        rows = rows if close else [("", "Current (A)", relay["max_open_current_a"], "current_a")]
        phases = record.phases if close else self.layout["switches"][name]["current_phases"]
        figure = Figure((WIDTH_IN, 0.9 + 2.1 * len(rows)))
        grid = figure.subplots(len(rows), 2, sharex="col", squeeze=False)
        for (unit, title, window, key), pair in zip(rows, grid, strict=True):
            for axes, traces in zip(pair, (self.whole, zoom), strict=True):
                axes.axhspan(-window * close, window, color=GREEN, alpha=0.18, linewidth=0, label="window")
                for at, (phase, colour) in enumerate(zip(phases, _PHASE_COLOURS, strict=False)):
                    axes.plot(*traces(f"measured {name} {unit} {at}"), color=colour, alpha=0.35, linewidth=0.6)
                    true = f"true {name} {unit} {at}" if close else f"switch.{name}.{phase}.current_a"
                    axes.plot(*traces(true), color=colour, label=f"phase {phase}, true", zorder=3)
                self.mark_events(axes, traces, [self.marks[index]])
            pair[0].set_ylabel(title)
            ends = [1.25 * value for value in getattr(record.true, key) or ()]
            pair[1].set_ylim(min([-3 * window * close, *ends]), max([3 * window, *ends]))
        for column, title in zip(grid.T, ("Whole run", "The approach"), strict=True):
            column[0].set_title(title)
            column[-1].set_xlabel("Time (s)")
        handles = grid[0, 0].get_legend_handles_labels()[0]
        measured = [Line2D([], [], color=GREY, alpha=0.5, linewidth=0.6, label="measured")] if close else []
        figure.legend(handles=[*handles, *measured], loc="outside lower center", ncols=8, columnspacing=1.2)
        return figure

    def inverters(self, kind: str) -> Figure:
        """`kind` is "der" or "vvc". Colour is the bus, and the line's pattern the phase."""
        units = self.layout[kind][:MOST_UNITS]
        panels = {"kw": "kW", "kvar": "kvar", "pct": "% of kVA rating"} if kind == "der" else {"kvar": "kvar"}
        figure = Figure((WIDTH_IN, 1.0 + 1.6 * len(panels)))
        column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        buses = list(dict.fromkeys(unit["bus"] for unit in units))
        colours = {bus: COLOURS[at % len(COLOURS)] for at, bus in enumerate(buses)}
        for axes, (key, title) in zip(column, panels.items(), strict=True):
            for unit in units:
                line = _PHASE_LINES[unit["label"].rpartition(".")[2][0]]
                axes.plot(*self.whole(f"{kind}.{unit['label']}.{key}"), line, color=colours[unit["bus"]], linewidth=1)
            if key == "pct":
                axes.axhline(100, color="black", linewidth=0.8)
                axes.set_ylim(0, 108)
            axes.set_ylabel(title)
            self.mark_events(axes, self.whole, self.marks)
        column[-1].set_xlabel("Time (s)")
        handles = [Line2D([], [], color=colours[bus], label=label(bus)) for bus in buses if len(buses) <= len(COLOURS)]
        handles += [
            Line2D([], [], color="black", linestyle=line, label=f"phase {phase}")
            for phase, line in _PHASE_LINES.items()
        ]
        figure.legend(handles=handles, loc="outside lower center", ncols=10, columnspacing=1.2)
        return figure

    def currents(self) -> Figure:
        figure, axes = self._single("Current (A)")
        for at, (name, switch) in enumerate(self.layout["switches"].items()):
            for phase in switch["current_phases"]:
                text = f"{label(name)} {phase}" if at < 4 else None
                axes.plot(
                    *self.whole(f"switch.{name}.{phase}.current_a"),
                    _PHASE_LINES[phase],
                    color=COLOURS[at % len(COLOURS)],
                    label=text,
                )
        axes.set_ylim(0, max(1.0, float(np.nan_to_num(axes.get_ylim()[1]))))
        return self._with_legend(figure, axes)

    def _single(self, title: str) -> tuple[Figure, Axes]:
        figure = Figure((WIDTH_IN, 2.6))
        axes = figure.subplots()
        axes.set(xlabel="Time (s)", ylabel=title)
        return figure, axes

    def _with_legend(self, figure: Figure, axes: Axes) -> Figure:
        self.mark_events(axes, self.whole, self.marks)
        figure.legend(loc="outside lower center", ncols=8, columnspacing=1.2)
        return figure

    @staticmethod
    def mark_events(axes: Axes, traces: Traces, marks: Sequence[Mapping[str, float]]) -> None:
        for name, (colour, line) in _MARKS.items():
            for at, t_s in enumerate(each[name] for each in marks if name in each):
                axes.axvline(t_s, color=colour, linestyle=line, linewidth=0.9, label=None if at else name)
        axes.set_xlim(traces.start_s, traces.end_s)
