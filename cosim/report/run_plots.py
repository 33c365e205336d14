"""The plots of one run against time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

from cosim.record.operation import OperationResult
from cosim.report.chart import Panel, chart
from cosim.report.drawing import DASH_DOT, DASHED, DOTTED, SOLID, Fill, Pen
from cosim.report.page import BLUE, COLOURS, GREEN, GREY, ORANGE, PURPLE, RED, label
from cosim.report.scale import Scale
from cosim.report.traces import Traces

TIME = "Time (s)"
WINDOW = Fill(GREEN, 0.18)
MOST_UNITS = 48
_PHASE_COLOURS = (BLUE, ORANGE, PURPLE)
_PHASE_DASHES = {"a": SOLID, "b": DASHED, "c": DOTTED}
_MARKS = {
    "armed": Pen(GREY, 0.9, DOTTED),
    "contact": Pen("black", 0.9, DASHED),
    "gave up": Pen(RED, 0.9, DASHED),
    "backed out": Pen(RED, 0.9, DASH_DOT),
}


@dataclass(frozen=True)
class Plots:
    layout: Mapping[str, Any]
    settings: Mapping[str, Any]
    whole: Traces
    marks: Sequence[Mapping[str, float]]  # for each operation, when each of `_MARKS` happened

    def panel(self, y_title: str = "", height: float = 105) -> Panel:
        """An empty one, over the whole run."""
        return Panel(Scale(self.whole.start_s, self.whole.end_s), y_title, height)

    def mark_events(self, panel: Panel, operation: int | None = None, named: bool = True) -> None:
        marks = self.marks if operation is None else [self.marks[operation]]
        for name, pen in _MARKS.items():
            for t_s in (each[name] for each in marks if name in each):
                panel.instant(t_s, pen, name if named else None)

    def operation(self, record: OperationResult, index: int, zoom: Traces) -> Markup:
        """The quantities that the relay watches: the whole run on the left, and the approach on the right."""
        relay, name, close = self.settings["relay"], record.switch, record.action == "close"
        watched = [
            ("pu", "Δ|V| (pu)", relay["max_voltage_pu"], "dv_pu"),
            ("deg", "Δθ (°)", relay["max_angle_deg"], "dangle_deg"),
        ]
        watched = watched if close else [("", "Current (A)", relay["max_open_current_a"], "current_a")]
        phases = record.phases if close else self.layout["switches"][name]["current_phases"]
        rows = []
        for unit, title, window, key in watched:
            whole, approach = self.panel(title, 135), Panel(Scale(zoom.start_s, zoom.end_s), height=135)
            for panel, traces in ((whole, self.whole), (approach, zoom)):
                panel.band(-window * close, window, WINDOW, "window")
                for at, colour in enumerate(_PHASE_COLOURS[: len(phases)]):
                    panel.plot(*traces(f"measured {name} {unit} {at}"), Pen(colour, 0.6, opacity=0.35))
                for at, (phase, colour) in enumerate(zip(phases, _PHASE_COLOURS, strict=False)):
                    true = f"true {name} {unit} {at}" if close else f"switch.{name}.{phase}.current_a"
                    panel.plot(*traces(true), Pen(colour), f"phase {phase}, true")
                self.mark_events(panel, index)
            ends = [1.25 * value for value in getattr(record.true, key) or ()]
            approach.low, approach.high = min([-3 * window * close, *ends]), max([3 * window, *ends])
            rows.append([whole, approach])
        whole, approach = rows[0]
        whole.title, approach.title = "Whole run", "The approach"
        return chart(rows, TIME, whole.legend | ({"measured": Pen(GREY, 0.6, opacity=0.5)} if close else {}))

    def inverters(self, kind: str) -> Markup:
        """`kind` is "der" or "vvc". Colour is the bus, and the line's pattern the phase."""
        units = self.layout[kind][:MOST_UNITS]
        titles = {"kw": "kW", "kvar": "kvar", "pct": "% of kVA rating"} if kind == "der" else {"kvar": "kvar"}
        buses = list(dict.fromkeys(unit["bus"] for unit in units))
        colours = {bus: COLOURS[at % len(COLOURS)] for at, bus in enumerate(buses)}
        rows = []
        for key, title in titles.items():
            panel = self.panel(title, 110 if kind == "der" else 135)
            for unit in units:
                pen = Pen(colours[unit["bus"]], 1, _PHASE_DASHES[unit["label"].rpartition(".")[2][0]])
                panel.plot(*self.whole(f"{kind}.{unit['label']}.{key}"), pen)
            if key == "pct":
                panel.level(100, Pen("black", 0.8))
                panel.low, panel.high = 0, 108
            self.mark_events(panel)
            rows.append([panel])
        legend = {label(bus): Pen(colours[bus]) for bus in buses if len(buses) <= len(COLOURS)}
        legend |= {f"phase {phase}": Pen("black", dashes=dashes) for phase, dashes in _PHASE_DASHES.items()}
        return chart(rows, TIME, legend)

    def currents(self) -> Markup:
        panel = self.panel("Current (A)", 135)
        for at, (name, switch) in enumerate(self.layout["switches"].items()):
            for phase in switch["current_phases"]:
                pen = Pen(COLOURS[at % len(COLOURS)], dashes=_PHASE_DASHES[phase])
                text = f"{label(name)} {phase}" if at < 4 else None
                panel.plot(*self.whole(f"switch.{name}.{phase}.current_a"), pen, text)
        panel.low, panel.high = 0, max(1.0, panel.y.high)
        self.mark_events(panel)
        return chart([[panel]], TIME, panel.legend)
