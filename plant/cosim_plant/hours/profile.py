"""The user's own load profile: a column of multipliers, or readings with their times."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np

from cosim_plant.arrays import Floats
from cosim_plant.errors import InputError
from cosim_plant.hours.sheet import Sheet, decimal_marks, numbers_in, quoted, sheet_of
from cosim_plant.hours.stamps import Order, Stamp, date_of, stamp_of, stamp_of_number
from cosim_plant.network.files import InputFile
from cosim_plant.text_files import locate, read_text, sha256_of

MAX_BYTES = 30_000_000
_HOUR_S, _DAY_S = 3600, 86_400
_LIKELY_MULTIPLIER = 5.0
_UNITS = re.compile(r"(?<![a-z])([km]?wh?|k?a|amps?|amperes?|current|power)(?![a-z])", re.IGNORECASE)
_VALUES = re.compile(r"load|demand|value|reading|[km]va(?!r)", re.IGNORECASE)
_MULTIPLIERS = re.compile(r"mult|factor|scale|(?<![a-z])p\.?u(?![a-z])|per.unit", re.IGNORECASE)
_WHEN = re.compile(
    r"(hours?|hr|he|time|date|timestamp)([ _](ending|beginning|number|of.day|of.year|\(.*))?", re.IGNORECASE
)
_ORDERS: dict[Order, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Profile:
    multipliers: Floats  # for each hour, from hour 1
    file: InputFile
    start: datetime | None  # hour 1 by the file's clock, if it has dates
    start_clock_h: int | None  # and its time of day, if it has times
    warnings: tuple[str, ...]


def read_profile(path: str | Path) -> Profile:
    """`InputError` names the line of anything that would have to be guessed."""
    found = locate(Path(), str(path))
    if found is None:
        raise InputError(f"the profile {path} does not exist")
    if found.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"the profile {found.name} is a workbook; save its sheet as CSV")
    text = read_text(found, MAX_BYTES)
    try:
        reader = _Reader(sheet_of(text))
        multipliers = reader.multipliers()
    except InputError as error:
        raise InputError(f"the profile {found.name}: {error}") from None
    warnings = tuple(f"{found.name}: {warning}" for warning in reader.warnings)
    return Profile(multipliers, InputFile(str(found), sha256_of(found)), reader.start, reader.start_clock_h, warnings)


class _Reader:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.start: datetime | None = None
        self.start_clock_h: int | None = None
        self.warnings = [f"line {line} ({quoted(' '.join(cells))}) is left out" for line, cells in sheet.footer[:3]]
        self.times = [at for at, kind in enumerate(sheet.kinds) if kind == "time"]
        self.numbers = [at for at, kind in enumerate(sheet.kinds) if kind == "number"]
        self.numbers.sort(key=lambda at: not _WHEN.fullmatch(sheet.heading[at].strip()))  # else the first counts time
        self._first_number = self.numbers[0]

    def multipliers(self) -> Floats:
        if not self.times and len(self.numbers) == 1:
            return self._single_column(self.numbers[0])
        stamps = self._stamps()
        seconds = self._seconds(stamps) if stamps else np.round(_HOUR_S * self._column(self.numbers.pop(0)))
        column = self._value_column()
        heading = self.sheet.heading[column]
        as_they_are = bool(_MULTIPLIERS.search(heading)) and not _UNITS.search(heading)
        values = self._column(column, scaled=not as_they_are)
        if not stamps and not as_they_are and not _UNITS.search(heading) and values.max() <= _LIKELY_MULTIPLIER:
            self.warnings.append("its values have no unit, and are used as multipliers; head them kW to scale them")
            as_they_are = True
        values = self._by_hour(seconds, values, stamps)
        if as_they_are:
            return values
        if not values.max() > 0:
            raise InputError("no reading is above zero, so there is no peak to scale to; give load a positive sign")
        return np.asarray(values / values.max())

    def _single_column(self, column: int) -> Floats:
        values, rows = self._column(column, scaled=False), self.sheet.rows
        if _WHEN.fullmatch(self.sheet.heading[column].strip()):
            raise InputError("it has times, but no column of readings")
        if np.median(values) > _LIKELY_MULTIPLIER and _UNITS.search(self.sheet.heading[column]):
            raise InputError(
                f"a single column holds multipliers, but this is headed {quoted(self.sheet.heading[column])} and "
                f"reaches {values.max():g}; add a column of times or hours, and it will be scaled to its peak"
            )
        if values.max() > _LIKELY_MULTIPLIER:
            line = rows[int(values.argmax())].line
            self.warnings.append(
                f"a single column holds multipliers, so line {line} is {values.max():g} times the load"
            )
        skips = np.diff([row.line for row in rows])
        if len(values) % 24 and len(set(skips)) > 1:
            line = rows[int(skips.argmax())].line + 1
            self.warnings.append(f"line {line} is empty, and is not counted as an hour")
        elif len(values) % 24 == 23 and rows[0].line > 2:
            self.warnings.append(f"it is an hour short of whole days; line {rows[0].line - 1} is not counted as one")
        return values

    def _column(self, column: int, scaled: bool = False) -> Floats:
        """Where 1,234 could be read two ways, that matters only if it would change the profile's shape."""
        marks = decimal_marks(self.sheet, column)
        values = np.array(numbers_in(self.sheet, column, marks[0]))
        if len(marks) == 1 or not scaled:
            return values
        other = np.array(numbers_in(self.sheet, column, marks[1]))
        if np.allclose(values * other.max(), other * values.max()):
            return values
        if self.sheet.separator == ",":
            return other
        line, cells = self.sheet.rows[int(np.argmax(values != other))]
        raise InputError(
            f"line {line} has {quoted(cells[column])}, whose '{marks[0]}' could mark decimals or thousands; "
            "save the numbers without a thousands separator"
        )

    def _value_column(self) -> int:
        heading = self.sheet.heading
        if not self.numbers:
            raise InputError("it has times, but no column of readings")
        if len(self.numbers) == 1:
            return self.numbers[0]
        for pattern in (_UNITS, _MULTIPLIERS, _VALUES):
            if len(fitting := [at for at in self.numbers if pattern.search(heading[at])]) == 1:
                self.warnings.append(f"of its columns of numbers, {quoted(heading[fitting[0]])} is used")
                return fitting[0]
        names = ", ".join(quoted(heading[at]) if heading[at] else f"column {at + 1}" for at in self.numbers[:8])
        raise InputError(f"it has several columns of numbers ({names}); keep the times and one column of kW or A")

    def _stamps(self) -> list[Stamp] | None:
        """From one column, or a date's and a time's. None if the rows are only numbered by hour."""
        rows = self.sheet.rows
        if not self.times:
            if not stamp_of_number((numbers := self._column(self.numbers[0]))[0]):
                return None
            self.times = [self.numbers.pop(0)]
            return self._all([stamp_of_number(number) for number in numbers.tolist()])
        first = [stamp_of(rows[len(rows) // 2].cells[at]) or Stamp("", None) for at in self.times]
        day = next((at for at, stamp in zip(self.times, first, strict=True) if stamp.day), None)
        clock = next((at for at, stamp in zip(self.times, first, strict=True) if stamp.clock_s is not None), None)
        self.times = [at for at in dict.fromkeys((day, clock)) if at is not None]
        if clock is not None and (self.sheet.kinds[clock + 1 : clock + 2] == ("text",)):
            half = rows[0].cells[clock + 1].lower().replace(".", "") in ("am", "pm")
            self.times += [clock + 1] * half
        stamps = self._all([stamp_of(self._when(at)) for at in range(len(rows))])
        if len(self.numbers) > 1 and all(stamp.clock_s is None for stamp in stamps):  # a date, and its hour's number
            self.times.append(self.numbers.pop(0))
            hours = self._column(self.times[-1]).tolist()
            return [stamp._replace(clock_s=_HOUR_S * hour) for stamp, hour in zip(stamps, hours, strict=True)]
        return self._dated(stamps) if day is None and len(self.numbers) > 1 else stamps

    def _dated(self, clocks: list[Stamp]) -> list[Stamp]:
        """With their dates, if the first column of numbers is a spreadsheet's count of days."""
        numbers = self._column(self.numbers[0])
        days = [stamp_of_number(number) for number in numbers.tolist()]
        if None in days or (numbers % 1).any() or len(set(days)) > len(days) // 12 + 2:
            return clocks
        self.times.insert(0, self.numbers.pop(0))
        return [clock._replace(day=day.day) for clock, day in zip(clocks, self._all(days), strict=True)]

    def _all(self, stamps: list[Stamp | None]) -> list[Stamp]:
        if None in stamps:
            raise InputError(f"{self._place(stamps.index(None))} is not a date and time")
        return [stamp for stamp in stamps if stamp]

    def _when(self, row: int) -> str:
        cells = self.sheet.rows[row].cells
        return " ".join(cells[at] for at in self.times or [self._first_number])

    def _place(self, row: int) -> str:
        return f"{quoted(self._when(row))} on line {self.sheet.rows[row].line}"

    def _seconds(self, stamps: list[Stamp]) -> Floats:
        """Each row's time by the first row's clock, from the start of the calendar."""
        clock_s = np.array([(stamp.clock_s or 0) - stamp.zone_s for stamp in stamps]) + stamps[0].zone_s
        days = list(dict.fromkeys(stamp.day for stamp in stamps))
        if days == [""]:
            return np.asarray(clock_s + _DAY_S * np.cumsum(np.diff(clock_s, prepend=clock_s[0]) < -_DAY_S / 2))
        if "" in days:
            raise InputError(f"{self._place([stamp.day for stamp in stamps].index(''))} has no date")
        dates = self._dates(days, stamps)
        return np.asarray(clock_s + [_DAY_S * (dates[stamp.day].toordinal() - 1) for stamp in stamps])

    def _dates(self, days: list[str], stamps: list[Stamp]) -> dict[str, date]:
        """Read in the one order of day, month and year that fits the whole column."""
        readings: dict[tuple[date, ...], Order] = {}
        for order in _ORDERS:
            if len(dates := tuple(filter(None, (date_of(day, order) for day in days)))) == len(days):
                readings.setdefault(dates, order)
        if not readings:
            at = max(next(k for k, s in enumerate(stamps) if not date_of(s.day, order)) for order in _ORDERS)
            raise InputError(f"{self._place(at)} does not have its day and month in the order of the lines above it")

        def span(dates: tuple[date, ...]) -> int:
            return (max(dates) - min(dates)).days

        # Dots put the day first wherever they are used, and a short year is last unless that makes no sense.
        usual = ("dmy",) if "." in days[0] else ("dmy", "mdy")
        tight = [dates for dates in readings if span(dates) == min(map(span, readings))]
        chosen, *others = [dates for dates in tight if readings[dates] in usual] or tight
        rivals = others or [dates for dates in readings if dates != chosen and readings[dates] in usual]
        if rivals:
            at = next(k for k, pair in enumerate(zip(chosen, rivals[0], strict=True)) if pair[0] != pair[1])
            row = [stamp.day for stamp in stamps].index(days[at])
            both = f"{self._place(row)} could be {chosen[at]} or {rivals[0][at]}"
            if others:
                raise InputError(f"the date {both}; write dates with the year first, as in {chosen[at]}")
            self.warnings.append(
                f"the date {both}; it is read {_ORDERS[readings[chosen]]}, since then the days follow on"
            )
        return dict(zip(days, chosen, strict=True))

    def _by_hour(self, seconds: Floats, values: Floats, stamps: list[Stamp] | None) -> Floats:
        """The highest reading of each hour. The readings must be evenly spaced."""
        rows = np.argsort(seconds, kind="stable")
        seconds, values = seconds[rows], values[rows]
        steps_s = np.diff(seconds)
        step_s = float(np.quantile(steps_s[steps_s > 0], 0.5, method="lower")) if steps_s.any() else _HOUR_S
        uneven = np.flatnonzero((steps_s == 0) | (np.abs(steps_s - step_s) > step_s / 2))
        if len(uneven):
            raise self._uneven(rows[uneven[0]], rows[uneven[0] + 1], steps_s[uneven[0]], step_s, stamps)
        if step_s > 1.1 * _HOUR_S:
            raise InputError(f"its readings are {step_s / _HOUR_S:g} hours apart; it needs one for every hour")
        if step_s >= 300:  # a historian's stamps may be some seconds out
            step_s = 60 * round(step_s / 60)
            seconds = seconds[0] + np.round((seconds - seconds[0]) / step_s) * step_s
            seconds = np.round(seconds / 60) * 60
        hours = np.arange(len(values))
        if step_s < 0.9 * _HOUR_S:
            ends_interval = seconds[0] % _HOUR_S == step_s and seconds[-1] % _HOUR_S == 0
            seconds = seconds - step_s * ends_interval
            hours = (seconds // _HOUR_S).astype(np.int64)
            self.warnings.append(f"it has a reading every {step_s / 60:g} minutes; each hour takes its highest")
        if stamps:
            first_h = int(seconds[0] // _HOUR_S)
            self.start_clock_h = first_h % 24
            self.start = datetime.min + timedelta(hours=first_h) if stamps[0].day and first_h >= 0 else None
        return np.maximum.reduceat(values, np.flatnonzero(np.diff(hours, prepend=hours[0] - 1)))

    def _uneven(self, before: int, after: int, apart_s: float, step_s: float, stamps: list[Stamp] | None) -> InputError:
        clocks = ". If the clocks changed then, export in UTC or with each time's offset" if stamps else ""
        if apart_s < step_s:
            what = "repeats" if apart_s == 0 else f"is only {apart_s / 60:g} minutes after"
            return InputError(f"{self._place(after)} {what} the time of line {self.sheet.rows[before].line}{clocks}")
        missing = f"hour {float(self._when(before).replace(',', '.')) + step_s / _HOUR_S:g}" if not stamps else ""
        if stamps:
            minutes = round(((stamps[before].clock_s or 0) + step_s) / 60)
            missing = f"{minutes // 60 % 24:02}:{minutes % 60:02}"
        return InputError(
            f"there is a gap between {self._place(before)} and {self._place(after)}: "
            f"{round(apart_s / step_s) - 1:,} missing, from {missing}{clocks}"
        )
