"""Text, tables and progress in a terminal. Names from the user's files are shown as they are, never read as markup."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from cosim.tables import Table
from cosim.text import printable

_RICH_ROWS = 300  # rich takes seconds over a table of thousands


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def say(text: str, style: str | None = None) -> None:
    _console().print(Text(printable(text), style=style or ""), soft_wrap=True)


def warn(messages: Iterable[str]) -> None:
    sys.stdout.flush()
    for message in messages:
        print(f"warning: {printable(message)}", file=sys.stderr)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """Print a table as the commands do. The first column is set left, and the rest right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    if title:
        say(title, "bold")
    if len(cells) > _RICH_ROWS:
        print(*Table(headings, cells).lines(), sep="\n")
        return
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False)
    for at, heading in enumerate(headings):
        grid.add_column(Text(printable(heading)), justify="right" if at else "left", overflow="fold")
    for row in cells:
        grid.add_row(*map(Text, row))
    _console().print(grid)
    print()


table = print_table  # its name in released scripts


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a `progress(done, total)` that draws on standard error, if that is a terminal."""
    from rich.progress import MofNCompleteColumn, Progress

    console = _console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
