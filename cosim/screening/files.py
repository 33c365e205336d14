"""A screen's folder: `screen.json`, from which its report can be made again, and `screen.csv`."""

import csv
import io
from pathlib import Path

import msgspec

from cosim.errors import InputError
from cosim.record.folder import write_whole
from cosim.screening.result import ScreenResult
from cosim.text import spreadsheet_safe

JSON, CSV = "screen.json", "screen.csv"


def save(result: ScreenResult, folder: Path) -> None:
    columns = result.columns()
    for name in ("switch", "limited_by"):
        safe = {text: text and spreadsheet_safe(text) for text in set(columns[name])}
        columns[name] = [safe[text] for text in columns[name]]
    columns["ok"] = ["true" if ok else "false" for ok in columns["ok"]]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    write_whole(folder / CSV, text.getvalue())
    write_whole(folder / JSON, msgspec.json.encode(result.to_dict()).decode())


def load(folder: Path) -> ScreenResult:
    try:
        return msgspec.json.decode((folder / JSON).read_text("utf-8-sig", "replace"), type=ScreenResult)
    except msgspec.DecodeError as error:
        raise InputError(f"{folder / JSON} is not a finished screen: {error}") from None
