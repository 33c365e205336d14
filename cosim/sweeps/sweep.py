"""Runs seeds 1 to N at every combination of some settings, and resumes where it stopped."""

import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import cache
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from cosim.engine.user_law import LawFactory, LawFile, law_factory, law_name
from cosim.errors import InputError
from cosim.feeder import Feeder, is_pandapower_net, read_feeder
from cosim.scenario.files import as_toml, load_study
from cosim.scenario.study import Study
from cosim.sweeps.results import Row, open_folder
from cosim.sweeps.rows import SweepRows
from cosim.sweeps.workers import ClusterWorkers, Job, LocalWorkers, Work, Workers, results
from cosim_agents.controller.law import Controller
from cosim_plant.readers import read_network

MAX_COMBINATIONS, MAX_RUNS = 5_000, 1_000_000


def split_values(text: str) -> list[str]:
    """Split at the commas that are outside any list, table or quotes."""
    values, depth, quote = [""], 0, ""
    for letter in text:
        if letter == "," and not depth and not quote:
            values.append("")
            continue
        if letter in "\"'" and quote in ("", letter):
            quote = "" if quote else letter
        depth += 0 if quote else (letter in "[{") - (letter in "]}")
        values[-1] += letter
    return [value.strip() for value in values]


def sweep(
    scenario: str | Path,
    *,
    seeds: int,
    out: str | Path,
    vary: Mapping[str, Sequence[Any]] | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    controller: str | LawFactory | Controller | None = None,
    report: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> SweepRows:
    """Run a sweep, as `cosim sweep` does, and return the rows of its `results.csv`.

    Local workers are spawned, so a script must call this under `if __name__ == "__main__":`.
    """
    vary = {key: list(map(_read_once, values)) for key, values in (vary or {}).items()}
    overrides = {key: _read_once(value) for key, value in (overrides or {}).items()}
    labels = {key: [_label(at, value) for at, value in enumerate(values)] for key, values in vary.items()}
    _check(seeds, labels, overrides, workers, scheduler)
    read = cache(read_network)
    studies = [
        load_study(scenario, overrides | dict(zip(vary, values, strict=True)), read)
        for values in product(*vary.values())
    ]
    if not all(study.plan for study in studies):
        raise InputError("a sweep needs a scenario with at least one [[operation]]")
    work, combinations = Work(studies, law_factory(controller)), list(product(*labels.values()))
    manifest = {"scenario": studies[0].name, "seeds": seeds, "vary": labels, "controller": law_name(work.law)}
    manifest |= {"settings": as_toml(studies[0].scenario), "fingerprint": _fingerprint(work, labels)}
    file = open_folder(Path(out), manifest)

    number, done = {values: at for at, values in enumerate(combinations)}, dict[Job, dict[int, Row]]()
    for row in file.read():
        if (values := tuple(row[key] for key in labels)) not in number:
            raise InputError(f"{file.path} has been changed: it has a row for {values}, which this sweep does not")
        done.setdefault(Job(number[values], row["seed"]), {})[row["operation"]] = row
    done = {job: rows for job, rows in done.items() if len(rows) == len(studies[job.combination].plan)}
    file.replace(row for rows in done.values() for row in rows.values())  # less any run that was cut off part-way
    # Seed by seed, so that an unfinished sweep covers every combination alike.
    jobs = [Job(at, seed) for seed in range(1, seeds + 1) for at in range(len(studies)) if Job(at, seed) not in done]
    total = len(done) + len(jobs)
    if jobs:
        pool: Workers = (
            ClusterWorkers(work, scheduler) if scheduler else LocalWorkers(work, min(workers or _cores(), len(jobs)))
        )
        with closing(pool):
            for job, rows in results(work, pool, jobs):
                settings = dict(zip(labels, combinations[job.combination], strict=True), seed=job.seed)
                done[job] = {row["operation"]: row | settings for row in rows}
                file.append(done[job].values())
                if progress:
                    progress(len(done), total)
    file.replace(row for job in sorted(done) for row in done[job].values())
    if report:
        from cosim.sweeps.page import write_report  # matplotlib is slow to import

        write_report(Path(out))
    return SweepRows(file.read(), list(labels))


def _read_once(value: Any) -> Any:
    return read_feeder(value) if is_pandapower_net(value) else value


def _label(place: int, value: Any) -> str:
    """Feeders in memory often share a name, so theirs begins with their place."""
    if isinstance(value, Feeder):
        return f"{place}: {value.network.name}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _check(
    seeds: int,
    labels: Mapping[str, list[str]],
    overrides: Mapping[str, Any],
    workers: int | None,
    scheduler: str | None,
) -> None:
    combinations = prod(map(len, labels.values()))
    if seeds < 1 or (workers is not None and not 1 <= workers <= 1024):
        raise InputError("a sweep needs at least one seed, and from 1 to 1024 workers")
    if workers and scheduler:
        raise InputError("give either --workers or --scheduler, not both")
    if combinations > MAX_COMBINATIONS or combinations * seeds > MAX_RUNS:
        raise InputError(
            f"{combinations:,} combinations of {seeds:,} seeds is past the limit "
            f"of {MAX_COMBINATIONS:,} combinations and {MAX_RUNS:,} runs"
        )
    if "seed" in labels or "seed" in overrides:
        raise InputError("a sweep sets the seed itself; use --seeds")
    for key, values in labels.items():
        if key in overrides:
            raise InputError(f"{key} is both set and varied")
        if not values or "" in values or len(set(values)) < len(values):
            raise InputError(f"--vary {key} needs one or more values, each given once")


def _cores() -> int:
    return min(
        61, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )  # Windows's limit


def _fingerprint(work: Work, labels: Mapping[str, list[str]]) -> str:
    """Of all that decides a row: settings, control law, and the feeder's contents but not its path."""
    digest = hashlib.sha256(
        repr(
            (labels, (work.law.name, work.law.source) if isinstance(work.law, LawFile) else law_name(work.law))
        ).encode()
    )
    networks = {}
    for study in work.studies:
        digest.update(
            study.scenario.model_dump_json(exclude={"feeder": True, "seed": True, "plant": {"profile"}}).encode()
        )
        digest.update(_shapes_played(study))
        networks[study.scenario.feeder, study.feeder.network.unsaved_text] = study
    for study in networks.values():
        digest.update(_contents(study))
    return digest.hexdigest()


def _shapes_played(study: Study) -> bytes:
    """What the loads' shapes do over a run that starts at an hour."""
    network = study.feeder.network
    if network.hour is None or network.shapes is None:
        return b""
    hours = network.hour + np.linspace(0, study.scenario.duration_s / 3600, 100)
    return network.shapes.column.tobytes() + network.shapes.at(hours).tobytes()


def _contents(study: Study) -> bytes:
    network = study.feeder.network
    arrays = (
        network.stamps.entries,
        network.stamps.y_s,
        network.source_a,
        network.loads.terms_va,
        network.loads.breakpoints,
        network.loads.plus,
    )
    text = repr(([element.rating_a for element in network.elements], network.regulators, network.capacitor_controls))
    return b"".join(array.tobytes() for array in arrays) + text.encode()
