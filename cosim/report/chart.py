"""Panels with axes, laid out in rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from cosim.report.drawing import FONT, WIDTH, Box, Drawing, Fill, Legend, Marker, Pen, text_width
from cosim.report.scale import Scale
from cosim_plant.arrays import Floats

_GRID, _AXIS = Pen("#e8e8e8", 0.8), Pen("black", 0.8)
_LEFT, _RIGHT, _BESIDE = 56, 12, 165  # a panel's margins, and the room for notes beside it
_GAP, _TITLE, _BELOW = 13, 14, 30
_SLANT_DEG = 35
_SMALL_FONT = 8
_EDGES = np.array([-np.inf, np.inf])


class _Mark(NamedTuple):
    """An infinite coordinate is at the panel's edge. A fill is of the box between two corners."""

    x: Floats
    y: Floats
    look: Pen | Fill | Marker


@dataclass
class Panel:
    x: Scale
    y_title: str = ""
    height: float = 105
    title: str = ""
    low: float | None = None  # of y. By default, it spans what is drawn
    high: float | None = None
    x_ticks: Mapping[float, str] | None = None  # by default, round numbers
    y_ticks: Mapping[float, str] | None = None
    legend: dict[str, Pen | Fill | Marker] = field(default_factory=dict)
    notes: list[tuple[float, str, str]] = field(default_factory=list)  # to its right: a y, a text and its colour
    _marks: list[_Mark] = field(default_factory=list)

    def plot(self, x: Iterable[float], y: Iterable[float], look: Pen | Fill | Marker, name: str | None = None) -> None:
        self._marks.append(_Mark(np.asarray(x, float), np.asarray(y, float), look))
        if name:
            self.legend.setdefault(name, look)

    def level(self, y: float, pen: Pen, name: str | None = None) -> None:
        self.plot(_EDGES, (y, y), pen, name)

    def band(self, low: float, high: float, fill: Fill, name: str | None = None) -> None:
        self.plot(_EDGES, (low, high), fill, name)

    def instant(self, x: float, pen: Pen, name: str | None = None) -> None:
        self.plot((x, x), _EDGES, pen, name)

    def period(self, start: float, end: float, fill: Fill) -> None:
        self.plot((start, end), _EDGES, fill)

    @property
    def y(self) -> Scale:
        drawn = Scale.around(np.concatenate([[], *(mark.y for mark in self._marks)]))
        low, high = drawn.low if self.low is None else self.low, drawn.high if self.high is None else self.high
        return Scale(low, high if high > low else low + 1)

    def draw(self, drawing: Drawing, box: Box, x_title: str | None) -> None:
        """Without `x_title`, the panel below has the labels of x."""
        y_scale, bottom = self.y, box.top + box.height

        def across(x: Iterable[float]) -> Floats:
            return box.width * self.x.share(np.asarray(x))

        def down(y: Iterable[float]) -> Floats:
            return box.height * (1 - y_scale.share(np.asarray(y)))

        x_ticks = self.x.ticks(box.width / 42) if self.x_ticks is None else self.x_ticks
        y_ticks = y_scale.ticks(box.height / 17) if self.y_ticks is None else self.y_ticks
        for x, text in zip(box.left + across(list(x_ticks)), x_ticks.values(), strict=True):
            drawing.line((x, x), (box.top, bottom), _GRID)
            drawing.line((x, x), (bottom, bottom + 3), _AXIS)
            if x_title is not None and self.slant_height:
                drawing.text(x, bottom + 9, text, "end", turn_deg=_SLANT_DEG)
            elif x_title is not None:
                drawing.text(x, bottom + 10, text, "middle")
        for y, text in zip(box.top + down(list(y_ticks)), y_ticks.values(), strict=True):
            drawing.line((box.left, box.left + box.width), (y, y), _GRID)
            drawing.line((box.left - 3, box.left), (y, y), _AXIS)
            drawing.text(box.left - 5, y, text, "end")
        with drawing.clipped_to(box):
            for mark in sorted(self._marks, key=lambda mark: not isinstance(mark.look, Fill)):
                _draw_mark(drawing, across(mark.x), down(mark.y), mark.look, box)
        drawing.line((box.left, box.left, box.left + box.width), (box.top, bottom, bottom), _AXIS)
        if self.title:
            drawing.text(box.left, box.top - 8, self.title, size=FONT + 0.5)
        if self.y_title:
            drawing.text(box.left - _LEFT + 6, box.top + box.height / 2, self.y_title, "middle", turn_deg=90)
        if x_title:
            drawing.text(box.left + box.width / 2, bottom + 22 + self.slant_height, x_title, "middle")
        for y, text, colour in self.notes:
            drawing.text(box.left + box.width + 8, box.top + down([y])[0], text, colour=colour, size=_SMALL_FONT)

    @property
    def slant_height(self) -> float:
        """What the labels of x take beyond one line, if they are too long to lie level."""
        labels = list((self.x_ticks or {}).values())
        if sum(map(len, labels)) <= 28:
            return 0
        return float(max(map(text_width, labels)) * np.sin(np.radians(_SLANT_DEG)))


def _draw_mark(drawing: Drawing, x: Floats, y: Floats, look: Pen | Fill | Marker, box: Box) -> None:
    x, y = (
        np.nan_to_num(x, nan=np.nan, neginf=0, posinf=box.width),
        np.nan_to_num(y, nan=np.nan, neginf=0, posinf=box.height),
    )
    if isinstance(look, Pen):
        drawing.line(x, y, look)
    elif isinstance(look, Fill):
        drawing.area(x[[0, 1, 1, 0]], y[[0, 0, 1, 1]], look)
    else:
        drawing.markers(x, y, look)


def chart(rows: Sequence[Sequence[Panel]], x_title: str, legend: Legend | None = None) -> Markup:
    """The panels of a column share their x. With no `legend` to go below them all, each has its own beside it."""
    heights = [_GAP + _TITLE * any(panel.title for panel in row) + row[0].height for row in rows]
    drawing = Drawing(sum(heights) + _BELOW + max(panel.slant_height for panel in rows[-1]))
    for row, bottom in zip(rows, np.cumsum(heights).tolist(), strict=True):
        pitch = (WIDTH - _BESIDE * (legend is None)) / len(row)
        for column, panel in enumerate(row):
            left = _LEFT if any(each.y_title for line in rows for each in line) else _LEFT - 20
            box = Box(column * pitch + left, bottom - panel.height, pitch - left - _RIGHT, panel.height)
            panel.draw(drawing, box, x_title if row is rows[-1] else None)
            for at, (name, look) in enumerate(panel.legend.items() if legend is None else ()):
                drawing.key(box.left + box.width + 6, box.top + 3 + 10.5 * at, name, look, _SMALL_FONT)
    if legend:
        drawing.add_legend(legend)
    return drawing.svg()
