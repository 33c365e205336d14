"""The `cosim` command. Each command imports what it needs, so that `--help` is quick."""

import json
import os
import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim.errors import InputError, RunError, describe_os_error
from cosim.text import printable

NOT_DONE, BAD_INPUT, FAILURE, INTERRUPTED = 3, 2, 1, 130

app = typer.Typer(
    help="Can this tie between two live feeders be closed safely, and how must the DER be dispatched to make it so?",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Scenario = Annotated[str, typer.Argument(help="A scenario file, or a bundled name such as twin13.")]
Feeder = Annotated[str, typer.Argument(help="An OpenDSS master file.")]
RunFolder = Annotated[Path | None, typer.Argument(help="A run folder. Default: the latest under logs/.")]
Sets = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key: relay.dwell_s=2.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
Law = Annotated[str | None, typer.Option(metavar="FILE.py:CLASS", help="Use your own control law.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]


def _pairs(option: str, texts: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{option} takes KEY=VALUE, not '{text}'")
        if pairs.pop(key.strip(), None) is not None and option == "--vary":
            raise InputError(f"--vary names {key} twice")
        pairs[key.strip()] = value
    return pairs


def _print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False))


@app.command()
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
    silence_limit: Annotated[float, typer.Option(metavar="SECONDS", help="Take a process as hung after this.")] = 30.0,
) -> None:
    """Run the closed loop. Exits 0 if every operation was done safely, and 3 if not."""
    from cosim import console, runner
    from cosim.record.folder import read_events

    with console.progress_bar("Simulating") as progress:
        result = runner.run(
            scenario,
            out=out,
            seed=seed,
            overrides=_pairs("--set", sets),
            transport=transport,  # type: ignore[arg-type]
            report=not no_report,
            controller=controller,
            realtime=realtime,
            publish=publish,
            c37118=c37118,
            silence_limit_s=silence_limit,
            progress=progress,
        )
    console.run_result(result.summary, read_events(result.folder))
    console.say(f"Run folder: {result.folder}" + ("" if no_report else " (open report.html there)"))
    raise typer.Exit(0 if result.ok else NOT_DONE)


@app.command()
def dispatch(scenario: Scenario, sets: Sets = None, as_json: Json = False) -> None:
    """The paper's open-loop method: one OPF and one exact flow for each operation."""
    from cosim import console
    from cosim.scenario.files import load_study
    from cosim.studies import open_loop

    study = load_study(scenario, _pairs("--set", sets))
    records = [record for record, _ in open_loop.dispatch(study)]
    console.warn(study.warnings)
    _print_json({"operations": records}) if as_json else console.dispatch_result(records)


@app.command()
def powerflow(
    feeder: Feeder,
    linear: Annotated[
        bool, typer.Option("--linear", help="Show LinDist3Flow's voltages beside the exact ones.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Solve a feeder's exact power flow."""
    from cosim import console
    from cosim.studies.feeder import power_flow
    from cosim_plant.opendss.reader import read_feeder

    result = power_flow(read_feeder(feeder), linear)
    console.warn(result["warnings"])
    _print_json(result) if as_json else console.power_flow_result(result)


@app.command()
def ties(feeder: Feeder, as_json: Json = False) -> None:
    """List a feeder's open switches, with each one's gap and closing current."""
    from cosim import console
    from cosim.studies.feeder import ties as find_ties
    from cosim_plant.opendss.reader import read_feeder

    result = find_ties(read_feeder(feeder))
    console.warn(result["warnings"])
    _print_json(result) if as_json else console.ties_result(result["ties"])


@app.command()
def init(
    feeder: Feeder,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The scenario file to write.")],
    switch: Annotated[
        str | None, typer.Option(metavar="NAME", help="Default: the first tie with two live sides.")
    ] = None,
) -> None:
    """Write a scenario that closes a tie, with DER placed and sized for it."""
    from cosim import console
    from cosim.record.wording import verdict
    from cosim.studies import starter
    from cosim_plant.opendss.reader import find_feeder, read_feeder

    if os.path.lexists(out):
        raise InputError(f"{out} exists already, and is never overwritten; name a new file")
    network = read_feeder(feeder)
    console.warn(network.warnings)
    proposal = starter.propose(network, switch)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8") as file:
            file.write(starter.scenario_text(proposal, find_feeder(feeder), out))
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(describe_os_error(error)) from None
    sites = ", ".join(f"{kva:g} kVA a phase at {bus}" for bus, kva in proposal.der_kva.items())
    console.say(f"Wrote {out}, with {sites or 'no DER: a side is dead, so it sets relay.allow_dead'}.")
    if proposal.band_pu != starter.BANDS_PU[0]:
        console.warn(
            [
                "no placement closed the tie within 0.95 to 1.05 pu, so the file allows {} to {}".format(
                    *proposal.band_pu
                )
            ]
        )
    console.say(f"In a trial run, {verdict(proposal.trial)}")
    console.say(f"Next: cosim run {out}")


@app.command()
def sweep(
    scenario: Scenario,
    seeds: Annotated[int, typer.Option(metavar="N", help="Run seeds 1 to N at every combination.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where results go. The same command resumes there.")],
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B,…", help="A key and the values to try.")] = None,
    sets: Sets = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local processes. Default: one a core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.")] = None,
    controller: Law = None,
    no_report: NoReport = False,
) -> None:
    """Run many seeds and settings, and estimate the chance of closing."""
    from cosim import console
    from cosim.sweeps import statistics
    from cosim.sweeps.sweep import split_values
    from cosim.sweeps.sweep import sweep as run_sweep

    varied = {key: split_values(text) for key, text in _pairs("--vary", vary).items()}
    with console.progress_bar("Runs") as progress:
        rows = run_sweep(
            scenario,
            seeds=seeds,
            out=out,
            vary=varied,
            overrides=_pairs("--set", sets),
            workers=workers,
            scheduler=scheduler,
            controller=controller,
            report=not no_report,
            progress=progress,
        )
    console.table(*statistics.table(rows, list(varied)))
    console.say(statistics.verdict(rows))
    console.say(f"Results: {out / 'results.csv'}" + ("" if no_report else " (open report.html beside it)"))


@app.command()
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
    from cosim.record import folder as names

    folder = run or names.latest()
    if not (folder / names.EVENTS).is_file():
        raise InputError(f"{folder} is not a run folder: it has no {names.EVENTS}")
    chosen = names.select_events(folder, {"source": source or [], "event": event or []}, since, until)
    if as_json:
        _print_json({"events": list(chosen)})
    elif not console.timeline(chosen):
        found = sorted({f"{each['source']}/{each['event']}" for each in names.read_events(folder)})
        console.warn([f"no event matches; this run has {', '.join(found) or 'none'}"])


@app.command()
def report(run: RunFolder = None) -> None:
    """Write report.html again, from a run's or a sweep's folder alone."""
    from cosim import console
    from cosim.record.results import load
    from cosim.report import run_page, sweep_page
    from cosim.sweeps.results import MANIFEST

    is_sweep = run is not None and (run / MANIFEST).is_file()
    console.say(f"Wrote {sweep_page.write_report(run) if run and is_sweep else run_page.write_report(load(run))}")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # an old Windows console has no Δ
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    try:
        app(prog_name="cosim")
    except (InputError, RunError, OSError) as error:
        message = describe_os_error(error) if isinstance(error, OSError) else str(error)
        if isinstance(error, RunError) and error.folder:
            message += f"\nThe run was aborted. Its log so far is in {error.folder}"
        print(f"error: {printable(message)}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILURE)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
