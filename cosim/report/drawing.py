"""A figure as inline SVG, in points from its top left corner.

The reports draw their own figures, since matplotlib takes longer to load and lay them out than a run takes.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Literal, NamedTuple

import numpy as np
from markupsafe import Markup, escape

from cosim_plant.arrays import Floats

WIDTH, FONT = 684, 9.0
SOLID, DASHED, DOTTED, DASH_DOT = (), (3.7, 1.6), (1.0, 1.65), (6.4, 1.6, 1.0, 1.6)  # in line widths
LEGEND_LINE = 13
_PER_POINT = 10  # a line's corners are whole tenths of a point
_FAR = 1e5  # points off the page
_MARKERS = {  # each a point across
    "dot": "M-.5 0a.5 .5 0 1 0 1 0a.5 .5 0 1 0-1 0",
    "square": "M-.5-.5h1v1h-1z",
    "triangle": "M0-.55L.55 .45H-.55z",
    "diamond": "M0-.7L.5 0 0 .7-.5 0z",
    "cross": "M-.5-.25L-.25-.5 0-.25 .25-.5 .5-.25 .25 0 .5 .25 .25 .5 0 .25-.25 .5-.5 .25-.25 0z",
}


class Pen(NamedTuple):
    colour: str
    width: float = 1.2
    dashes: tuple[float, ...] = SOLID
    opacity: float = 1.0
    round_ends: bool = False


class Fill(NamedTuple):
    colour: str
    opacity: float = 1.0


class Marker(NamedTuple):
    shape: Literal["dot", "ring", "square", "triangle", "diamond", "cross"]
    colour: str
    size: float
    opacity: float = 1.0


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float


Legend = Mapping[str, Pen | Fill | Marker]


def text_width(text: str, size: float = FONT) -> float:
    """Roughly, since the browser chooses the font."""
    return size * sum(0.58 if letter < "\u2e80" else 1.0 for letter in text)


class Drawing:
    def __init__(self, height: float) -> None:
        self.height = height
        self._parts: list[str] = []

    def svg(self) -> Markup:
        head = f'viewBox="0 0 {WIDTH} {self.height:.0f}" font-size="{FONT:g}" stroke-linejoin="round"'
        return Markup(f"<svg {head}>\n" + "\n".join(self._parts) + "\n</svg>")

    def line(self, x: Iterable[float], y: Iterable[float], pen: Pen) -> None:
        """It breaks at a NaN."""
        if path := _path(np.asarray(x, float), np.asarray(y, float)):
            width = _PER_POINT * pen.width
            style = f'fill="none" stroke="{pen.colour}" stroke-width="{width:g}" opacity="{pen.opacity:.3g}"'
            if pen.dashes:
                style += f' stroke-dasharray="{" ".join(f"{width * dash:.3g}" for dash in pen.dashes)}"'
            style += ' stroke-linecap="round"' * pen.round_ends
            self._parts.append(f'<path transform="scale({1 / _PER_POINT})" {style} d="{path}"/>')

    def area(self, x: Iterable[float], y: Iterable[float], fill: Fill) -> None:
        path = _path(np.asarray(x, float), np.asarray(y, float))
        style = f'fill="{fill.colour}" opacity="{fill.opacity:.3g}"'
        self._parts.append(f'<path transform="scale({1 / _PER_POINT})" {style} d="{path}z"/>')

    def box(self, box: Box, fill: Fill) -> None:
        right, bottom = box.left + box.width, box.top + box.height
        self.area((box.left, right, right, box.left), (box.top, box.top, bottom, bottom), fill)

    def markers(self, x: Iterable[float], y: Iterable[float], marker: Marker) -> None:
        style = f'fill="{marker.colour}"'
        if marker.shape == "ring":
            style = f'fill="none" stroke="{marker.colour}" stroke-width="{1 / marker.size:.3f}"'
        path = _MARKERS.get(marker.shape, _MARKERS["dot"])
        places = dict.fromkeys(f"{a:.1f} {b:.1f}" for a, b in zip(x, y, strict=True) if np.isfinite(a + b))
        each = "".join(f'<path transform="translate({at})scale({marker.size:g})" d="{path}"/>' for at in places)
        self._parts.append(f'<g {style} opacity="{marker.opacity:g}">{each}</g>')

    def text(
        self,
        x: float,
        y: float,
        text: str,
        anchor: Literal["start", "middle", "end"] = "start",
        *,
        colour: str = "black",
        size: float = FONT,
        bold: bool = False,
        turn_deg: float = 0,
        behind: Fill | None = None,
    ) -> None:
        """`y` is the middle of its letters. One with a fill `behind` it is kept on the page."""
        if behind:
            width = text_width(text, size) * (1.1 if bold else 1) + 5
            left = min(x - width * {"start": 0, "middle": 0.5, "end": 1}[anchor], WIDTH - width)
            self.box(Box(left, y - 0.7 * size, width, 1.4 * size), behind)
            x, anchor = left + width / 2, "middle"
        style = f'text-anchor="{anchor}" fill="{colour}" font-size="{size:g}"' + ' font-weight="bold"' * bold
        if turn_deg:
            style += f' transform="rotate({-turn_deg:g} {x:.1f} {y:.1f})"'
        self._parts.append(f'<text x="{x:.1f}" y="{y + 0.35 * size:.1f}" {style}>{escape(text)}</text>')

    @contextmanager
    def clipped_to(self, box: Box) -> Iterator[None]:
        """What is drawn meanwhile is placed from the box's corner."""
        self._parts.append('<svg x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}">'.format(*box))
        yield
        self._parts.append("</svg>")

    def key(self, x: float, y: float, name: str, look: Pen | Fill | Marker, size: float = FONT) -> None:
        if isinstance(look, Pen):
            self.line((x, x + 16), (y, y), look)
        elif isinstance(look, Fill):
            self.box(Box(x, y - 3.5, 16, 7), look)
        else:
            self.markers([x + 8], [y], look._replace(size=min(look.size, 10)))
        self.text(x + 20, y, name, size=size)

    def add_legend(self, legend: Legend) -> None:
        """In centred lines below the rest."""
        lines: list[dict[str, float]] = [{}]
        for name in legend:
            width = 28 + text_width(name)
            if sum(lines[-1].values()) + width > WIDTH:
                lines.append({})
            lines[-1][name] = width
        for widths in lines:
            x = (WIDTH - sum(widths.values())) / 2
            for name, width in widths.items():
                self.key(x, self.height + LEGEND_LINE / 2, name, legend[name])
                x += width
            self.height += LEGEND_LINE


def _path(x: Floats, y: Floats) -> str:
    is_known = np.isfinite(x) & np.isfinite(y)
    corners = np.rint(_PER_POINT * np.column_stack([x, y])[is_known].clip(-_FAR, _FAR)).astype(np.int64)
    begins = np.flatnonzero((is_known & ~np.append(False, is_known[:-1]))[is_known]).tolist()
    numbers = np.diff(corners, axis=0, prepend=0).ravel().tolist()
    spans = zip(begins, [*begins[1:], len(corners)], strict=False)
    return "".join("m" + " ".join(map(str, numbers[2 * first : 2 * end])) for first, end in spans)
