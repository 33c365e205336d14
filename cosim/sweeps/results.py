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
from cosim.record.operation import OperationResult, worst
from cosim.record.results import read_json
from cosim.record.upgrade import reason_code_of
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
_RELEASED = ("seed", "operation", "action", "switch", "outcome", *_FLAGS, *_FIGURES, "cause", "reason", "error")
COLUMNS = (*_RELEASED, "reason_code")  # new ones go last, so that a file from an earlier release has the first few


def row_of(index: int, record: OperationResult, error: str | None = None) -> Row:
    """One operation's worst-phase figures."""
    took_s = None if record.t_s is None else round(record.t_s - (record.started_s or 0), 7)
    return {
        "operation": index,
        "action": record.action,
        "switch": record.switch,
        "outcome": "error" if error else record.outcome,
        "safe": record.safe,
        "safe_at_command": record.safe_at_command,
        "t_s": record.t_s,
        "time_to_close_s": took_s,
        "dv_pu": worst(record.true.dv_pu),
        "dangle_deg": worst(record.true.dangle_deg),
        "current_a": worst(record.current_a),
        "uncontrolled_current_a": worst(record.uncontrolled_current_a),
        "start_dv_pu": worst(record.start.dv_pu),
        "start_dangle_deg": worst(record.start.dangle_deg),
        "cause": record.cause,
        "reason": None if error else record.reason,
        "error": error,
        "reason_code": record.reason_code,
    }


class ResultFile:
    def __init__(self, folder: Path, keys: Sequence[str]) -> None:
        self.path, self.columns = folder / RESULTS, [*keys, *COLUMNS]

    def read(self) -> list[Row]:
        """The rows, typed. A varied key's value stays as it was typed."""
        with self.path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            reader = csv.reader(line for line in file if line.endswith("\n") and line.strip())
            try:
                header = next(reader, [])
                if header != self.columns[: len(header)] or _RELEASED[-1] not in header:
                    raise ValueError("its columns are not this sweep's")
                return [self._row(dict(zip(header, cells, strict=True))) for cells in reader]
            except (ValueError, csv.Error) as error:
                raise InputError(f"{self.path} has been changed, at line {reader.line_num}: {error}") from None

    def _row(self, cells: Mapping[str, str]) -> Row:
        row: Row = {key: _typed(key, cells.get(key, "")) for key in self.columns}
        if "reason_code" not in cells:
            row["reason_code"] = (
                "aborted" if row["error"] else reason_code_of(row["outcome"], row["safe"], row["reason"])
            )
        return row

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
