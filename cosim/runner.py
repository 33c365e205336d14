"""One run from end to end: check the input, make the folder, run the loop, and leave a summary whatever happens."""

import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from cosim.engine.reporting import Pulse, pmu_source
from cosim.engine.transport.processes import run_in_processes
from cosim.engine.transport.supervision import SILENCE_LIMIT_S
from cosim.engine.user_law import LawFactory, LawFile, law_factory, law_name
from cosim.errors import InputError, RunError, describe_os_error
from cosim.outlets.settings import Outlets
from cosim.provenance import Provenance
from cosim.record import folder as names
from cosim.record import order
from cosim.record.events import Aborted
from cosim.record.layout import layout
from cosim.record.log import event_line
from cosim.record.results import Run, load
from cosim.record.summary import UNFINISHED, Digest, Summary, Timing
from cosim.record.writer import FileLog
from cosim.scenario.files import as_toml, load_study
from cosim.scenario.ordering import in_best_order
from cosim.scenario.study import Study
from cosim.threads import one_thread
from cosim_agents.clock import ticks
from cosim_agents.controller.law import Controller


def run(
    scenario: str | Path,
    *,
    out: str | Path | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    transport: Literal["zmq", "inprocess"] = "zmq",
    report: bool = True,
    controller: str | LawFactory | Controller | None = None,
    realtime: bool = False,
    publish: str | None = None,
    c37118: str | int | None = None,
    silence_limit_s: float = SILENCE_LIMIT_S,
    progress: Callable[[int, int], None] | None = None,
) -> Run:
    """Run a scenario file or a bundled scenario, as `cosim run` does.

    `overrides` maps keys such as `"relay.dwell_s"` to values. `progress` is told the steps done and their total.
    Raises `InputError` before anything is written, or `RunError` if the run breaks down. An operation that is not
    done is no error: see `Run.ok`.
    """
    started_s = time.perf_counter()
    if transport not in ("zmq", "inprocess"):
        raise InputError(f"the transport must be 'zmq' or 'inprocess', not {transport!r}")
    if not silence_limit_s > 0:
        raise InputError(f"the silence limit must be above zero, not {silence_limit_s}")
    study = _load(scenario, seed, overrides)
    law = law_factory(controller)
    outlets = Outlets(realtime, publish, None if c37118 is None else str(c37118))
    outlets.check(pmu_source(study))
    study.plant.starting_grid(one_off=True)
    study = in_best_order(study)
    folder = names.claim(out, study.name)
    timing = Timing()

    def pulse(step: int) -> None:
        nonlocal timing
        timing = Timing(step)
        if progress:
            progress(step, study.clock.steps)

    def conclude(error: str | None) -> None:
        _write_summary(study, law, folder, replace(timing, wall_s=round(time.perf_counter() - started_s, 3)), error)

    try:
        names.write_whole(folder / names.SCENARIO, _scenario_text(study, law))
        conclude(UNFINISHED)
        if unsaved := study.feeder.network.unsaved_text:  # so that the folder's scenario can be run again
            names.write_whole(folder / study.scenario.feeder, unsaved)
        names.write_whole(
            folder / names.LAYOUT, json.dumps(layout(study.feeder, study.channels), separators=(",", ":"))
        )
        if transport == "zmq":
            timing = run_in_processes(study, law, folder, outlets, silence_limit_s, pulse)
        else:
            timing = _run_here(study, law, folder, outlets, pulse)
        conclude(None)
    except BaseException as error:
        reason = describe_os_error(error, folder) if isinstance(error, OSError) else str(error) or "interrupted"
        with suppress(OSError):  # on a full disk, the summary written at the start stands
            conclude(reason)
            if report and isinstance(error, Exception):
                _write_report(load(folder))
        if not isinstance(error, RunError | OSError | InputError):
            raise
        failure = RunError(reason)
        failure.folder = folder
        raise failure from error.__cause__
    result = load(folder)
    if report:
        _write_report(result)
    return result


def simulate(
    scenario: str | Path,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    controller: str | LawFactory | Controller | None = None,
) -> Summary:
    """As `run`, but in this process and with nothing written: the quickest way to a regression test's verdict."""
    from cosim.engine.transport.in_process import run_unlogged

    study, law = _load(scenario, seed, overrides), law_factory(controller)
    return replace(run_unlogged(study, law), provenance=_provenance(study, law))


def _load(scenario: str | Path, seed: int | None, overrides: Mapping[str, Any] | None) -> Study:
    return load_study(scenario, {**(overrides or {}), **({} if seed is None else {"seed": seed})})


def _run_here(study: Study, law: LawFactory | None, folder: Path, outlets: Outlets, pulse: Pulse) -> Timing:
    from cosim.engine.transport.in_process import run_in_process  # a parent of four processes needs no solver

    def flush_and_pulse(step: int) -> None:
        log.flush()
        pulse(step)

    with one_thread(), FileLog(folder, study.scenario.start_time, study.columns) as log:
        return run_in_process(study, law, log, outlets, flush_and_pulse)


def _scenario_text(study: Study, law: LawFactory | None) -> str:
    own = f"# A scenario never runs code. To repeat this run, pass its controller again: {json.dumps(law_name(law))}\n"
    return "# Every setting of this run, resolved.\n" + (own if law else "") + as_toml(study.scenario)


def _write_summary(study: Study, law: LawFactory | None, folder: Path, timing: Timing, error: str | None) -> None:
    aborted = error not in (None, UNFINISHED)
    for name in names.LOGS if aborted else ():
        names.drop_torn_line(folder / name)
    digest = Digest(study.unended_records())
    last_s = digest.read(folder)
    summary = digest.summary(study.name, study.scenario.seed, timing, error, law_name(law))
    summary = replace(summary, provenance=_provenance(study, law))
    names.write_whole(folder / names.SUMMARY, json.dumps(summary.to_dict(), indent=1, allow_nan=False) + "\n")
    if error != UNFINISHED:
        names.write_whole(folder / names.ORDER, order.as_csv(summary))
    if aborted:
        tick = max(ticks(last_s), study.clock.tick_of(max(0, timing.steps - 1)))
        try:
            with (folder / names.EVENTS).open("ab") as events:
                events.write(event_line(study.scenario.start_time, tick, Aborted()).encode())
        except OSError:
            names.drop_torn_line(folder / names.EVENTS)


def _provenance(study: Study, law: LawFactory | None) -> Provenance:
    return Provenance.of([*study.files, *([law.file] if isinstance(law, LawFile) else [])])


def _write_report(result: Run) -> None:
    from cosim.report.run_page import write_report

    write_report(result)
