"""Screens a feeder's ties, on this machine's threads or on Dask."""

import os
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.errors import InputError, RunError
from cosim.feeder import FeederLike, read_feeder
from cosim.record import folder as folders
from cosim.screening import files
from cosim.screening.digest import digest
from cosim.screening.result import ScreenResult
from cosim_agents.reasons import figure
from cosim_plant.errors import NoSolutionError, nearest
from cosim_plant.grid import Grid
from cosim_plant.hours.profile import read_profile
from cosim_plant.hours.screening import Closings, Screened, Screener, screener_for
from cosim_plant.hours.settled import HUNTING, shapes_of, warnings_for_hours, with_profile
from cosim_plant.limits.bounds import Breach
from cosim_plant.limits.breaches import NONE
from cosim_plant.limits.gauges import Gauges
from cosim_plant.limits.settings import Limits
from cosim_plant.network.model import Network
from cosim_plant.network.sites import Sites
from cosim_plant.network.switch import Switch
from cosim_plant.network.topology import supplied

MAX_HOURS = 100_000
MAX_TIE_HOURS = 5_000_000
_MAX_WORKERS = 256


class Hours(NamedTuple):
    first: int
    last: int


@dataclass(frozen=True)
class Work:
    """All that a worker needs, sent to it once: it opens no file."""

    screener: Screener

    def do(self, job: Hours, pulse: object = None) -> Screened:
        first, last = job
        return self.screener.screen(np.arange(first, last + 1.0))

    def crashed(self, job: Hours, error: str) -> Screened:
        raise RunError(f"hours {job.first} to {job.last} could not be screened: {error}")


def screen(
    feeder: FeederLike,
    *,
    hours: int | None = None,
    switch: str | Sequence[str] = (),
    profile: str | Path | None = None,
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> ScreenResult:
    """Close every live tie, or each `switch`, at hours 1 to `hours`, and judge it by the limits of a run.

    `overrides` takes keys of `[limits]`, as in `{"limits.loading_pct": 90}`. Only with `out` are files written.
    """
    _check(hours, workers, scheduler, out)
    limits = _limits(overrides)
    given = None if profile is None else read_profile(profile)
    feeder = read_feeder(feeder)
    network = with_profile(feeder.network, given) if given else feeder.network
    warnings = [*network.warnings, *warnings_for_hours(network)]
    sites = Sites(network)
    ties = _chosen(sites, [switch] if isinstance(switch, str) else switch or (), warnings)
    count = _hour_count(network, hours, len(ties))
    if given and count > len(given.multipliers):
        warnings.append(f"the profile has {len(given.multipliers):,} hours, and is repeated to fill {count:,}")
    try:
        screener = screener_for(network, ties, sites.everywhere, limits)
    except NoSolutionError as error:
        raise InputError(f"circuit {network.name}: {error}") from None
    parts = _screen_all(Work(screener), count, workers, scheduler, progress) if ties else []
    start_clock_h = 1 if given is None or given.start_clock_h is None else given.start_clock_h
    screened = []
    for at, tie in enumerate(ties):
        closings = Closings.joined([part.ties[at] for part in parts])
        screened.append(digest(tie, closings, screener.gauges, _fault_duty(network, tie, limits), start_clock_h))
        if unsolved := np.flatnonzero(np.isnan(closings.current_a)).tolist():
            warnings.append(f"for {tie.name} there is no power-flow solution {_at_hours([at + 1 for at in unsolved])}")
        warnings += _allowances(tie, closings, screener.gauges)
    hunting = (1 + np.flatnonzero(np.concatenate([[], *(part.hunting for part in parts)]))).tolist()
    if hunting:
        warnings.append(f"{_at_hours(hunting)} {HUNTING}")
    result = ScreenResult(
        feeder=_shortest(feeder.path),
        profile=_shortest(Path(given.file.path)) if given else None,
        start=given.start.isoformat() if given and given.start else None,
        start_clock_h=start_clock_h,
        limits={name: value for name, value in asdict(limits).items() if name != "grace_s"},
        hours=list(range(1, count + 1)),
        ties=screened,
        hunting_hours=hunting,
        warnings=warnings,
    )
    if out is None:
        return result
    return saved(result, out, report, network.unsaved_text)


def saved(result: ScreenResult, out: str | Path | None, report: bool, net_text: str | None = None) -> ScreenResult:
    """In this folder, or in a new one under logs/. A network that had no file is saved too, for the next commands."""
    folder = folders.claim(out, f"screen-{Path(result.feeder).stem}", files.JSON)
    result = replace(result, _folder=folder)
    if net_text:
        folders.write_whole(folder / result.feeder, net_text)
        result = replace(result, feeder=str(folder / result.feeder))
    files.save(result, folder)
    if report:
        from cosim.screening.page import write_report

        write_report(result, folder)
    return result


def _check(hours: int | None, workers: int | None, scheduler: str | None, out: str | Path | None) -> None:
    for name, value, most in (("hours", hours, MAX_HOURS), ("workers", workers, _MAX_WORKERS)):
        if value is not None and not (isinstance(value, int | np.integer) and 1 <= value <= most):
            raise InputError(f"--{name} takes a whole number from 1 to {most:,}, not {value!r}")
    if workers and scheduler:
        raise InputError("give --workers or --scheduler, not both")
    if out is not None and Path(out).exists() and (not Path(out).is_dir() or any(Path(out).iterdir())):
        raise InputError(f"{out} is not an empty folder, and nothing is ever overwritten; name a new one")


def _limits(overrides: Mapping[str, Any] | None) -> Limits:
    """Checked by a scenario's own rules, which only a screen that changes a limit waits to load."""
    if not overrides:
        return Limits()
    from pydantic import ValidationError

    from cosim.scenario.schema import LimitsTable

    known = {f"limits.{name}": name for name in asdict(Limits())}
    values = {}
    for key, value in overrides.items():
        if key not in known:
            raise InputError(f"a screen takes only the keys of [limits], and not '{key[:60]}'{nearest(key, known)}")
        try:
            values[known[key]] = None if value is None else float(value)
        except (TypeError, ValueError):
            raise InputError(f"{key} must be a number, not {value!r}") from None
    try:
        return Limits(**LimitsTable.model_validate(values).model_dump())
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(["limits", *map(str, problem["loc"])])
        raise InputError(f"{key}: {problem['msg'].removeprefix('Value error, ')}") from None


def _chosen(sites: Sites, names: Sequence[str], warnings: list[str]) -> list[Switch]:
    fed, every = supplied(sites.network, {}), {tie.name: tie for tie in sites.ties()}

    def is_live(tie: Switch) -> bool:
        return bool(fed[tie.side1.plus].any() and fed[tie.side2.plus].any())

    chosen = {} if names else {name: tie for name, tie in every.items() if is_live(tie)}
    by_line = sites.network.other_names.open_switches()
    for given in names:
        name = sites.network.other_names.switch(given.strip().lower().removeprefix("line."))
        name = by_line.get(name, name)
        if name not in every and "+" not in name:
            raise InputError(f"the feeder has no open switch '{given}'{nearest(name, every)}")
        chosen[name] = every.get(name) or sites.switch(name)
        if not is_live(chosen[name]):
            raise InputError(f"'{name}' has a dead side, so closing it makes no loop; `cosim ties` gives its current")
    warnings += [tie.level_mismatch for tie in chosen.values() if tie.level_mismatch]
    if sites.network.forming_units:
        warnings.append("an island's angle drifts, so across its edge the current depends on the instant of closing")
    return list(chosen.values())


def _hour_count(network: Network, hours: int | None, ties: int) -> int:
    count = int(hours or shapes_of(network).hours)
    if count > MAX_HOURS:
        raise InputError(f"the shapes last {count:,} hours, and the limit is {MAX_HOURS:,}; ask for fewer with --hours")
    if count * ties > MAX_TIE_HOURS:
        raise InputError(f"{ties} ties at {count:,} hours is past the limit of {MAX_TIE_HOURS:,} closes; use --switch")
    return count


def _screen_all(
    work: Work, count: int, workers: int | None, scheduler: str | None, progress: Callable[[int, int], None] | None
) -> list[Screened]:
    """The jobs are the same wherever they are done, and so is the result."""
    size = work.screener.hours_at_once
    jobs = [Hours(first, min(first + size - 1, count)) for first in range(1, count + 1, size)]
    done: dict[Hours, Screened] = {}
    with closing(_on_dask(work, jobs, scheduler) if scheduler else _on_threads(work, jobs, workers)) as results:
        for job, screened in results:
            done[job] = screened
            if progress:
                progress(sum(job.last - job.first + 1 for job in done), count)
    return [done[job] for job in jobs]


def _on_threads(work: Work, jobs: list[Hours], workers: int | None) -> Generator[tuple[Hours, Screened], None, None]:
    """The compiled kernels release Python's lock, so threads do as well as processes, and start at once."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(workers or min(cores or 1, 8))
    try:
        yield from zip(jobs, pool.map(work.do, jobs), strict=True)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _on_dask(work: Work, jobs: list[Hours], scheduler: str) -> Generator[tuple[Hours, Screened], None, None]:
    from cosim.engine.transport.supervision import SILENCE_LIMIT_S
    from cosim.sweeps.cluster import ClusterWorkers
    from cosim.sweeps.workers import results

    with closing(ClusterWorkers(work, scheduler, SILENCE_LIMIT_S)) as cluster:
        yield from results(work, cluster, jobs)


def _fault_duty(network: Network, tie: Switch, limits: Limits) -> Breach | None:
    """At the snapshot, since the hour hardly changes it."""
    if limits.max_fault_ka is None:
        return None
    from cosim_plant.limits.fault_level import fault_closed_ka

    grid = Grid(network)
    try:
        grid.flow.solve()
    except NoSolutionError as error:
        raise InputError(f"limits.max_fault_ka is checked at the snapshot, where {error}") from None
    level_ka = max(fault_closed_ka(grid.flow, tie) or [0.0])
    is_past = level_ka > limits.max_fault_ka
    return Breach("fault_duty", f"line.{tie.name}", level_ka, limits.max_fault_ka, "kA") if is_past else None


def _allowances(tie: Switch, closings: Closings, gauges: Gauges) -> Iterator[str]:
    """Or "fine" would hide a grid that is overloaded whether the tie is closed or not."""
    is_allowed = (closings.breaches.kind == NONE) & (closings.as_stated.kind != NONE) & ~np.isnan(closings.current_a)
    worst = int(np.argmax(closings.as_stated.severity * is_allowed))
    if is_allowed.any() and (breach := closings.as_stated.one(gauges, worst)):
        yield (
            f"for {tie.name} {_at_hours((1 + np.flatnonzero(is_allowed)).tolist())}, a limit is passed with the tie "
            f"open too, which is not held against the close; at hour {worst + 1}, {breach.element} has "
            f"{figure(breach.value, breach.unit)} against {figure(breach.limit, breach.unit)}"
        )


def _at_hours(hours: list[int]) -> str:
    more = f" and {len(hours) - 5:,} more" if len(hours) > 5 else ""
    return f"at hour{'s' * (len(hours) > 1)} {', '.join(map(str, hours[:5]))}{more}"


def _shortest(path: Path) -> str:
    """From the working folder if it is inside that, and else in full."""
    here = Path.cwd().resolve()
    text = str(path.relative_to(here) if path.is_relative_to(here) else path)
    return f"./{text}" if text.startswith("-") else text
