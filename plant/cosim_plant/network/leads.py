"""Gives a load, generator or source a lead of its own, so that its current can be sensed and broken like a line's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosim_plant.arrays import Complexes, Ints
from cosim_plant.network.element import GROUND, Element
from cosim_plant.network.model import Network

_DROP_PU = 1e-8  # along a lead, at the nominal power of what it carries
_LEAST_VA = 1e3


def with_lead(network: Network, name: str, phase_nodes: Sequence[int]) -> Network:
    """The network with `name` moved from these nodes to a new bus, and a last element that joins the two."""
    old = np.array(phase_nodes)
    new = network.size + np.arange(len(old))
    moved = np.append(np.arange(network.size), GROUND)
    moved[old] = new
    old_bus = network.node_bus[old[0]]
    bus = f"{old_bus}_{name.replace('.', '_')}"
    while bus in network.buses:
        bus += "_"

    loads, elements = network.loads, list(network.elements)
    own = np.array([each == name for each in loads.names], bool)
    loads = replace(
        loads, plus=np.where(own, moved[loads.plus], loads.plus), minus=np.where(own, moved[loads.minus], loads.minus)
    )
    source_a = np.insert(network.source_a, network.size, np.zeros(len(old)))
    for place in network.sources:
        if (source := elements[place]).name == name:
            elements[place] = replace(source, nodes=moved[source.nodes])
            own_a = _norton_a(network, name, old)
            source_a[new] = own_a
            source_a[old] -= own_a
    units = (replace(unit, nodes=moved[unit.nodes]) if unit.name == name else unit for unit in network.forming_units)

    carried_va = np.abs(loads.nominal_va[own] if own.any() else loads.nominal_va).sum()
    lead_s = max(carried_va, _LEAST_VA) / len(old) / network.base_v[old[0]] ** 2 / _DROP_PU
    y_s = lead_s * np.kron([[1, -1], [-1, 1]], np.eye(len(old), dtype=complex))
    lead = Element(f"reactor.{bus}", np.array([old, new]), y_s, np.ones((2, len(old)), bool))
    start_v = network.start_v
    return replace(
        network,
        node_bus=network.node_bus + (bus,) * len(old),
        node_number=np.append(network.node_number, network.node_number[old]),
        base_v=np.append(network.base_v, network.base_v[old]),
        elements=(*elements, lead),
        source_a=source_a,
        loads=loads,
        forming_units=tuple(units),
        start_v=None if start_v is None else np.insert(start_v, network.size, start_v[old]),
        coordinates=network.coordinates
        | ({bus: network.coordinates[old_bus]} if old_bus in network.coordinates else {}),
    )


def _norton_a(network: Network, name: str, nodes: Ints) -> Complexes:
    """One source's part of the current into its nodes, which it may share with forming units."""
    total_a = network.source_a.copy()
    for unit in network.forming_units:
        unit_a = network.elements[unit.element].series_s @ unit.emf_v
        if unit.name == name:
            return np.asarray(unit_a)
        total_a[unit.nodes] -= unit_a
    return total_a[nodes]
