"""A sweep's folder: `results.csv`, saved as rows arrive, and `sweep.json`, which says what sweep it holds."""

import csv
import io
import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.record.folder import drop_torn_line, newest, write_whole
from cosim.record.results import read_json
from cosim.sweeps.columns import COLUMNS, RELEASED, Row, from_release
from cosim.text import from_spreadsheet, printable, spreadsheet_safe

MANIFEST, RESULTS = "sweep.json", "results.csv"
FORMAT = 1


class ResultFile:
    def __init__(self, folder: Path, keys: Sequence[str]) -> None:
        self._keys = keys
        self.path, self.columns = folder / RESULTS, [*keys, *COLUMNS]

    def read(self) -> list[Row]:
        """The rows, typed. A varied key's value stays as it was typed."""
        path = newest(self.path)
        if not path.is_file():
            return []
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            reader = csv.reader(line for line in file if line.endswith("\n") and line.strip())
            try:
                header = next(reader, [])
                if not {*self._keys, *RELEASED} <= set(header) <= set(self.columns):
                    raise ValueError("its columns are not this sweep's")
                return [self._row(dict(zip(header, cells, strict=True))) for cells in reader]
            except (ValueError, csv.Error) as error:
                raise InputError(f"{path} has been changed, at line {reader.line_num}: {error}") from None

    def _row(self, cells: Mapping[str, str]) -> Row:
        row: Row = {key: _typed(key, cells.get(key, "")) for key in self.columns}
        return row if "judged" in cells else from_release(row)

    def replace(self, rows: Iterable[Row]) -> None:
        write_whole(self.path, ",".join(self.columns) + "\n" + self._text(rows))

    def append(self, rows: Collection[Row]) -> None:
        path = newest(self.path)
        try:
            with path.open("ab") as file:
                file.write(self._text(rows).encode())
        except PermissionError:  # it is open in a spreadsheet
            self.replace([*self.read(), *rows])
        except OSError:
            with suppress(OSError):
                drop_torn_line(path)
            raise

    def _text(self, rows: Iterable[Row]) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([_cell(row[key]) for key in self.columns] for row in rows)
        return text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, str):  # on one line, so that a torn row is always a torn line
        return spreadsheet_safe(printable(value).replace("\n", " | "))
    return "" if value is None else json.dumps(value)


def _typed(key: str, cell: str) -> object:
    if not cell:
        return None
    kind = COLUMNS.get(key, str)
    if kind is bool:
        return cell.lower() == "true"
    return from_spreadsheet(cell) if kind is str else kind(cell)


def earlier_manifest(folder: Path) -> dict[str, Any] | None:
    """Of the sweep that the folder holds. None if it is new or empty."""
    if (folder / MANIFEST).is_file():
        return read_json(folder / MANIFEST)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty and holds no sweep; name a new folder")
    return None


def write_manifest(folder: Path, manifest: Mapping[str, Any]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_whole(folder / MANIFEST, json.dumps({"format": FORMAT, **manifest}, indent=1) + "\n")
