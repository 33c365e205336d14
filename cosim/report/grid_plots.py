"""The whole grid against time: its violations, worst loading, voltage range and margins to pick-up."""

from collections.abc import Sequence

from markupsafe import Markup

from cosim.record.violation import Violation
from cosim.report.chart import Panel, chart
from cosim.report.drawing import DASHED, DOTTED, Fill, Marker, Pen
from cosim.report.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, label
from cosim.report.run_plots import TIME, Plots
from cosim_plant.limits.settings import Harm

MOST_MARKED = 12
_DEVICE_COLOURS = (BLUE, ORANGE, PURPLE, SKY, GREEN)
_LIMIT = Pen(RED, dashes=DASHED)
_ROW_HEIGHT = 16


def colour_of(violation: Violation) -> str:
    return GREY if violation.operation is None else RED


def draw(plots: Plots, violations: Sequence[Violation]) -> Markup:
    """A folder from a release that judged the window alone has only the voltages."""
    marked = violations[:MOST_MARKED]
    kinds = [_timeline] if marked else []
    kinds += [_loading] if "loading.max_pct" in plots.whole.names else []
    kinds += [_voltage, _margins] if _devices(plots) else [_voltage]
    panels = [kind(plots, marked) for kind in kinds]
    for panel in panels:
        plots.mark_events(panel, named=panel is panels[-1])
    return chart([[panel] for panel in panels], TIME)


def _timeline(plots: Plots, violations: Sequence[Violation]) -> Panel:
    panel = plots.panel(height=_ROW_HEIGHT * (len(violations) + 0.4))
    panel.low, panel.high, panel.y_ticks = -len(violations) - 0.7, -0.3, {}
    for number, violation in enumerate(violations, start=1):
        span_s, colour = (violation.start_s, violation.end_s), colour_of(violation)
        panel.plot(span_s, (-number, -number), Pen(colour, 7))
        panel.plot(span_s, (-number, -number), Marker("square", colour, 7))
        text = label(f"{number} {violation.kind.replace('_', ' ')}: {violation.element}")
        panel.notes.append((-number, text, colour))
    return panel


def _loading(plots: Plots, violations: Sequence[Violation]) -> Panel:
    panel = plots.panel("Loading (%)")
    panel.plot(*plots.whole("loading.max_pct"), Pen(BLUE), "worst line or transformer")
    panel.level(plots.settings["limits"]["loading_pct"], _LIMIT, "limit")
    panel.low, panel.high = 0, 1.05 * panel.y.high
    _shade(panel, violations, "overload")
    return panel


def _voltage(plots: Plots, violations: Sequence[Violation]) -> Panel:
    panel = plots.panel("Voltage (pu)")
    for key, name, colour in (("max", "highest node", ORANGE), ("min", "lowest node", BLUE)):
        panel.plot(*plots.whole(f"voltage.{key}_pu"), Pen(colour), name)
    band = plots.settings["controller"]
    panel.band(band["min_voltage_pu"], band["max_voltage_pu"], Fill(GREEN, 0.1), "controller's band")
    if limits := plots.settings.get("limits"):
        panel.level(limits["min_voltage_pu"], _LIMIT, "limits")
        panel.level(limits["max_voltage_pu"], _LIMIT)
    _shade(panel, violations, "voltage")
    return panel


def _margins(plots: Plots, violations: Sequence[Violation]) -> Panel:
    """The devices that come nearest are named. The feeder may have more than have a column."""
    panel = plots.panel("Margin to pick-up (%)", 125)
    series = {name: plots.whole(f"pickup.{name}.pct") for name in _devices(plots)}
    nearest = sorted(series, key=lambda name: -series[name][1].max())
    others = nearest[len(_DEVICE_COLOURS) :]
    for name in others:
        panel.plot(series[name][0], 100 - series[name][1], Pen("#bbbbbb", 0.6), f"{len(others)} others")
    for name, colour in zip(nearest, _DEVICE_COLOURS, strict=False):
        panel.plot(series[name][0], 100 - series[name][1], Pen(colour), label(name))
    if others:
        t_s, pct = plots.whole("pickup.max_pct")
        panel.plot(t_s, 100 - pct, Pen("black", dashes=DOTTED), "least of all")
    panel.level(0, _LIMIT, "pick-up")
    _shade(panel, violations, "trip")
    return panel


def _devices(plots: Plots) -> list[str]:
    columns = (name for name in plots.whole.names if name.startswith("pickup.") and name.endswith(".pct"))
    return [name.removeprefix("pickup.").removesuffix(".pct") for name in columns]


def _shade(panel: Panel, violations: Sequence[Violation], kind: Harm) -> None:
    """Spans that are alike are shaded once, so that many do not hide the curve."""
    spans = {(each.start_s, each.end_s) for each in violations if each.kind == kind and each.operation is not None}
    for start_s, end_s in sorted(spans):
        panel.period(start_s, end_s, Fill(RED, 0.12 / len(spans) ** 0.5))
