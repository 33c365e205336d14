"""Runs seeds 1 to N at every combination of some settings, and resumes where it stopped."""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict
from functools import cache, partial
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from cosim.engine.transport.supervision import SILENCE_LIMIT_S, cores
from cosim.engine.user_law import LawFactory, law_factory, law_name
from cosim.errors import InputError
from cosim.feeder import Feeder, is_pandapower_net, read_feeder
from cosim.native import native
from cosim.scenario.files import as_toml, load_study
from cosim.sweeps import resume
from cosim.sweeps.cluster import ClusterWorkers
from cosim.sweeps.columns import Row
from cosim.sweeps.fingerprint import Fingerprint
from cosim.sweeps.results import ResultFile, earlier_manifest, write_manifest
from cosim.sweeps.rows import SweepRows
from cosim.sweeps.work import Job, Runs
from cosim.sweeps.workers import LocalWorkers, Workers, results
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
    silence_limit_s: float = SILENCE_LIMIT_S,
) -> SweepRows:
    """Run a sweep, as `cosim sweep` does, and return the rows of its `results.csv`.

    It runs seeds 1 to `seeds` at every combination of `vary`, as in `{"der.kva": [200, 300]}`. The same call resumes an
    interrupted sweep in `out`. A run that takes no step for `silence_limit_s` is ended, and is a row that says so.
    """
    seeds, workers, silence_limit_s = native((seeds, workers, silence_limit_s))
    vary, overrides = {key: native(list(values)) for key, values in (vary or {}).items()}, overrides or {}
    from_files = not any(isinstance(each, Feeder) for each in [overrides.get("feeder"), *vary.get("feeder", ())])
    vary = {key: list(map(_read_once, values)) for key, values in vary.items()}
    overrides = {key: _read_once(value) for key, value in overrides.items()}
    labels = {key: [_label(at, value) for at, value in enumerate(values)] for key, values in vary.items()}
    _check(seeds, labels, overrides, workers, scheduler, silence_limit_s)
    runs = _runs(scenario, vary, overrides, controller)
    run_all = partial(_run_all, runs, workers, scheduler, silence_limit_s)
    folder, combinations = Path(out), list(product(*labels.values()))
    file, fingerprint = ResultFile(folder, list(labels)), Fingerprint.of(runs, labels)
    manifest = {
        "scenario": runs.studies[0].name,
        "seeds": seeds,
        "vary": labels,
        "controller": law_name(runs.law),
        "settings": as_toml(runs.studies[0].scenario),
        "fingerprint": asdict(fingerprint),
        "silence_limit_s": min(silence_limit_s, 1e9),  # JSON has no infinity
    }

    done: resume.Saved = {}
    if (earlier := earlier_manifest(folder)) is not None:
        is_released = not isinstance(earlier.get("fingerprint"), dict)
        if is_released:
            difference = resume.release_difference(earlier, manifest, runs)
        else:
            difference = fingerprint.difference(earlier["fingerprint"], from_files)
        if difference:
            raise resume.refusal(folder, difference)
        done = resume.whole_runs(file.read(), runs, list(labels), combinations)
        if is_released and (difference := resume.replay_difference(done, runs, lambda jobs: dict(run_all(jobs)))):
            raise resume.refusal(folder, difference)
        if silence_limit_s > earlier.get("silence_limit_s", 0):
            done = resume.without_silent(done)
        manifest["seeds"] = max(seeds, earlier.get("seeds", 0))
    write_manifest(folder, manifest)
    file.replace(row for rows in done.values() for row in rows)

    # Seed by seed, so that an unfinished sweep covers every combination alike.
    every = (Job(at, seed) for seed in range(1, seeds + 1) for at in range(len(combinations)))
    jobs = [job for job in every if job not in done]
    total = len(done) + len(jobs)
    with closing(run_all(jobs)) as arriving:
        for job, rows in arriving:
            settings = dict(zip(labels, combinations[job.combination], strict=True), seed=job.seed)
            done[job] = [row | settings for row in rows]
            file.append(done[job])
            if progress:
                progress(len(done), total)
    file.replace(row for job in sorted(done) for row in done[job])
    if report:
        from cosim.sweeps.page import write_report

        write_report(folder)
    return SweepRows(file.read(), list(labels))


def _runs(
    scenario: str | Path,
    vary: Mapping[str, list[Any]],
    overrides: dict[str, Any],
    controller: str | LawFactory | Controller | None,
) -> Runs:
    read = cache(read_network)
    studies = [
        load_study(scenario, overrides | dict(zip(vary, values, strict=True)), read)
        for values in product(*vary.values())
    ]
    if not all(study.plan for study in studies):
        raise InputError("a sweep needs a scenario with at least one [[operation]]")
    return Runs(studies, law_factory(controller))


def _run_all(
    runs: Runs, workers: int | None, scheduler: str | None, silence_s: float, jobs: list[Job]
) -> Generator[tuple[Job, list[Row]], None, None]:
    if not jobs:
        return
    count = min(workers or cores(), len(jobs))
    pool: Workers = ClusterWorkers(runs, scheduler, silence_s) if scheduler else LocalWorkers(runs, count, silence_s)
    with closing(pool):
        yield from results(runs, pool, jobs)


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
    silence_s: float,
) -> None:
    combinations = prod(map(len, labels.values()))
    if not isinstance(seeds, int) or not isinstance(workers, int | None):
        raise InputError("seeds and workers must be whole numbers")
    if not silence_s > 0:
        raise InputError(f"the silence limit must be above zero, not {silence_s}")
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
