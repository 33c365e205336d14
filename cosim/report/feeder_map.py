"""The feeder's map, from its bus coordinates or laid out as a tree."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from cosim.record.violation import Violation
from cosim.report.drawing import DASHED, DOTTED, WIDTH, Drawing, Fill, Marker, Pen, text_width
from cosim.report.grid_plots import MOST_MARKED, colour_of
from cosim.report.page import BLUE, GREEN, GREY, ORANGE, RED, label
from cosim_plant.arrays import Floats

_LABEL_ALL_UP_TO = 45
_OPERATED = "#882255"  # red is kept for violations
_SAME_PLACE = (20, 11)  # in points, across and down
_MARGINS = np.array([45, 24])
_BOW = 28  # how far a switch's line stands clear of a tree's buses
_NAME_FONT = 7.5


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


def draw(layout: Mapping[str, Any], violations: Sequence[Violation] = ()) -> tuple[Markup, bool]:
    xy, to_scale = positions(layout)
    sheet = _Sheet(layout, xy, to_scale)
    placed = [(each, sheet.xy[_buses_of(each, layout, sheet.index)]) for each in violations]
    sheet.add_halos(placed)
    sheet.add_lines()
    sheet.add_equipment()
    sheet.add_names()
    sheet.add_switches()
    sheet.add_numbers(placed[:MOST_MARKED])
    sheet.drawing.add_legend(sheet.legend)
    return sheet.drawing.svg(), to_scale


class _Sheet:
    def __init__(self, layout: Mapping[str, Any], xy: Floats, to_scale: bool) -> None:
        self.layout = layout
        self.to_scale = to_scale
        self.index = {bus: at for at, bus in enumerate(layout["buses"])}
        self.drawing = Drawing(390 if to_scale or len(xy) > 40 else 290)
        self.legend: dict[str, Pen | Fill | Marker] = {}
        size = np.array([WIDTH - _BOW * (not to_scale), self.drawing.height])
        spread = np.ptp(xy, axis=0)
        per_unit = (size - 2 * _MARGINS) / np.where(spread, spread, 1e-12)
        per_unit = np.full(2, per_unit.min()) if to_scale else per_unit
        self.xy: Floats = size / 2 + (xy - xy.min(axis=0) - spread / 2) * per_unit * (1, -1)

    def _at(self, buses: Iterable[str]) -> Floats:
        return self.xy[[self.index[bus] for bus in buses]]

    def add_lines(self) -> None:
        operated = [sorted(self.index[bus] for bus in switch["buses"]) for switch in self.layout["switches"].values()]
        edges = np.array([edge for edge in self.layout["edges"] if sorted(edge[:2]) not in operated], int).reshape(
            -1, 3
        )
        solid = Pen("#888888", 0.5 if len(edges) > 1000 else 1.1, round_ends=True)
        for is_open, pen, name in ((0, solid, "line"), (1, Pen(solid.colour, solid.width, DOTTED), "open switch")):
            if len(chosen := edges[edges[:, 2] == is_open]):
                path = np.concatenate([self.xy[chosen[:, :2]], np.full((len(chosen), 1, 2), np.nan)], axis=1)
                self.drawing.line(path[..., 0].ravel(), path[..., 1].ravel(), pen)
                self.legend[name] = pen

    def add_switches(self) -> None:
        share = np.linspace(0, 1, 30)[:, None]
        for at, (name, switch) in enumerate(self.layout["switches"].items()):
            first, second = self._at(switch["buses"])
            bow = np.array([0 if self.to_scale else _BOW * (1 + at % 3 / 2), 0])
            x, y = (first + share * (second - first) + 4 * share * (1 - share) * bow).T
            self.drawing.line(x, y, Pen(_OPERATED, 1.8, DASHED))
            x, y = (first + second) / 2 + bow
            self.legend["operated switch"] = marker = Marker("cross", _OPERATED, 9)
            self.drawing.markers([x], [y], marker)
            self.drawing.text(x + 5, y + 12, label(name), colour=_OPERATED, bold=True, behind=Fill("white", 0.8))

    def add_equipment(self) -> None:
        ders, vvcs = ([unit["bus"] for unit in self.layout[key]] for key in ("der", "vvc"))
        for name, buses, marker in (
            ("source", self.layout["sources"], Marker("square", "black", 8)),
            ("PMU", self.layout["pmus"], Marker("ring", BLUE, 13)),
            ("DER", ders, Marker("triangle", GREEN, 8)),
            ("volt-var", vvcs, Marker("diamond", ORANGE, 5)),
        ):
            if buses:
                x, y = self._at(buses).T
                self.drawing.markers(x, y, marker)
                self.legend[name] = marker

    def add_names(self) -> None:
        """Of the buses that have room, those with a PMU first."""
        pmus = self.layout["pmus"]
        named = self.layout["buses"] if len(self.xy) <= _LABEL_ALL_UP_TO else pmus[:_LABEL_ALL_UP_TO]
        taken: list[tuple[float, float, float]] = []
        for bus in sorted(named, key=lambda bus: bus not in pmus):
            (x, y), half = self.xy[self.index[bus]], text_width(label(bus), _NAME_FONT) / 2
            x = min(max(x, half), WIDTH - half)
            if all(abs(x - at_x) > half + at_half or abs(y - at_y) > 9 for at_x, at_y, at_half in taken):
                taken.append((x, y, half))
                self.drawing.text(x, y - 11, label(bus), "middle", size=_NAME_FONT)

    def add_halos(self, placed: Sequence[tuple[Violation, Floats]]) -> None:
        for is_own, colour, name in ((False, GREY, "violation anyway"), (True, RED, "violation")):
            if chosen := [ends for each, ends in placed if len(ends) and (each.operation is not None) == is_own]:
                x, y = np.concatenate([[*ends, (np.nan, np.nan)] for ends in chosen]).T
                self.drawing.line(x, y, Pen(colour, 8, opacity=0.35, round_ends=True))
                x, y = np.array([ends.mean(axis=0) for ends in chosen]).T
                self.legend[name] = marker = Marker("dot", colour, 11, 0.5)
                self.drawing.markers(x, y, marker)

    def add_numbers(self, placed: Sequence[tuple[Violation, Floats]]) -> None:
        """As the report's table has them."""
        groups: list[tuple[Floats, str, list[str]]] = []
        for number, (violation, ends) in enumerate(placed, start=1):
            if len(ends):
                place = ends.mean(axis=0)
                numbers = next((each for other, _, each in groups if (abs(place - other) < _SAME_PLACE).all()), None)
                if numbers is None:
                    groups.append((place, colour_of(violation), numbers := []))
                numbers.append(str(number))
        for (x, y), colour, numbers in groups:
            self.drawing.text(x + 6, y - 11, ", ".join(numbers), colour="white", bold=True, behind=Fill(colour))


def _buses_of(violation: Violation, layout: Mapping[str, Any], index: Mapping[str, int]) -> list[int]:
    if violation.kind != "voltage":
        return list(layout.get("places", {}).get(violation.element, ()))
    bus = violation.element.rpartition(".")[0]
    return [index[bus]] if bus in index else []
