"""A run folder, read back as typed results."""

import csv
import json
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from cosim.errors import InputError
from cosim.record import folder as names
from cosim.record.operation import OperationResult
from cosim.record.summary import FORMAT, UNFINISHED, Digest, Summary, read_summary
from cosim.tables import data_frame
from cosim.text import from_spreadsheet, printable
from cosim_plant.arrays import Floats
from cosim_plant.text_files import read_text

if TYPE_CHECKING:
    import pandas

_MAX_BYTES = 200_000_000


@dataclass(frozen=True, repr=False)
class Run:
    """A finished or aborted run. Events and series are read from the folder when first asked for."""

    folder: Path
    ok: bool  # every operation was done, and safely
    operations: list[OperationResult]
    summary: dict[str, Any]  # its summary.json

    def __repr__(self) -> str:
        return f"{self.result!r}\nRun folder: {printable(self.folder)}"

    def to_dict(self) -> dict[str, Any]:
        """Its `summary.json`."""
        return self.summary

    def to_frame(self) -> "pandas.DataFrame":
        """Its `plant.csv`."""
        return data_frame(self.plant)

    @cached_property
    def result(self) -> Summary:
        """`summary` as a typed value."""
        return read_summary(self.summary)

    @cached_property
    def events(self) -> list[dict[str, Any]]:
        """The lines of its `events.jsonl`, in time order."""
        return list(names.read_events(self.folder))

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The resolved scenario."""
        try:
            return tomllib.loads(read_text(self.folder / names.SCENARIO, _MAX_BYTES))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{self.folder / names.SCENARIO} is damaged: {error}") from None

    @cached_property
    def pmu(self) -> dict[str, Floats]:
        """Measured series by column name. A silent PMU reads NaN."""
        return _read_series(self.folder / names.PMU)

    @cached_property
    def plant(self) -> dict[str, Floats]:
        """True series by column name."""
        return _read_series(self.folder / names.PLANT)


def load(run: str | Path | None = None) -> Run:
    """Read a run folder: by default, the latest under `logs/`."""
    folder = names.latest() if run is None else Path(run)
    if not (folder / names.SUMMARY).is_file():
        raise InputError(f"{folder} is not a run folder: it has no {names.SUMMARY}")
    summary = read_json(folder / names.SUMMARY)
    if summary.get("format") != FORMAT:
        raise InputError(f"{folder} is in format {summary.get('format')}, and this version reads format {FORMAT}")
    try:
        saved = read_summary(summary)
        if saved.error == UNFINISHED:  # the program itself was killed, so only the events are up to date
            digest = Digest(
                [OperationResult.aborted(each.action, each.switch, each.phases) for each in saved.operations]
            )
            digest.read(folder)
            read = digest.summary(saved.scenario, saved.seed, saved.timing, UNFINISHED, saved.controller)
            saved = replace(read, violations=None) if saved.violations is None else read
            summary |= saved.to_dict()
    except (KeyError, TypeError, msgspec.ValidationError) as error:
        raise InputError(f"{folder / names.SUMMARY} is damaged: {error!r}") from None
    return Run(folder, saved.ok, saved.operations, summary)


def read_json(path: Path) -> dict[str, Any]:
    text = read_text(names.newest(path), _MAX_BYTES)
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def series_chunks(path: Path) -> Iterator[dict[str, Floats]]:
    """A time series by column name, a few megabytes at a time. A last line that is still being written is left out."""
    if not path.is_file():
        return
    with path.open(encoding="utf-8-sig") as file:
        try:
            columns = [from_spreadsheet(cell) for cell in next(csv.reader([file.readline()]), [])]
            while lines := [line for line in file.readlines(2_000_000) if line.endswith("\n")]:
                # The second pass fills an empty cell that follows another.
                filled = (line.replace(",,", ",nan,").replace(",,", ",nan,").replace(",\n", ",nan") for line in lines)
                yield dict(zip(columns, np.loadtxt(filled, delimiter=",", ndmin=2).T, strict=True))
        except ValueError as error:
            raise InputError(f"{path} is damaged: {error}") from None


def _read_series(path: Path) -> dict[str, Floats]:
    chunks = list(series_chunks(path))
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in (chunks[0] if chunks else ())}
