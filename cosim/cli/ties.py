"""What `cosim ties` prints."""

import os
from pathlib import Path

import cosim
from cosim.cli.output import print_json


def show(feeder: str, hour: float | None, profile: Path | None, as_json: bool) -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # more would take longer to start than they could save
    from cosim.examples import feeder_named
    from cosim_plant.readers import read_network

    path = feeder_named(feeder)
    network = read_network(path)  # first, so that OpenDSS works while NumPy loads
    from cosim import console

    result = cosim.ties(cosim.Feeder(Path(path), network), hour=hour, profile=profile)
    console.warn(result.warnings)
    if as_json:
        print_json(result)
    elif result.ties:
        console.print_table(*result.table())
        if (study := result.study_table()).rows:
            console.print_table(*study)
    else:
        console.say(repr(result))
