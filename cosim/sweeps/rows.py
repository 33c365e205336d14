"""What `cosim.sweep` returns."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from cosim.sweeps import statistics
from cosim.sweeps.columns import Row
from cosim.tables import Table, data_frame

if TYPE_CHECKING:
    import pandas


class SweepRows(list[Row]):
    """The rows of a sweep's `results.csv`: a list with a dict for each operation of each run."""

    def __init__(self, rows: Iterable[Row] = (), varied: Sequence[str] = ()) -> None:
        super().__init__(rows)
        self._varied = varied

    def __repr__(self) -> str:
        return str(self.table())

    def by(self, column: str) -> dict[str, "SweepRows"]:
        """The rows with each value of a column. A varied key's values are text, as they were typed."""
        groups = statistics.grouped(self, [column])
        return {value: SweepRows(rows, self._varied) for (value,), rows in groups.items()}

    def tally(self) -> statistics.Tally:
        """The shares of these rows that were done, and that were unsafe, with their 95 % intervals."""
        return statistics.Tally.of(self)

    def table(self) -> Table:
        """What the command prints: the statistics of each combination of the varied keys."""
        return Table(*statistics.table(self, self._varied))

    def to_dict(self) -> dict[str, list[Row]]:
        """The rows, under the key `rows`."""
        return {"rows": list(self)}

    def to_frame(self) -> "pandas.DataFrame":
        """The same rows and columns."""
        return data_frame(list(self))
