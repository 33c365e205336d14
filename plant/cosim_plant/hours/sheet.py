"""A table as a historian or a spreadsheet saves it: its separator, its heading, its rows and its numbers."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import Literal, NamedTuple

from cosim_plant.errors import InputError
from cosim_plant.hours.stamps import stamp_of

Kind = Literal["number", "time", "text", "empty"]

_SAMPLE = 60
_NUMBER = re.compile(r"([-+]?[.,]?\d[\d.,' ]*(?:e[-+]?\d+)?) ?(%|[km]?w|[km]?va|k?a|pu)?", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d{2,4}.*|\d{4}\.\d\d?\.\d\d?.*")
_MISSING = frozenset({"nan", "n/a", "#n/a", "na", "null", "none", "bad", "-", "--", "?", "inf", "#value!", "#div/0!"})


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    """Every row has a cell for each of `kinds`."""

    separator: str
    kinds: tuple[Kind, ...]
    heading: tuple[str, ...]  # empty strings if there is none
    rows: list[Row]
    footer: list[Row]


def quoted(text: str) -> str:
    return repr(text[:40])


def sheet_of(text: str) -> Sheet:
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u200b", "").replace("\u2019", "'")
    lines = [(at, line) for at, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    lines = [(at, line) for at, line in lines if not line.startswith(("# ", "//", "!"))]
    if not lines:
        raise InputError("it is empty")
    middle = slice(max(0, (len(lines) - _SAMPLE) // 2), (len(lines) + _SAMPLE) // 2)
    separator = _separator([line for _, line in lines[middle]])
    rows = [Row(at, _cells(line, separator)) for at, line in lines]
    layouts = Counter(tuple(map(kind_of, row.cells)) for row in rows[middle])
    kinds = next((kinds for kinds, _ in layouts.most_common() if "number" in kinds), None)
    if kinds is None:
        raise InputError("it has no column of numbers")
    key = kinds.index("time" if "time" in kinds else "number")

    def is_data(row: Row) -> bool:
        cell = row.cells[key] if key < len(row.cells) else ""
        fits = kind_of(cell) == kinds[key] or (kinds[key] == "number" and cell.lower() in _MISSING)
        return fits or (len(row.cells) > 1 and cell[:1].isdigit() and "number" in map(kind_of, row.cells[key + 1 :]))

    first = next(at for at, row in enumerate(rows) if is_data(row))
    end = next(at for at in range(len(rows), 0, -1) if is_data(rows[at - 1]))
    above = [row.cells for row in rows[max(0, first - 2) : first] if len(row.cells) >= len(kinds)]  # names, and units
    heading = tuple(" ".join(cells[at] for cells in above[-1 if len(kinds) == 1 else 0 :]) for at in range(len(kinds)))
    body = [row for row in rows[first:end] if row.cells not in above]
    for row in body:
        if len(row.cells) > len(kinds) and "number" in map(kind_of, row.cells[len(kinds) :]):
            raise InputError(f"line {row.line} has {len(row.cells)} cells, where most lines have {len(kinds)}")
        row.cells.extend([""] * (len(kinds) - len(row.cells)))
    return Sheet(separator, kinds, heading, body, rows[end:])


def _separator(sample: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "text", line).strip() for line in sample]
    for separator in "\t;|":
        if 2 * sum(separator in line for line in bare) >= len(bare):
            return separator
    pairs = [line.split(",") for line in bare if re.fullmatch(r"[-+]?\d+(,\d+(e[-+]?\d+)?)?", line, re.IGNORECASE)]
    firsts = [int(pair[0]) for pair in pairs]
    counts_hours = len(firsts) > 2 and firsts == sorted(set(firsts))
    if 2 * len(pairs) >= len(bare) and not counts_hours:
        return "\n"  # one column, perhaps with decimal commas
    if 2 * sum("," in line for line in bare) >= len(bare):
        return ","
    return " " if 2 * sum(" " in line and bool(re.search(r" [-+.\d]+$", line)) for line in bare) >= len(bare) else "\n"


def _cells(line: str, separator: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter="\0" if separator == "\n" else separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    cells = [cell.strip().lstrip("'=").strip('"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def kind_of(cell: str) -> Kind:
    if not cell:
        return "empty"
    if _NUMBER.fullmatch(cell) and not _DOTTED_DATE.fullmatch(cell) and not re.match(r"(19|20)\d{6}", cell):
        return "number"
    return "time" if stamp_of(cell) else "number" if _NUMBER.fullmatch(cell) else "text"


def numbers_in(sheet: Sheet, column: int, mark: str) -> list[float]:
    """The column's values, if `mark` is its decimal mark."""
    values, grouping = [], "," if mark == "." else "."
    for line, cells in sheet.rows:
        found = _NUMBER.fullmatch(cells[column])
        whole, point, fraction = (found[1] if found else "?").replace(" ", "").replace("'", "").partition(mark)
        if _GROUPED[grouping].fullmatch(whole):
            whole = whole.replace(grouping, "")
        try:
            value = float(whole + "." * bool(point) + fraction if grouping not in whole else "?")
        except ValueError:
            value = float("nan")
        if not abs(value) < 1e15:
            when = " ".join(cell for cell, kind in zip(cells, sheet.kinds, strict=False) if kind == "time")
            what = f"has {quoted(cells[column])}, which is not a number" if cells[column] else "has no value"
            raise InputError(f"line {line}{f' ({when[:40]})' if when else ''} {what}; fill in the gap")
        values.append(value / 100 if found and found[2] == "%" else value)
    return values


def decimal_marks(sheet: Sheet, column: int) -> str:
    """The decimal marks that the column allows. Both, if it has only numbers such as 1,234 and 950."""
    votes: Counter[str] = Counter()
    unsure = ""
    for _, cells in sheet.rows:
        if (found := _NUMBER.fullmatch(cells[column])) and (marks := re.findall("[.,]", digits := found[1].strip())):
            last = marks[-1]
            if not _GROUPED[last].fullmatch(digits):
                votes[last] += 1
            elif len(marks) > 1:
                votes["." if last == "," else ","] += 1
            else:
                unsure = last
    if votes:
        return votes.most_common(1)[0][0]
    if not unsure or (unsure == "." and sheet.separator != ";"):
        return "."
    return ",." if unsure == "," else ".,"
