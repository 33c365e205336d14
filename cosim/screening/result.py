"""What a screen found: for each tie, a value at every hour, and what a planner reads first."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.record.plain import Result, plain
from cosim.tables import Table, data_frame

if TYPE_CHECKING:
    import pandas

NO_SOLUTION = "no solution"
NO_LIVE_TIE = "The feeder has no open switch that is live on both sides."
HOURLY = ("current_a", "loading_pct", "pickup_pct", "ok", "limited_by", "reason_code")


@dataclass(frozen=True)
class Window:
    """Hours in a row that are all fine."""

    first_hour: int
    last_hour: int
    peak_a: float  # the most current in the tie, over those hours


@dataclass(frozen=True)
class WorstHour:
    """The hour furthest past a limit or, if none is, the one with the most current in the tie."""

    hour: int
    current_a: float | None
    limited_by: str | None
    reason_code: str | None
    value: float | None  # of what limits it
    limit: float | None
    unit: str | None

    def why(self) -> str:
        """What limits it, with the figure and the limit."""
        if self.value is None or self.limit is None:
            return "no power-flow solution" if self.reason_code else "nothing"
        decimals = 3 if self.unit == "pu" else 1 if self.limit < 100 else 0
        while decimals < 4 and round(self.value, decimals) == round(self.limit, decimals):
            decimals += 1
        bound = "pick-up" if self.reason_code == "trip" else "limit"
        return f"{self.limited_by}: {self.value:,.{decimals}f} {self.unit}, {bound} {self.limit:,.{decimals}f}"


@dataclass(frozen=True)
class ScreenedTie:
    """One tie, in the first flow after it closes. Each list from `current_a` on has a value for every hour."""

    switch: str
    bus1: str
    bus2: str
    ok_pct: float  # the share of hours that are fine
    worst: WorstHour
    windows: list[Window]  # the longest few
    always_ok: list[int]  # the times of day, from 0 to 23 o'clock, that are fine on every day
    current_a: list[float | None]  # in its worst phase; None where there is no solution
    loading_pct: list[float | None]  # of the worst line or transformer
    pickup_pct: list[float | None]  # of the worst protective device
    ok: list[bool]
    limited_by: list[str | None]  # an element or node, or "no solution"
    reason_code: list[str | None]  # "trip", "overload", "voltage", "fault_duty" or "no_solution"


@dataclass(frozen=True, repr=False)
class ScreenResult(Result):
    """Every live tie, closed with no dispatch at every hour."""

    feeder: str
    profile: str | None
    start: str | None  # hour 1, in ISO 8601, if the profile has dates
    start_clock_h: int  # the time of day of hour 1
    limits: dict[str, float | None]
    hours: list[int]
    ties: list[ScreenedTie]
    hunting_hours: list[int]  # at which the controls never came to rest
    warnings: list[str]
    _folder: Path | None = None

    @property
    def folder(self) -> Path | None:
        """Where its files are, if it wrote any."""
        return self._folder

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self.tables())) if self.ties else NO_LIVE_TIE

    def to_dict(self) -> dict[str, Any]:
        """As `--json` prints it. The long lists are plain already, and are only copied."""

        def shallow(record: Any) -> dict[str, Any]:
            names = (field.name for field in fields(record) if not field.name.startswith("_"))
            return {
                name: list(getattr(record, name))
                if name in (*HOURLY, "hours", "ties")
                else plain(getattr(record, name))
                for name in names
            }

        return shallow(self) | {"ties": [shallow(tie) for tie in self.ties]}

    def columns(self) -> dict[str, list[Any]]:
        """A row for each tie and hour."""
        columns: dict[str, list[Any]] = {"switch": [tie.switch for tie in self.ties for _ in self.hours]}
        columns["hour"] = self.hours * len(self.ties)
        if self.start:
            columns["time"] = [self.time_of(hour) for hour in self.hours] * len(self.ties)
        return columns | {name: [value for tie in self.ties for value in getattr(tie, name)] for name in HOURLY}

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each tie and hour."""
        return data_frame(self.columns())

    def time_of(self, hour: int) -> str:
        """By the profile's calendar, or else as the day's number and the time of day."""
        if self.start:
            return (datetime.fromisoformat(self.start) + timedelta(hours=hour - 1)).isoformat(" ", "minutes")
        clock = f"{(self.start_clock_h + hour - 1) % 24:02}:00"
        return clock if len(self.hours) <= 24 else f"day {(self.start_clock_h + hour - 1) // 24 + 1}, {clock}"

    def tables(self) -> list[Table]:
        """`table` in two halves that fit a terminal: when each tie can be closed, and its worst hour."""
        headings, rows, _ = self.table()
        split = headings.index("Worst hour")
        return [
            Table(headings[:split], [row[:split] for row in rows]),
            Table([headings[0], *headings[split:]], [[row[0], *row[split:]] for row in rows]),
        ]

    def table(self) -> Table:
        """A row for each tie: its best windows and its worst hour."""
        headings = ("Switch", "Fine", "Best windows (hours)", "Fine every day", "Worst hour", "Tie (A)", "Limited by")
        rows = [
            [
                tie.switch,
                f"{share_text(sum(tie.ok), len(tie.ok))}\n{sum(tie.ok):,} of {len(tie.ok):,}",
                "\n".join(_span(window.first_hour, window.last_hour) for window in tie.windows) or "none",
                "\n".join(_clock_spans(tie.always_ok)) or "never",
                f"{tie.worst.hour}\n{self.time_of(tie.worst.hour)}",
                "" if tie.worst.current_a is None else f"{tie.worst.current_a:.1f}",
                tie.worst.why().replace(": ", "\n", 1),
            ]
            for tie in self.ties
        ]
        kept = [at for at in range(len(headings)) if at != 3 or len(self.hours) >= 48]
        return Table([headings[at] for at in kept], [[row[at] for at in kept] for row in rows])


def share_text(count: int, total: int) -> str:
    """Never rounded to all or to none."""
    percent = 100 * count / total
    return f"{percent:.0f} %" if count in (0, total) else f"{min(max(percent, 0.1), 99.9):.1f} %"


def _span(first: int, last: int) -> str:
    return str(first) if first == last else f"{first} to {last}"


def _clock_spans(clocks: list[int]) -> Iterator[str]:
    if len(clocks) == 24:
        yield "all day"
    for first in (clock for clock in clocks if (clock - 1) % 24 not in clocks):
        last = first
        while (last + 1) % 24 in clocks:
            last += 1
        yield f"{first:02}:00" + (f" to {last % 24:02}:00" if last != first else "")
