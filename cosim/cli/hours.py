"""`cosim screen`, and the options that take other commands to an hour."""

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli.options import Feeder, Json, NoReport, Scheduler, pairs
from cosim.cli.output import print_json

Hour = Annotated[float | None, typer.Option(metavar="H", help="This hour of the load shapes. Default: the snapshot.")]
Profile = Annotated[Path | None, typer.Option(metavar="FILE", help="A CSV that serves every load with no shape.")]


def screen(
    feeder: Feeder,
    hours: Annotated[
        int | None, typer.Option(metavar="N", help="Hours 1 to N. Default: the longest shape, or the profile.")
    ] = None,
    switch: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Default: every live tie.")] = None,
    profile: Profile = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a new folder under logs/, or none with --json.")
    ] = None,
    sets: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A limit: limits.loading_pct=90.")
    ] = None,
    as_json: Json = False,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local threads. Default: one a core.")] = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
) -> None:
    """Find the hours at which each live tie can be closed with no dispatch."""
    from cosim import console
    from cosim.screening.commands import next_commands
    from cosim.screening.screen import saved

    with console.progress_bar("Hours") as progress:
        result = cosim.screen(
            feeder,
            hours=hours,
            switch=switch or (),
            profile=profile,
            out=out,
            overrides=pairs("--set", sets),
            workers=workers,
            scheduler=scheduler,
            report=not no_report,
            progress=progress,
        )
    console.warn(result.warnings)
    if as_json:
        print_json(result)
        return
    if not result.ties:
        console.say(repr(result))
        return
    for table in result.tables():
        console.print_table(*table)
    result = result if result.folder else saved(result, None, not no_report)
    console.say(f"Results: {result.folder}" + ("" if no_report else " (open report.html there)"))
    if commands := next_commands(result):
        console.say("\n".join(["To plan a close at the worst hour:", *(f"  {command}" for command in commands)]))
