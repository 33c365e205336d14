"""The feeder's map, from its bus coordinates or laid out as a tree."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cosim.record.violation import Violation
from cosim.report.grid_plots import MOST_MARKED, colour_of
from cosim.report.page import BLUE, GREEN, GREY, ORANGE, RED, WIDTH_IN, label
from cosim_plant.arrays import Floats

_LABEL_ALL_UP_TO = 45
_RASTER_FROM = 12_000
_OPERATED = "#882255"  # red is kept for violations
_SAME_PLACE = 0.04  # of the map's width and height


def _forest(count: int, edges: Iterable[list[int]], roots: Iterable[Iterable[int]]) -> dict[int, int | None]:
    """Each bus's parent, in breadth-first order from each group of roots in turn."""
    neighbours: list[list[int]] = [[] for _ in range(count)]
    for first, second, *_ in edges:
        neighbours[first].append(second)
        neighbours[second].append(first)
    parents: dict[int, int | None] = {}
    for group in roots:
        queue = deque(bus for bus in group if bus not in parents)
        parents |= dict.fromkeys(queue)
        while queue:
            for bus in neighbours[parent := queue.popleft()]:
                if bus not in parents:
                    parents[bus] = parent
                    queue.append(bus)
    return parents


def positions(layout: Mapping[str, Any]) -> tuple[Floats, bool]:
    """Where each bus goes, and whether that is from the file's coordinates."""
    count, edges = len(layout["buses"]), layout["edges"]
    xy = np.array([place or (np.nan, np.nan) for place in layout["xy"]], float)
    known = np.flatnonzero(~np.isnan(xy[:, 0]) & xy.any(axis=1))
    if len(known) >= max(2, 0.25 * count) and np.ptp(xy[known], axis=0).any():
        for bus, parent in _forest(count, edges, [known.tolist()]).items():
            xy[bus] = xy[bus if parent is None else parent]
        return xy, True
    sources = [layout["buses"].index(bus) for bus in layout["sources"]]
    parents = _forest(count, [edge for edge in edges if not edge[2]], [sources, *([bus] for bus in range(count))])
    leaves, top, depth = (
        np.zeros(count + 1),
        np.zeros(count + 1),
        np.zeros(count + 1),
    )  # the last is every root's parent
    for bus, parent in reversed(parents.items()):
        leaves[bus] = max(leaves[bus], 1)
        leaves[-1 if parent is None else parent] += leaves[bus]
    for bus, parent in parents.items():
        above = -1 if parent is None else parent
        top[bus], depth[bus] = top[above], depth[above] + 1
        top[above] += leaves[bus]
        xy[bus] = depth[bus], -(top[bus] + leaves[bus] / 2)
    return xy, False


def draw(layout: Mapping[str, Any], violations: Sequence[Violation] = ()) -> tuple[Figure, bool]:
    xy, to_scale = positions(layout)
    index = {bus: at for at, bus in enumerate(layout["buses"])}
    figure = Figure((WIDTH_IN, 5.6 if to_scale or len(index) > 40 else 4.2))
    axes = figure.subplots()
    axes.set_axis_off()
    axes.margins(0.06)
    axes.set_aspect("equal" if to_scale else "auto", adjustable="datalim")
    edges = np.array(layout["edges"], int).reshape(-1, 3)
    operated = [sorted(index[bus] for bus in switch["buses"]) for switch in layout["switches"].values()]
    edges = edges[[sorted(edge[:2]) not in operated for edge in layout["edges"]]]
    for is_open, line, name in ((0, "-", "line"), (1, ":", "open switch")):
        if len(chosen := edges[edges[:, 2] == is_open]):
            path = np.concatenate([xy[chosen[:, :2]], np.full((len(chosen), 1, 2), np.nan)], axis=1).reshape(-1, 2)
            width = 0.5 if len(edges) > 1000 else 1.1
            axes.plot(*path.T, line, color="#888888", linewidth=width, label=name, rasterized=len(edges) > _RASTER_FROM)
    for at, (name, switch) in enumerate(layout["switches"].items()):
        ends = xy[[index[bus] for bus in switch["buses"]]]
        middle = ends.mean(axis=0) + (0 if to_scale else 0.45 * (1 + at % 3)) * np.array([1, 0])  # clear of the buses
        share = np.linspace(0, 1, 30)[:, None]
        bow = ends[0] + share * (ends[1] - ends[0]) + 4 * share * (1 - share) * (middle - ends.mean(axis=0))
        axes.plot(*bow.T, "--", color=_OPERATED, linewidth=1.8)
        axes.plot(*middle, "X", color=_OPERATED, markersize=8, label=None if at else "operated switch", zorder=4)
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        axes.annotate(
            label(name),
            tuple(middle),
            (8, -12),
            textcoords="offset points",
            color=_OPERATED,
            weight="bold",
            bbox=box,
        )
    ders, vvcs = ([unit["bus"] for unit in layout[key]] for key in ("der", "vvc"))
    for name, buses, marker, colour, size, filled in (
        ("source", layout["sources"], "s", "black", 8, True),
        ("PMU", layout["pmus"], "o", BLUE, 13, False),
        ("DER", ders, "^", GREEN, 8, True),
        ("volt-var", vvcs, "d", ORANGE, 5, True),
    ):
        if buses:
            places = xy[[index[bus] for bus in dict.fromkeys(buses)]]
            axes.plot(
                *places.T, marker, color=colour, markersize=size, fillstyle="full" if filled else "none", label=name
            )
    named = layout["buses"] if len(index) <= _LABEL_ALL_UP_TO else layout["pmus"][:_LABEL_ALL_UP_TO]
    taken: list[Floats] = []
    for bus in sorted(named, key=lambda bus: bus not in layout["pmus"]):
        place = (
            xy[index[bus]] / max(np.ptp(xy, axis=0).max(), 1e-12)
            if to_scale
            else xy[index[bus]] / np.maximum(np.ptp(xy, axis=0), 1)
        )
        if all((np.abs(place - other) > (0.04, 0.025)).any() for other in taken):
            taken.append(place)
            axes.annotate(
                label(bus), tuple(xy[index[bus]]), (0, 8), textcoords="offset points", ha="center", fontsize=7.5
            )
    _mark(axes, [(each, xy[_buses_of(each, layout, index)]) for each in violations])
    figure.legend(loc="outside lower center", ncols=9, columnspacing=1.2)
    return figure, to_scale


def _buses_of(violation: Violation, layout: Mapping[str, Any], index: Mapping[str, int]) -> list[int]:
    if violation.kind != "voltage":
        return list(layout.get("places", {}).get(violation.element, ()))
    bus = violation.element.rpartition(".")[0]
    return [index[bus]] if bus in index else []


def _mark(axes: Axes, placed: Sequence[tuple[Violation, Floats]]) -> None:
    """A halo on each violation's element, and on the worst their numbers in the report's table."""
    for is_own, colour, name in ((False, GREY, "violation anyway"), (True, RED, "violation")):
        chosen = [ends for violation, ends in placed if len(ends) and (violation.operation is not None) == is_own]
        if chosen:
            path = np.concatenate([[*ends, (np.nan, np.nan)] for ends in chosen])
            axes.plot(*path.T, color=colour, alpha=0.35, linewidth=8, solid_capstyle="round", zorder=1)
            middles = np.array([ends.mean(axis=0) for ends in chosen])
            axes.plot(*middles.T, "o", color=colour, alpha=0.5, markersize=11, markeredgewidth=0, zorder=1, label=name)
    near = _SAME_PLACE * np.abs([np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())])
    groups: list[tuple[Floats, str, list[str]]] = []
    for number, (violation, ends) in enumerate(placed[:MOST_MARKED], start=1):
        if len(ends):
            place = ends.mean(axis=0)
            numbers = next((numbers for other, _, numbers in groups if (np.abs(place - other) < near).all()), None)
            if numbers is None:
                groups.append((place, colour_of(violation), numbers := []))
            numbers.append(str(number))
    for place, colour, numbers in groups:
        box = {"boxstyle": "round,pad=0.25", "facecolor": colour, "linewidth": 0}
        axes.annotate(
            ", ".join(numbers),
            tuple(place),
            (-6, -17),
            textcoords="offset points",
            ha="right",
            color="white",
            weight="bold",
            bbox=box,
            zorder=5,
        )
