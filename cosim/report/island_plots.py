"""The plots of a run with forming units: frequency and slip against time, and a synchroscope for each reconnection."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes

from cosim.record.operation import OperationResult
from cosim.report.page import BLUE, COLOURS, GREEN, GREY, RED, WIDTH_IN, label
from cosim.report.run_plots import Plots
from cosim.report.traces import Traces

SYNCHROSCOPE_S = 5.0
_MOST_NAMED = 6


def frequency(plots: Plots) -> Figure:
    """Each forming unit's true frequency, and the slip that the PMUs measure across each switch."""
    switches = list(plots.layout["switches"])
    figure = Figure((WIDTH_IN, 4.4 if switches else 2.6))
    column = figure.subplots(1 + bool(switches), sharex=True, squeeze=False)[:, 0]
    for at, name in enumerate(plots.layout["forming"]):
        t_s, hz = plots.whole(f"der.{name}.hz")
        text = f"unit at {label(name)}" if at < _MOST_NAMED else None
        column[0].plot(t_s, np.where(hz > 0, hz, np.nan), "--" if at % 2 else "-", color=_colour(at), label=text)
    column[0].set_ylabel("Frequency (Hz)")
    column[0].ticklabel_format(axis="y", useOffset=False)
    for at, name in enumerate(switches):
        text = f"across {label(name)}" if at < _MOST_NAMED else None
        column[1].plot(*plots.whole(f"measured {name} slip"), color=_colour(-1 - at), linewidth=1, label=text)
    if switches:
        most_hz = plots.settings["relay"]["max_slip_hz"]
        column[1].axhspan(-most_hz, most_hz, color=GREEN, alpha=0.18, linewidth=0, label="window")
        column[1].set_ylabel("Slip (Hz)")
    handles = [handle for axes in column for handle in axes.get_legend_handles_labels()[0]]
    for axes in column:
        plots.mark_events(axes, plots.whole, plots.marks)
    column[-1].set_xlabel("Time (s)")
    figure.legend(handles=handles, loc="outside lower center", ncols=6, columnspacing=1.2)
    return figure


def synchroscope(plots: Plots, record: OperationResult, last_seconds: Traces) -> Figure:
    """The first phase's true angle gap on a dial, with zero at the top. Time runs out from the centre to the rim."""
    figure = Figure((WIDTH_IN, 4.2))
    axes = figure.add_subplot(projection="polar")
    assert isinstance(axes, PolarAxes)
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    axes.set_thetagrids(range(0, 360, 30), [f"{(angle + 150) % 360 - 150}°" for angle in range(0, 360, 30)])
    axes.set_rlim(-SYNCHROSCOPE_S - 0.5, 0)
    axes.set_rgrids([-4, -2], ["−4 s", "−2 s"], angle=135)

    window_rad = np.radians(plots.settings["relay"]["max_angle_deg"])
    axes.fill_between(np.linspace(-window_rad, window_rad), *axes.get_ylim(), color=GREEN, alpha=0.25, label="window")
    t_s, angle_deg = last_seconds(f"true {record.switch} deg 0")
    axes.plot(np.radians(angle_deg), t_s - last_seconds.end_s, ".", color=BLUE, markersize=3, label="angle gap")
    if record.true.dangle_deg:
        moved = record.t_s is not None
        colour = GREY if not moved else "black" if record.safe else RED
        text = f"{'at contact' if moved else 'on giving up'}: {record.true.dangle_deg[0]:.1f}°"
        text += f", {record.true.slip_hz:.3f} Hz"
        axes.plot([np.radians(record.true.dangle_deg[0])] * 2, axes.get_ylim(), color=colour, label=text)
    figure.legend(loc="outside lower center", ncols=3, columnspacing=1.2)
    return figure


def _colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]
