"""Loads that lose their supply."""

import numpy as np

from cosim_plant.arrays import Bools
from cosim_plant.network.model import Network


def cut_off(network: Network, fed_before: Bools, fed_now: Bools) -> dict[str, float]:
    """The loads and generators that have lost their source, each with the rated kW of its phases that did."""
    loads = network.loads
    nominal_va = loads.nominal_va
    lost = fed_before & ~fed_now
    found: dict[str, float] = {}
    for at in np.flatnonzero((lost[loads.plus] | lost[loads.minus]) & (nominal_va != 0)):
        found[loads.names[at]] = found.get(loads.names[at], 0.0) + float(nominal_va[at].real) / 1000
    return found
