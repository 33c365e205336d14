"""Results as tables: as plain text for a `repr`, and as pandas frames."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from cosim.text import printable

if TYPE_CHECKING:
    import pandas

_REPR_ROWS = 40


class Table(NamedTuple):
    """Cells of text, ready to print."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str | None = None

    def lines(self) -> list[str]:
        """The first column is set left, and the rest right. A cell may have several lines."""
        cells = [line for row in (self.headings, *self.rows) for line in _spread(row)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [printable(self.title)] if self.title else []
        for first, *others in cells:
            right = (cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True))
            lines.append("   ".join([first.ljust(widths[0]), *right]).rstrip())
        return lines

    def __str__(self) -> str:
        """Cut short, so that a large feeder does not fill a notebook."""
        left_out = len(self.rows) - _REPR_ROWS
        lines = self._replace(rows=self.rows[:_REPR_ROWS]).lines()
        return "\n".join([*lines, f"… and {left_out:,} more rows"] if left_out > 0 else lines)


def _spread(row: Sequence[str]) -> list[list[str]]:
    parts = [printable(cell).split("\n") for cell in row]
    height = max(map(len, parts))
    return [[part[at] if at < len(part) else "" for part in parts] for at in range(height)]


def data_frame(data: Sequence[Mapping[str, object]] | Mapping[str, object]) -> "pandas.DataFrame":
    """From rows, or from columns."""
    try:
        import pandas
    except ImportError:
        raise ImportError('to_frame() needs pandas: pip install "phasor-cosim[pandas]"') from None
    return pandas.DataFrame(data)
