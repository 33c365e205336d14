"""The feeder's map, from its bus coordinates or laid out as a tree."""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cosim.report.page import BLUE, GREEN, ORANGE, RED, WIDTH_IN, label
from cosim_plant.arrays import Floats

_LABEL_ALL_UP_TO = 45
_RASTER_FROM = 12_000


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


def draw(layout: Mapping[str, Any]) -> tuple[Figure, bool]:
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
        axes.plot(*bow.T, "--", color=RED, linewidth=1.8)
        axes.plot(*middle, "X", color=RED, markersize=8, label=None if at else "operated switch", zorder=4)
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        axes.annotate(
            label(name),
            tuple(middle),
            (8, -12),
            textcoords="offset points",
            color=RED,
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
    figure.legend(loc="outside lower center", ncols=7)
    return figure, to_scale
