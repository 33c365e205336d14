"""Finds the neutral conductor of each bus that has one."""

import numpy as np

from cosim_plant.arrays import Bools
from cosim_plant.network.element import CONDUCTORS, GROUND, SOURCES, WOUND
from cosim_plant.network.model import Network
from cosim_plant.network.topology import islands

_PHASE_PU = 0.8  # a node this far from ground is a phase of a second circuit, whatever its number


def neutral_nodes(network: Network) -> dict[str, int]:
    """A neutral is a node above 3 that a line or series reactor runs along, or that joins a winding to its loads.

    So the floating star point of one transformer, capacitor or load is none, and nor are the spare nodes of a switch.
    Of several on a bus, it is the one that loads return by, or else the lowest.
    """
    if not (network.node_number > 3).any():
        return {}
    on_line, on_open_pole, on_winding, on_load = np.zeros((4, network.size + 1), bool)
    on_load[network.loads.plus] = on_load[network.loads.minus] = True
    above_3 = set(np.flatnonzero(network.node_number > 3).tolist())
    for element in network.elements:
        if element.kind == "line" and above_3.isdisjoint(element.closed_nodes.ravel().tolist()):
            continue
        if element.kind == "line" and network.bus_of(element.nodes[0]) != network.bus_of(element.nodes[1]):
            on_line[element.closed_nodes[:, ~element.open_poles]] = True
            on_open_pole[element.closed_nodes[:, element.open_poles]] = True
        elif element.kind == "reactor" and len({network.bus_of(end) for end in element.nodes}) == 2:
            along = ((element.nodes != GROUND) & (network.node_number[element.nodes] > 3)).all(axis=0)
            on_line[element.nodes[:, along & element.conducting]] = True
        elif element.kind in (*WOUND, *SOURCES):
            on_winding[element.nodes] = True
    in_use = on_line | (on_winding & on_load) | (on_open_pole & (on_winding | on_load))
    nodes = np.flatnonzero((in_use & _can_return_current(network, on_winding))[:-1] & (network.node_number > 3))
    neutrals: dict[str, int] = {}
    for node in sorted(nodes.tolist(), key=lambda node: (not on_load[node], network.node_number[node])):
        neutrals.setdefault(network.node_bus[node], node)
    return neutrals


def _can_return_current(network: Network, on_winding: Bools) -> Bools:
    """The nodes that metal joins to earth or to a winding, and to no phase, once every switch is closed."""
    wires = [e.closed_nodes for e in network.elements if e.kind in CONDUCTORS and e.kind != "fault"]
    first, second = np.concatenate([np.empty((2, 0), np.int64), *(ends for ends in wires if len(ends) == 2)], axis=1)
    to_earth = (first == GROUND) | (second == GROUND)
    wire = islands(network.size, first[~to_earth], second[~to_earth])
    anchored = on_winding.copy()
    anchored[first[to_earth]] = anchored[second[to_earth]] = True
    is_phase = network.is_phase.copy()
    if network.start_v is not None:
        is_phase |= np.abs(network.start_v[:-1]) > _PHASE_PU * network.base_v
    return np.isin(wire, wire[anchored]) & ~np.isin(wire, wire[:-1][is_phase])
