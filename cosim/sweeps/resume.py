"""Decides whether a folder's rows may be kept, and which."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from math import isclose
from pathlib import Path, PureWindowsPath
from typing import Any

from cosim.errors import InputError
from cosim.scenario.schema import Scenario
from cosim.sweeps.columns import Row
from cosim.sweeps.fingerprint import settings_of
from cosim.sweeps.work import Job, Runs
from cosim.sweeps.worker import NEVER_RETURNED

Saved = dict[Job, list[Row]]

_AT_START = ("start_dv_pu", "start_dangle_deg")
_AT_END = ("dv_pu", "dangle_deg", "current_a")
_SAME = 1e-4  # at the same instant of the same seed
_SAME_LATER = 0.02  # the loads wander


def refusal(folder: Path, difference: str) -> InputError:
    return InputError(f"{folder} holds a sweep with {difference}; name a new folder")


def whole_runs(rows: Sequence[Row], runs: Runs, keys: Sequence[str], combinations: Sequence[tuple[str, ...]]) -> Saved:
    """Less any run that was cut off part-way."""
    number = {values: at for at, values in enumerate(combinations)}
    found: dict[Job, dict[int, Row]] = {}
    for row in rows:
        if (values := tuple(row[key] for key in keys)) not in number:
            raise InputError(f"results.csv has been changed: it has a row for {values}, which this sweep does not")
        found.setdefault(Job(number[values], row["seed"]), {})[row["operation"]] = row
    return {job: list(each.values()) for job, each in found.items() if len(each) == len(runs.studies[job[0]].plan)}


def without_silent(saved: Saved) -> Saved:
    return {job: rows for job, rows in saved.items() if not (rows[0]["error"] or "").startswith(NEVER_RETURNED)}


def release_difference(earlier: Mapping[str, Any], manifest: Mapping[str, Any], runs: Runs) -> str | None:
    """What a `sweep.json` of version 0.1.0 shows to be different. Its one hash means nothing to another version."""
    try:
        settings = settings_of(Scenario.model_validate(tomllib.loads(earlier["settings"])))
        varied = list(earlier["vary"].items())
    except (KeyError, ValueError, TypeError, AttributeError):
        return "a damaged sweep.json"
    if varied != list(manifest["vary"].items()) or settings != settings_of(runs.studies[0].scenario):
        return "other settings"
    names = {PureWindowsPath(each.get("controller") or "").name for each in (earlier, manifest)}
    return "another controller" if len(names) > 1 else None


def replay_difference(saved: Saved, runs: Runs, run_again: Callable[[list[Job]], Saved]) -> str | None:
    """So a saved run of each feeder is run again. Its starting gaps test the feeder, and its loop current the tie."""
    ran = [job for job, rows in saved.items() if not rows[0]["error"]]
    ran.sort(key=lambda job: sum(row["t_s"] is not None for row in saved[job]))
    samples = {runs.studies[job.combination].scenario.feeder: job for job in ran}
    for job, rows in run_again(list(samples.values())).items():
        if not _agree(saved[job][0], rows[0], _AT_START, _SAME):
            return f"another feeder: seed {job.seed} no longer starts from the gap that was saved"
        for old, new in zip(saved[job], rows, strict=True):
            tolerance = _SAME if old["t_s"] and old["t_s"] == new["t_s"] else _SAME_LATER
            if not _agree(old, new, ["uncontrolled_current_a"], tolerance):
                return f"another feeder: {old['switch']} no longer carries the current that was saved"
            if runs.law and not _agree(old, new, _AT_END, _SAME_LATER):
                return f"other code in its controller: seed {job.seed} no longer ends as was saved"
    return None


def _agree(old: Row, new: Row, columns: Sequence[str], tolerance: float) -> bool:
    pairs = [(old[column], new[column]) for column in columns]
    return all(isclose(*pair, rel_tol=tolerance, abs_tol=1e-6) for pair in pairs if None not in pair)
