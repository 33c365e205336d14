"""Dates and times of day, in the spellings that historians and spreadsheets use."""

import re
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple

Order = Literal["dmy", "mdy", "ymd"]

_MONTHS = (  # how each name begins in English, German, French, Spanish, Italian, Portuguese and Dutch
    "jan ene gen jän", "feb fév fev", "mar mär mrz mrt maa", "apr avr abr", "may mai mag mei", "jun juin giu",
    "jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott out", "nov", "dec dez déc dic",
)  # fmt: skip
_ZONES_H = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
_ZONES_H |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d{1,2})(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m\b))"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?)? ?(?P<zone>" + "|".join(_ZONES_H) + r")?"
    r" ?(?:(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?"
)
_PACKED = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)?(\d\d)?(z?))?")
_DOTTED_CLOCK = re.compile(r"(?<=\d{4} )(\d\d?)\.(\d\d)(?:\.\d\d)?$")
_EPOCH, _EXCEL_EPOCH = datetime(1970, 1, 1), datetime(1899, 12, 30)


class Stamp(NamedTuple):
    """A time as it was written. Its date is read later, once the whole column shows the order of its parts."""

    day: str  # empty for a time of day alone
    clock_s: float | None
    zone_s: float = 0.0  # ahead of UTC


def stamp_of(text: str) -> Stamp | None:
    text = text.lower()
    if packed := _PACKED.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*packed.groups("00")) if packed[4] else "{}-{}-{}".format(*packed.groups())
    text = _DOTTED_CLOCK.sub(r"\1:\2", text)
    if not (clock := _CLOCK.search(text)):
        return Stamp(text, None) if _is_date(text) else None
    day = f"{text[: clock.start()].removesuffix('t')} {text[clock.end() :]}".strip(" ,")
    hour, minute, second = int(clock["hour"]), int(clock["minute"] or 0), (clock["second"] or "0").replace(",", ".")
    if hour > (12 if clock["half"] else 24) or minute > 59 or (day and not _is_date(day)):
        return None
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    zone_h: float = _ZONES_H.get(clock["zone"], 0)
    if clock["sign"]:
        zone_h = (int(clock["zone_hour"]) + int(clock["zone_minute"] or 0) / 60) * (1 if clock["sign"] == "+" else -1)
    return Stamp(day, 3600 * hour + 60 * minute + float(second), 3600 * zone_h)


def stamp_of_number(number: float) -> Stamp | None:
    """A spreadsheet's count of days, or Unix time in seconds or milliseconds, from 1982 to 2064."""
    if 30_000 < number < 60_000:
        moment = _EXCEL_EPOCH + timedelta(days=number)
    elif 4e8 < number < 3e9 or 4e11 < number < 3e12:
        moment = _EPOCH + timedelta(seconds=number if number < 3e9 else number / 1000)
    else:
        return None
    return Stamp(moment.date().isoformat(), 3600 * moment.hour + 60 * moment.minute + moment.second)


def _is_date(text: str) -> bool:
    return any(date_of(text, order) for order in ("dmy", "mdy", "ymd"))


@lru_cache(maxsize=4096)
def date_of(text: str, order: Order) -> date | None:
    """`order` counts only where the text leaves it open."""
    numbers, months = re.findall(r"\d+", text), [_month(word) for word in re.findall(r"[^\W\d]{3,}", text)]
    named = [month for month in months if month]
    if len(text) > 50 or len(numbers) != (2 if named else 3) or len(months) > 1 + bool(named):
        return None
    if named:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        parts = {"y": year, "m": str(named[-1]), "d": day}
    else:
        parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
    if len(parts["y"]) not in (2, 4) or len(parts["m"]) > 2 or len(parts["d"]) > 2:
        return None
    try:
        return date(int(parts["y"]) + 2000 * (len(parts["y"]) == 2), int(parts["m"]), int(parts["d"]))
    except ValueError:
        return None


def _month(word: str) -> int | None:
    return next((at for at, names in enumerate(_MONTHS, 1) if word.startswith(tuple(names.split()))), None)
