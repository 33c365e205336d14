"""Limits that follow from the topology alone: loads that lose their supply, and regulators inside a loop."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cosim_plant.arrays import Bools
from cosim_plant.network.element import GROUND, Element
from cosim_plant.network.model import Network
from cosim_plant.network.topology import supplied


def cut_off(network: Network, fed_before: Bools, fed_now: Bools) -> dict[str, float]:
    """The loads and generators that have lost their source, each with the rated kW of its phases that did."""
    loads = network.loads
    nominal_va = loads.nominal_va
    lost = fed_before & ~fed_now
    found: dict[str, float] = {}
    for at in np.flatnonzero((lost[loads.plus] | lost[loads.minus]) & (nominal_va != 0)):
        found[loads.names[at]] = found.get(loads.names[at], 0.0) + nominal_va[at].real / 1000
    return found


def is_in_new_loop(network: Network, changed: Mapping[int, Element], index: int) -> bool:
    """Whether an element has a second path around it, by way of the sources perhaps, that the file does not give it."""
    return bool((_bypassed(network, changed, index) & ~_bypassed(network, {}, index)).any())


def _bypassed(network: Network, changed: Mapping[int, Element], index: int) -> Bools:
    """For each of its conductors: whether both ends are phases that would still be fed without it."""
    element = changed.get(index, network.elements[index])
    fed = supplied(network, {**changed, index: replace(element, closed=np.zeros_like(element.closed))})
    ends = element.nodes[:2]
    return np.asarray((fed[ends] & (ends != GROUND) & network.is_phase[ends]).all(axis=0))
