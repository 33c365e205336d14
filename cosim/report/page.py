"""What the reports share: colours and labels. `style` gives a script's own matplotlib figures the same look."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cosim.report.template import write as write
from cosim.text import printable

WIDTH_IN = 9.5
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#666666",
)

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "cosim",
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0,
    "grid.color": "#e8e8e8",
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}


@contextmanager
def style() -> Iterator[None]:
    import matplotlib

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")  # the browser draws the text, in its own fonts
        yield


def label(name: object) -> str:
    """A user's name, short enough for a figure."""
    text = printable(name)
    return text if len(text) <= 32 else text[:31] + "…"
