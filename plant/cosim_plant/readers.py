"""Chooses the reader for a feeder file. Each is loaded only when it is needed."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim_plant.errors import InputError
from cosim_plant.opendss.reader import find_feeder, read_feeder

if TYPE_CHECKING:
    from cosim_plant.network.model import Network

_PANDAPOWERS_OTHER_FORMATS = (".p", ".pkl", ".pickle", ".xlsx", ".xls", ".db", ".sqlite")


def read_network(path: str | Path) -> "Network":
    """The network in an OpenDSS script, or in pandapower's `.json` file. `InputError` if it cannot be read."""
    found = find_feeder(path)
    if found.suffix.lower() in _PANDAPOWERS_OTHER_FORMATS:
        raise InputError(f"{found.name} is not read; save a pandapower network with pandapower.to_json")
    if found.suffix.lower() != ".json":
        return read_feeder(found)
    from cosim_plant.pandapower.reader import read_file

    return read_file(found)


def read_pandapower_net(net: Mapping[str, Any], file_name: str) -> "Network":
    """The network keeps the net as the text of a file, which whoever needs one saves as `file_name`."""
    from cosim_plant.pandapower.reader import read_net

    return read_net(net, file_name)
