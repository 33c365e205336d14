"""The commands that run the loop, and those that read what a run has left."""

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli.options import Json, Law, NoReport, RunFolder, Scenario, Scheduler, Sets, SilenceLimit, Workers, pairs
from cosim.cli.output import NOT_DONE, print_json


def run(
    scenario: Scenario,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder. Default: a new one under logs/.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Override the scenario's seed.")] = None,
    sets: Sets = None,
    transport: Annotated[str, typer.Option(metavar="zmq|inprocess", help="Four processes, or one.")] = "zmq",
    no_report: NoReport = False,
    realtime: Annotated[bool, typer.Option("--realtime", help="Pace the run to the wall clock.")] = False,
    publish: Annotated[str | None, typer.Option(metavar="ENDPOINT", help="Publish PMU frames over ZeroMQ.")] = None,
    c37118: Annotated[str | None, typer.Option(metavar="[HOST:]PORT", help="Serve the PMUs as IEEE C37.118.2.")] = None,
    controller: Law = None,
    silence_limit: SilenceLimit = 30.0,
) -> None:
    """Run the closed loop. Exits 0 if every operation was done safely, and 3 if not."""
    from cosim.engine.transport.supervision import RUN_PROCESS, started_ahead

    children = [(RUN_PROCESS, role) for role in ("plant", "controller") if transport == "zmq"]  # the slow starters
    with started_ahead(children), cosim.progress_bar("Simulating") as progress:
        result = cosim.run(
            scenario,
            out=out,
            seed=seed,
            overrides=pairs("--set", sets),
            transport=transport,  # type: ignore[arg-type]
            report=not no_report,
            controller=controller,
            realtime=realtime,
            publish=publish,
            c37118=c37118,
            silence_limit_s=silence_limit,
            progress=progress,
        )
    from cosim import console
    from cosim.cli.run_text import print_run
    from cosim.record.folder import ORDER, SUMMARY, held_open

    console.warn(held_open(result.folder / SUMMARY))
    print_run(result)
    if result.ok and result.result.steps:
        console.say(f"Switching order: {result.folder / ORDER}")
    console.say(f"Run folder: {result.folder}" + ("" if no_report else " (open report.html there)"))
    raise typer.Exit(0 if result.ok else NOT_DONE)


def sweep(
    scenario: Scenario,
    seeds: Annotated[int, typer.Option(metavar="N", help="Run seeds 1 to N at every combination.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where results go. The same command resumes there.")],
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B,…", help="A key and the values to try.")] = None,
    sets: Sets = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    controller: Law = None,
    no_report: NoReport = False,
    silence_limit: SilenceLimit = 30.0,
) -> None:
    """Run many seeds and settings, and estimate the chance of closing."""
    from cosim.engine.transport.supervision import SWEEP_PROCESS, cores, started_ahead

    count = 0 if scheduler else min(workers or cores(), cores(), seeds)
    with started_ahead([(SWEEP_PROCESS,)] * count), cosim.progress_bar("Runs") as progress:
        from cosim import console
        from cosim.record.folder import held_open
        from cosim.sweeps.statistics import verdict
        from cosim.sweeps.sweep import split_values

        rows = cosim.sweep(
            scenario,
            seeds=seeds,
            out=out,
            vary={key: split_values(text) for key, text in pairs("--vary", vary).items()},
            overrides=pairs("--set", sets),
            workers=workers,
            scheduler=scheduler,
            controller=controller,
            report=not no_report,
            progress=progress,
            silence_limit_s=silence_limit,
        )
    console.warn(held_open(out / "results.csv"))
    console.print_table(*rows.table())
    console.say(verdict(rows))
    console.say(f"Results: {out / 'results.csv'}" + ("" if no_report else " (open report.html beside it)"))


def log(
    run: RunFolder = None,
    source: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only plant, controller, switch or der.")
    ] = None,
    event: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only events of this name.")] = None,
    since: Annotated[float, typer.Option("--since", "--from", metavar="SECONDS", help="From this time.")] = 0.0,
    until: Annotated[float | None, typer.Option("--until", "--to", metavar="SECONDS", help="Up to this time.")] = None,
    as_json: Json = False,
) -> None:
    """Show a run's events as a timeline."""
    from cosim import console
    from cosim.cli.run_text import print_timeline

    events = cosim.log(run, source=source or (), event=event or (), since=since, until=until)
    if as_json:
        print_json(events)
    elif not print_timeline(events):
        found = sorted({f"{each['source']}/{each['event']}" for each in cosim.log(events.folder)})
        console.warn([f"no event matches; this run has {', '.join(found) or 'none'}"])


def report(run: RunFolder = None) -> None:
    """Write report.html again, from a run's or a sweep's folder alone."""
    from cosim import console

    console.say(f"Wrote {cosim.write_report(run)}")
