"""The commands that need no loop."""

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli.hours import Hour, Profile
from cosim.cli.options import Feeder, Json, Scenario, Sets, pairs, ratings
from cosim.cli.output import print_json
from cosim.cli.ties import show as show_ties


def powerflow(
    feeder: Feeder,
    linear: Annotated[
        bool, typer.Option("--linear", help="Show LinDist3Flow's voltages beside the exact ones.")
    ] = False,
    hour: Hour = None,
    profile: Profile = None,
    as_json: Json = False,
) -> None:
    """Solve a feeder's exact power flow."""
    from cosim import console

    result = cosim.powerflow(feeder, linear=linear, hour=hour, profile=profile)
    console.warn(result.warnings)
    if as_json:
        print_json(result)
        return
    console.print_table(*result.table())
    if result.worst_error:
        console.say(str(result.worst_error))


def ties(feeder: Feeder, hour: Hour = None, profile: Profile = None, as_json: Json = False) -> None:
    """List a feeder's open switches, with each one's gap and closing current."""
    show_ties(feeder, hour, profile, as_json)


def dispatch(scenario: Scenario, sets: Sets = None, as_json: Json = False) -> None:
    """The paper's open-loop method: one OPF and one exact flow for each operation."""
    from cosim import console

    result = cosim.dispatch(scenario, overrides=pairs("--set", sets))
    console.warn(result.warnings)
    if as_json:
        print_json(result)
        return
    for operation in result.operations:
        for table in operation.tables():
            console.print_table(*table)


def init(
    feeder: Feeder,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The scenario file to write.")],
    switch: Annotated[
        str | None, typer.Option(metavar="NAME", help="Default: the first tie with two live sides.")
    ] = None,
    opened: Annotated[
        str | None, typer.Option("--open", metavar="NAME", help="Then open this line, to transfer its load.")
    ] = None,
    own: Annotated[bool, typer.Option("--own", help="Use only what the feeder has, with ordinary sensors.")] = False,
    forming: Annotated[
        list[str] | None,
        typer.Option(metavar="BUS=KVA", help="Add a grid-forming unit, of so many kVA a phase, to make an island."),
    ] = None,
    hour: Hour = None,
    profile: Profile = None,
    as_json: Json = False,
) -> None:
    """Write a scenario that closes a tie, with DER placed and sized for it."""
    from cosim import console

    forming_kva = ratings("--forming", forming)
    result = cosim.init(
        feeder, out=out, switch=switch, open=opened, own=own, hour=hour, profile=profile, forming=forming_kva
    )
    console.warn(result.warnings)
    if as_json:
        print_json(result)
        return
    console.say(repr(result))
    console.say(f"Next: cosim run {out}")
