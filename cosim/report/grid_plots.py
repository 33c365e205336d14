"""The whole grid against time: its violations, worst loading, voltage range and margins to pick-up."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cosim.record.violation import Violation
from cosim.report.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, WIDTH_IN, label
from cosim.report.run_plots import Plots
from cosim_plant.limits.settings import Harm

MOST_MARKED = 12
_DEVICE_COLOURS = (BLUE, ORANGE, PURPLE, SKY, GREEN)
_PANEL_IN, _ROW_IN, _GAP_IN = 1.45, 0.22, 0.18
_LEFT_IN, _LEGEND_IN, _BELOW_IN = 0.7, 2.1, 0.5


def colour_of(violation: Violation) -> str:
    return GREY if violation.operation is None else RED


def draw(plots: Plots, violations: Sequence[Violation]) -> Figure:
    """A folder from a release that judged the window alone has only the voltages."""
    marked = violations[:MOST_MARKED]
    panels = [_loading] if "loading.max_pct" in plots.whole.names else []
    panels += [_voltage, _margins] if _devices(plots) else [_voltage]
    heights_in = [_ROW_IN * (len(marked) + 0.4)] * bool(marked) + [_PANEL_IN] * len(panels)
    figure, column = _stack(heights_in)
    if marked:
        _timeline(column[0], marked)
    for panel, axes in zip(panels, column[bool(marked) :], strict=True):
        axes.use_sticky_edges = False
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        panel(axes, plots, marked)
        if axes is column[-1]:  # one legend names the events for all
            plots.mark_events(axes, plots.whole, plots.marks)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1.04), fontsize=8, labelspacing=0.25, handlelength=1.4)
    for axes in column[:-1]:
        plots.mark_events(axes, plots.whole, plots.marks)
        axes.tick_params(labelbottom=False)
    column[-1].set_xlabel("Time (s)")
    return figure


def _stack(heights_in: Sequence[float]) -> tuple[Figure, list[Axes]]:
    """Placed by hand, since a layout engine would draw it all twice."""
    total_in = sum(heights_in) + _GAP_IN * len(heights_in) + _BELOW_IN
    figure = Figure((WIDTH_IN, total_in), layout="none")  # type: ignore[arg-type]
    left, width = _LEFT_IN / WIDTH_IN, 1 - (_LEFT_IN + _LEGEND_IN) / WIDTH_IN
    bottoms_in = total_in - np.cumsum(np.add(heights_in, _GAP_IN))
    return figure, [
        figure.add_axes((left, bottom_in / total_in, width, height_in / total_in))
        for bottom_in, height_in in zip(bottoms_in, heights_in, strict=True)
    ]


def _timeline(axes: Axes, violations: Sequence[Violation]) -> None:
    for row, violation in enumerate(violations):
        span_s, colour = (violation.start_s, violation.end_s), colour_of(violation)
        axes.plot(span_s, (row, row), color=colour, linewidth=7, solid_capstyle="butt", marker="|", markersize=11)
        text = label(f"{row + 1} {violation.kind.replace('_', ' ')}: {violation.element}")
        axes.text(1.015, row, text, transform=axes.get_yaxis_transform(), va="center", fontsize=8, color=colour)
    axes.set(ylim=(len(violations) - 0.3, -0.7), yticks=[])


def _loading(axes: Axes, plots: Plots, violations: Sequence[Violation]) -> None:
    axes.plot(*plots.whole("loading.max_pct"), color=BLUE, label="worst line or transformer")
    axes.axhline(plots.settings["limits"]["loading_pct"], color=RED, linestyle="--", label="limit")
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.set_ylabel("Loading (%)")
    _shade(axes, violations, "overload")


def _voltage(axes: Axes, plots: Plots, violations: Sequence[Violation]) -> None:
    for key, name, colour in (("max", "highest node", ORANGE), ("min", "lowest node", BLUE)):
        axes.plot(*plots.whole(f"voltage.{key}_pu"), color=colour, label=name)
    band = plots.settings["controller"]
    axes.axhspan(
        band["min_voltage_pu"], band["max_voltage_pu"], color=GREEN, alpha=0.1, lw=0, label="controller's band"
    )
    if limits := plots.settings.get("limits"):
        axes.axhline(limits["min_voltage_pu"], color=RED, linestyle="--", label="limits")
        axes.axhline(limits["max_voltage_pu"], color=RED, linestyle="--")
    axes.set_ylabel("Voltage (pu)")
    _shade(axes, violations, "voltage")


def _margins(axes: Axes, plots: Plots, violations: Sequence[Violation]) -> None:
    """The devices that come nearest are named. The feeder may have more than have a column."""
    series = {name: plots.whole(f"pickup.{name}.pct") for name in _devices(plots)}
    nearest = sorted(series, key=lambda name: -series[name][1].max())
    for name, colour in zip(nearest, _DEVICE_COLOURS, strict=False):
        axes.plot(series[name][0], 100 - series[name][1], color=colour, label=label(name), zorder=3)
    if others := nearest[len(_DEVICE_COLOURS) :]:
        t_s, pct = np.hstack([np.append(series[name], [[np.nan]] * 2, axis=1) for name in others])
        axes.plot(t_s, 100 - pct, color="#bbbbbb", linewidth=0.6, label=f"{len(others)} more")
        t_s, pct = plots.whole("pickup.max_pct")
        axes.plot(t_s, 100 - pct, ":", color="black", label="least of all", zorder=4)
    axes.axhline(0, color=RED, linestyle="--", label="pick-up")
    axes.set_ylabel("Margin to pick-up (%)")
    _shade(axes, violations, "trip")


def _devices(plots: Plots) -> list[str]:
    columns = (name for name in plots.whole.names if name.startswith("pickup.") and name.endswith(".pct"))
    return [name.removeprefix("pickup.").removesuffix(".pct") for name in columns]


def _shade(axes: Axes, violations: Sequence[Violation], kind: Harm) -> None:
    """Spans that are alike are shaded once, so that many do not hide the curve."""
    spans = {(each.start_s, each.end_s) for each in violations if each.kind == kind and each.operation is not None}
    for start_s, end_s in sorted(spans):
        axes.axvspan(start_s, end_s, color=RED, alpha=0.12 / len(spans) ** 0.5, linewidth=0)
