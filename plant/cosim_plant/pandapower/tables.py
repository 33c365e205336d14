"""The tables of a pandapower file. The Python classes that the file names are never imported."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import inf, isfinite
from typing import Any, Self

from cosim_plant.errors import InputError

_NOT_PANDAPOWER = "is JSON, but not a network saved by pandapower.to_json"
_HUGE = 1e15  # beyond any rating or impedance, and its square is still a number


@dataclass(frozen=True, slots=True)
class Row:
    """One bus or element. A column that is absent, null or NaN is not given."""

    table: str
    index: int
    values: Mapping[str, Any]

    @property
    def name(self) -> str:
        return f"{self.table}{self.index}"

    def has(self, *columns: str) -> bool:
        return all(column in self.values for column in columns)

    def number(self, column: str, default: float | None = None) -> float:
        value = self.values.get(column, default)
        if value is None:
            raise InputError(f"{self.name} has no {column}")
        if isinstance(value, str):  # a column that was filled from a spreadsheet
            with suppress(ValueError):
                value = float(value)
        if not isinstance(value, int | float) or not abs(value) < _HUGE:
            raise InputError(f"{self.name} has {column}={str(value)[:40]}; it must be a number of ordinary size")
        return float(value)

    def positive(self, column: str, default: float | None = None) -> float:
        if not (value := self.number(column, default)) > 1 / _HUGE:
            raise InputError(f"{self.name} has {column}={value:g}; it must be above zero")
        return value

    def rating(self, column: str) -> float:
        """Infinite where none is given."""
        value = self.values.get(column, inf)
        if isinstance(value, int | float) and not 0 < value < _HUGE:
            return inf
        return self.positive(column)

    def flag(self, column: str, default: bool = False) -> bool:
        value = self.values.get(column, default)
        if value not in (True, False):
            raise InputError(f"{self.name} has {column}={str(value)[:40]}; it must be true or false")
        return bool(value)

    def text(self, column: str) -> str:
        value = self.values.get(column, "")
        return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", True)

    def overlaid(self, other: Self) -> Self:
        return type(self)(self.table, self.index, {**self.values, **other.values})


class Tables:
    """A pandapower network: its tables, and its few plain values such as `f_hz`."""

    def __init__(self, text: str, source: str) -> None:
        self._entries = _entries(text, source)
        self._source = source
        self._rows: dict[str, dict[int, Row]] = {}
        plain = {key: value for key, value in self._entries.items() if value is not None and not _is_table(value)}
        self.settings = Row("net", 0, plain)

    @property
    def names(self) -> list[str]:
        """Those of its tables that are not results."""
        return [key for key, value in self._entries.items() if _is_table(value) and not key.startswith(("res_", "_"))]

    def is_older_than(self, major: int, minor: int) -> bool:
        """Whether an earlier pandapower saved it. False if it does not say."""
        version = re.match(r"(\d{1,4})\.(\d{1,4})", self.settings.text("version"))
        return version is not None and (int(version[1]), int(version[2])) < (major, minor)

    def by_index(self, table: str) -> dict[int, Row]:
        if table not in self._rows:
            try:
                rows = sorted(_rows(table, self._entries.get(table)), key=lambda row: row.index)
            except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
                raise InputError(f"the table '{table[:40]}' of {self._source} is damaged") from None
            self._rows[table] = {row.index: row for row in rows}
            if len(self._rows[table]) < len(rows):
                raise InputError(f"the table '{table[:40]}' of {self._source} has two rows with one index")
        return self._rows[table]

    def __getitem__(self, table: str) -> list[Row]:
        return list(self.by_index(table).values())

    def has_column(self, table: str, column: str) -> bool:
        return column in _frame(self._entries[table])["columns"]

    def target(self, row: Row, column: str, table: str) -> Row:
        """The row of `table` that a column points to."""
        index = row.number(column)
        if not index.is_integer() or int(index) not in self.by_index(table):
            raise InputError(f"{row.name} has {column}={index:g}, but the network has no {table}{index:g}")
        return self.by_index(table)[int(index)]

    def characteristic(self, row: Row, table: str, step: float) -> Row:
        """What a table of steps gives for an element at its present one."""
        wanted = row.number("id_characteristic_table")
        for entry in self[table]:
            if (entry.number("id_characteristic"), entry.number("step")) == (wanted, step):
                return entry
        raise InputError(f"{row.name} is at step {step:g}, for which the {table} has no row")


def _entries(text: str, source: str) -> dict[str, Any]:
    try:
        document = json.loads(text)
        if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
            document = document.get("_object")
        if isinstance(document, str) and document.startswith("{"):  # some versions saved the whole as one string
            document = json.loads(document)
    except json.JSONDecodeError as error:
        raise InputError(f"{source} is not valid JSON: {error.msg} at line {error.lineno}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{source} {_NOT_PANDAPOWER}") from None
    if not isinstance(document, dict) or not _is_table(document.get("bus")):
        raise InputError(f"{source} {_NOT_PANDAPOWER}: it has no table of buses")
    return document


def _is_table(entry: object) -> bool:
    return isinstance(entry, dict) and entry.get("_class") in ("DataFrame", "GeoDataFrame")


def _frame(entry: Mapping[str, Any]) -> Any:
    """A table in pandas's "split" layout."""
    frame = json.loads(entry["_object"]) if isinstance(entry["_object"], str) else entry["_object"]
    if entry["_class"] == "GeoDataFrame":
        by_index = {feature["id"]: feature["properties"] for feature in frame["features"]}
        columns = list(next(iter(by_index.values()), ()))
        return {"columns": columns, "index": by_index, "data": [row.values() for row in by_index.values()]}
    if entry.get("orient") == "columns":
        index = list(next(iter(frame.values()), ()))
        return {"columns": frame, "index": index, "data": [[cells[i] for cells in frame.values()] for i in index]}
    return frame


def _rows(table: str, entry: Any) -> Iterator[Row]:
    if not _is_table(entry):
        return
    frame = _frame(entry)
    for index, cells in zip(frame["index"], frame["data"], strict=True):
        pairs = zip(frame["columns"], cells, strict=True)
        yield Row(table, int(index), {column: cell for column, cell in pairs if cell is not None and cell == cell})


def as_json(net: Mapping[str, Any]) -> str:
    """A `pandapowerNet` as `pandapower.to_json` lays it out, less its results, controllers' code and standard types."""
    entries: dict[str, object] = {}
    for key, value in net.items():
        if key.startswith(("res_", "_")):
            continue
        if hasattr(value, "columns"):
            entries[key] = _saved_table(value)
        elif key == "user_pf_options":
            entries[key] = {option: _plain(setting) for option, setting in value.items()}
        elif (plain := _plain(value)) is not None and key not in ("converged", "OPF_converged"):
            entries[key] = plain
    return json.dumps({"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": entries}, indent=1)


def _saved_table(frame: Any) -> dict[str, object]:
    data = [[_plain(cell) for cell in row] for row in frame.itertuples(index=False, name=None)]
    split = {"columns": list(map(str, frame.columns)), "index": list(map(_plain, frame.index)), "data": data}
    dtypes = {str(column): str(dtype) for column, dtype in frame.dtypes.items()}
    saved = {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps(split)}
    return {**saved, "orient": "split", "dtype": dtypes}


def _plain(value: Any) -> object:
    """A number, flag or text as Python's own. Anything else is None."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, float):
        return value if isfinite(value) else None
    return value if isinstance(value, int | str) else None


def listed(rows: Sequence[Row]) -> str:
    """The rows' names, for a message."""
    return ", ".join(row.name for row in rows[:3]) + (f" and {len(rows) - 3:,} more" if len(rows) > 3 else "")
