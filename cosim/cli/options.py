"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from cosim.errors import InputError

Scenario = Annotated[str, typer.Argument(help="A scenario file, or a bundled name such as twin13.")]
Feeder = Annotated[
    str, typer.Argument(help="An OpenDSS master file, a pandapower .json file, or a bundled name such as riverbend.")
]
RunFolder = Annotated[Path | None, typer.Argument(help="A run folder. Default: the latest under logs/.")]
Sets = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key: relay.dwell_s=2.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
Law = Annotated[str | None, typer.Option(metavar="FILE.py:CLASS", help="Use your own control law.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes. Default: one a core.")]
SilenceLimit = Annotated[float, typer.Option(metavar="SECONDS", help="Take a process as hung after this.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.")]


def pairs(option: str, texts: list[str] | None) -> dict[str, str]:
    """The KEY=VALUE of each use of an option."""
    found: dict[str, str] = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{option} takes KEY=VALUE, not '{text}'")
        if found.pop(key.strip(), None) is not None and option == "--vary":
            raise InputError(f"--vary names {key} twice")
        found[key.strip()] = value
    return found


def ratings(option: str, texts: list[str] | None) -> dict[str, float]:
    """The BUS=KVA of each use of an option."""
    found: dict[str, float] = {}
    for text in texts or ():
        bus, _, kva = (part.strip() for part in text.lower().rpartition("="))
        if bus in found:
            raise InputError(f"{option} names {bus} twice")
        if not bus or not kva.replace(".", "", 1).isdecimal():
            raise InputError(f"{option} takes BUS=KVA, such as plant=500, not '{text}'")
        found[bus] = float(kva)
    return found
