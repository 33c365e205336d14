"""The plots of a run with forming units: frequency and slip against time, and a synchroscope for each reconnection."""

import numpy as np
from markupsafe import Markup

from cosim.record.operation import OperationResult
from cosim.report.chart import chart
from cosim.report.drawing import DASHED, SOLID, WIDTH, Drawing, Fill, Marker, Pen
from cosim.report.page import BLUE, COLOURS, GREEN, GREY, RED, label
from cosim.report.run_plots import TIME, WINDOW, Plots
from cosim.report.traces import Traces
from cosim_plant.arrays import Floats

SYNCHROSCOPE_S = 5.0
_MOST_NAMED = 6
_RADIUS, _AROUND = 120, 24
_CENTRE_S = -SYNCHROSCOPE_S - 0.5


def frequency(plots: Plots) -> Markup:
    """Each forming unit's true frequency, and the slip that the PMUs measure across each switch."""
    units, slips = plots.panel("Frequency (Hz)", 130), plots.panel("Slip (Hz)", 130)
    for at, name in enumerate(plots.layout["forming"]):
        t_s, hz = plots.whole(f"der.{name}.hz")
        text = f"unit at {label(name)}" if at < _MOST_NAMED else None
        units.plot(t_s, np.where(hz > 0, hz, np.nan), Pen(_colour(at), dashes=DASHED if at % 2 else SOLID), text)
    for at, name in enumerate(plots.layout["switches"]):
        text = f"across {label(name)}" if at < _MOST_NAMED else None
        slips.plot(*plots.whole(f"measured {name} slip"), Pen(_colour(-1 - at), 1), text)
    if plots.layout["switches"]:
        most_hz = plots.settings["relay"]["max_slip_hz"]
        slips.band(-most_hz, most_hz, WINDOW, "window")
    panels = [units, slips] if plots.layout["switches"] else [units]
    for panel in panels:
        plots.mark_events(panel, named=False)
    return chart([[panel] for panel in panels], TIME, units.legend | slips.legend)


def synchroscope(plots: Plots, record: OperationResult, last_seconds: Traces) -> Markup:
    """The first phase's true angle gap on a dial, with zero at the top. Time runs out from the centre to the rim."""
    drawing = _dial()
    window_deg = min(plots.settings["relay"]["max_angle_deg"], 180)
    window, dots = Fill(GREEN, 0.25), Marker("dot", BLUE, 3)
    edge_deg = np.linspace(-window_deg, window_deg)
    drawing.area(*_on_dial(np.append(edge_deg, 0), np.append(0 * edge_deg, _CENTRE_S)), window)
    t_s, angle_deg = last_seconds(f"true {record.switch} deg 0")
    drawing.markers(*_on_dial(angle_deg, t_s - last_seconds.end_s), dots)
    legend: dict[str, Pen | Fill | Marker] = {"window": window, "angle gap": dots}
    if record.true.dangle_deg:
        moved = record.t_s is not None
        pen = Pen(GREY if not moved else "black" if record.safe else RED)
        drawing.line(*_on_dial(record.true.dangle_deg[0], np.array([_CENTRE_S, 0])), pen)
        when = "at contact" if moved else "on giving up"
        legend[f"{when}: {record.true.dangle_deg[0]:.1f}°, {record.true.slip_hz:.3f} Hz"] = pen
    drawing.add_legend(legend)
    return drawing.svg()


def _dial() -> Drawing:
    drawing, grid = Drawing(2 * (_RADIUS + _AROUND)), Pen("#dddddd", 0.8)
    for angle_deg in range(-150, 181, 30):
        drawing.line(*_on_dial(angle_deg, np.array([_CENTRE_S, 0])), grid)
        x, y = _on_dial(angle_deg, 0.7)
        drawing.text(float(x), float(y), f"{angle_deg}°".replace("-", "−"), "middle")
    for t_s in (-4, -2):
        drawing.line(*_on_dial(np.arange(0.0, 361, 3), t_s), grid)
        x, y = _on_dial(135, t_s)
        drawing.text(float(x), float(y), f"−{-t_s} s")
    drawing.line(*_on_dial(np.arange(0.0, 361, 3), 0), Pen("black", 0.8))
    return drawing


def _on_dial(angle_deg: Floats | float, t_s: Floats | float) -> tuple[Floats, Floats]:
    radius, angle_rad = _RADIUS * (1 - np.asarray(t_s) / _CENTRE_S), np.radians(angle_deg)
    return WIDTH / 2 + radius * np.sin(angle_rad), _RADIUS + _AROUND - radius * np.cos(angle_rad)


def _colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]
