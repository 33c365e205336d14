"""A sweep's folder: `results.csv`, saved as rows arrive, and `sweep.json`, which says what sweep it holds."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.record.folder import drop_torn_line, write_whole
from cosim.record.operation import Record, worst
from cosim.record.results import read_json
from cosim.text import from_spreadsheet, printable, spreadsheet_safe

MANIFEST, RESULTS = "sweep.json", "results.csv"
FORMAT = 1

Row = dict[str, Any]

_FLAGS = ("safe", "safe_at_command")
_FIGURES = (
    "t_s",
    "time_to_close_s",
    "dv_pu",
    "dangle_deg",
    "current_a",
    "uncontrolled_current_a",
    "start_dv_pu",
    "start_dangle_deg",
)
COLUMNS = ("seed", "operation", "action", "switch", "outcome", *_FLAGS, *_FIGURES, "cause", "reason", "error")


def row_of(index: int, record: Record, error: str | None = None) -> Row:
    """One operation's worst-phase figures."""
    row = {key: record[key] for key in ("action", "switch", "outcome", *_FLAGS, "t_s", "cause", "reason")}
    row["time_to_close_s"] = None if record["t_s"] is None else round(record["t_s"] - record["started_s"], 7)
    row |= {key: worst(record[key]) for key in ("current_a", "uncontrolled_current_a")}
    for key in ("dv_pu", "dangle_deg"):
        row[key], row[f"start_{key}"] = worst(record["true"][key]), worst(record["start"][key])
    return row | {"operation": index, "error": error, "outcome": "error" if error else record["outcome"]}


class ResultFile:
    def __init__(self, folder: Path, keys: Sequence[str]) -> None:
        self.path, self.columns = folder / RESULTS, [*keys, *COLUMNS]

    def read(self) -> list[Row]:
        """The rows, typed. A varied key's value stays as it was typed."""
        with self.path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            reader = csv.reader(line for line in file if line.endswith("\n") and line.strip())
            try:
                if next(reader, None) != self.columns:
                    raise ValueError("its columns are not this sweep's")
                return [
                    {key: _typed(key, cell) for key, cell in zip(self.columns, cells, strict=True)} for cells in reader
                ]
            except (ValueError, csv.Error) as error:
                raise InputError(f"{self.path} has been changed, at line {reader.line_num}: {error}") from None

    def replace(self, rows: Iterable[Row]) -> None:
        write_whole(self.path, ",".join(self.columns) + "\n" + self._text(rows))

    def append(self, rows: Iterable[Row]) -> None:
        try:
            with self.path.open("ab") as file:
                file.write(self._text(rows).encode())
        except OSError:
            with suppress(OSError):
                drop_torn_line(self.path)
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
    if key in _FLAGS:
        return cell.lower() == "true"
    return float(cell) if key in _FIGURES else int(cell) if key in ("seed", "operation") else from_spreadsheet(cell)


def open_folder(folder: Path, manifest: Mapping[str, Any]) -> ResultFile:
    """Start a sweep in an empty folder, or take up the same sweep where it stopped."""
    results = ResultFile(folder, list(manifest["vary"]))
    if (folder / MANIFEST).is_file():
        earlier = read_json(folder / MANIFEST)
        if earlier.get("fingerprint") != manifest["fingerprint"]:
            raise InputError(
                f"{folder} holds a sweep with other settings, or another feeder or controller; name a new folder"
            )
        manifest = {**manifest, "seeds": max(manifest["seeds"], earlier["seeds"])}
    elif folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty and holds no sweep; name a new folder")
    folder.mkdir(parents=True, exist_ok=True)
    write_whole(folder / MANIFEST, json.dumps({"format": FORMAT, **manifest}, indent=1) + "\n")
    if not results.path.is_file():
        results.replace([])
    return results
