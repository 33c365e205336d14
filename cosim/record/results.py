"""A run folder, read back as typed results."""

import csv
import json
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np

from cosim.errors import InputError
from cosim.record import folder as names
from cosim.record.operation import blank_record
from cosim.record.summary import FORMAT, UNFINISHED, Digest
from cosim.text import from_spreadsheet
from cosim_plant.arrays import Floats
from cosim_plant.text_files import read_text

_MAX_BYTES = 200_000_000


@dataclass(frozen=True)
class Gap:
    """bus1 minus bus2 on each phase. None where a side is dead or was not measured."""

    dv_pu: list[float] | None
    dangle_deg: list[float] | None
    current_a: list[float] | None = None  # for an open


@dataclass(frozen=True)
class Output:
    bus: str
    phase: str
    kvar: float
    kw: float = 0.0


@dataclass(frozen=True)
class OperationResult:
    """One entry of the summary's `operations`; docs/run-files.md says what each field means."""

    action: Literal["close", "open"]
    switch: str
    phases: list[str]
    outcome: Literal["closed", "opened", "timed_out", "refused", "failed", "backed_out", "skipped"]
    reason: str | None
    started_s: float | None
    t_s: float | None
    safe: bool | None
    safe_at_command: bool | None
    cause: str | None
    start: Gap
    true: Gap
    measured: Gap
    der: list[Output]
    vvc: list[Output]
    current_a: list[float] | None
    uncontrolled_current_a: list[float] | None


@dataclass(frozen=True)
class Run:
    """A finished or aborted run. Events and series are read from the folder when first asked for."""

    folder: Path
    ok: bool
    operations: list[OperationResult]
    summary: dict[str, Any] = field(repr=False)

    @cached_property
    def events(self) -> list[dict[str, Any]]:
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
        if summary["error"] == UNFINISHED:  # the program itself was killed, so only the events are up to date
            digest = Digest([blank_record(r["action"], r["switch"], r["phases"]) for r in summary["operations"]])
            digest.read(folder)
            summary |= digest.summary(summary["scenario"], summary["seed"], summary["timing"], UNFINISHED)
        return Run(folder, summary["ok"], msgspec.convert(summary["operations"], list[OperationResult]), summary)
    except (KeyError, msgspec.ValidationError) as error:
        raise InputError(f"{folder / names.SUMMARY} is damaged: {error!r}") from None


def read_json(path: Path) -> dict[str, Any]:
    text = read_text(path, _MAX_BYTES)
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
