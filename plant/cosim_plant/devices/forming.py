"""Places grid-forming units on a network."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim_plant.arrays import Complexes, Ints
from cosim_plant.errors import InputError
from cosim_plant.network.element import GROUND, Element
from cosim_plant.network.forming import FormingUnit
from cosim_plant.network.model import Network
from cosim_plant.network.switch import DEAD_PU
from cosim_plant.solver.flow import PowerFlow

_IDLE_SHARE = 1e-3  # with no load at all, phases that only their loads tie to a neutral would float


class Placement(NamedTuple):
    """A balanced, grounded voltage behind a reactance."""

    nodes: Sequence[int]  # phases of one bus
    phase_kva: float
    reactance_pct: float  # on its own rating


def with_forming_units(network: Network, placements: Sequence[Placement]) -> Network:
    """The network with these units after its own. Each is at 1 pu, and droops about zero."""
    idle_v = _idle_volts(network) if placements else np.empty(0, complex)
    for placement in placements:
        nodes = np.array(placement.nodes)
        base_v = float(network.base_v[nodes[0]])
        if base_v == 1:
            raise InputError(f"bus '{network.node_bus[nodes[0]]}' has no voltage base, as no source could reach it")
        is_fed = np.abs(idle_v[nodes]).max() > DEAD_PU * base_v
        emf_v = base_v * _balanced(network.node_number[nodes], idle_v[nodes] if is_fed else None)
        network = _with_unit(network, nodes, emf_v, placement)
        if not is_fed:  # the next unit in this island must start in step with this one
            idle_v = _idle_volts(network)
    return network


def _with_unit(network: Network, nodes: Ints, emf_v: Complexes, placement: Placement) -> Network:
    count = len(nodes)
    reactance_ohm = placement.reactance_pct / 100 * abs(emf_v[0]) ** 2 / (1000 * placement.phase_kva)
    y_s = np.eye(count) / (1j * reactance_ohm)
    terminals = np.array([nodes, np.full(count, GROUND)])
    name = f"der.{network.node_bus[nodes[0]]}"
    if repeats := sum(unit.name.partition("#")[0] == name for unit in network.forming_units):
        name += f"#{repeats + 1}"
    element = Element(name, terminals, np.kron([[1, -1], [-1, 1]], y_s), np.ones(terminals.shape, bool))
    unit = FormingUnit(name, len(network.elements), nodes, count * placement.phase_kva, 0j, emf_v)
    source_a = network.source_a.copy()
    source_a[nodes] += y_s @ emf_v
    return replace(
        network, elements=(*network.elements, element), source_a=source_a, forming_units=(*network.forming_units, unit)
    )


def _idle_volts(network: Network) -> Complexes:
    """With next to no load, and with every line closed for what is dead: each bus's phase shift and rotation."""
    flow = PowerFlow(replace(network, start_v=None))
    flow.scale *= _IDLE_SHARE
    as_it_stands_v = flow.solve()
    for index in network.lines.values():
        if network.elements[index].is_open:
            flow.replace(index, network.elements[index].switched(True))
    return np.where(np.abs(as_it_stands_v) > DEAD_PU * np.append(network.base_v, 0), as_it_stands_v, flow.solve())


def _balanced(numbers: Ints, like_v: Complexes | None) -> Complexes:
    """Unit phasors for these node numbers: the balanced set that is nearest to `like_v`."""
    forward = np.exp(-2j * np.pi / 3 * (numbers - 1))
    if like_v is None:
        return np.asarray(forward)
    split_phase = np.where(numbers == 2, -1, 1) + 0j
    nearest = max((forward, forward.conj(), split_phase), key=lambda each: abs(np.vdot(each, like_v)))
    return np.asarray(nearest * np.exp(1j * np.angle(np.vdot(nearest, like_v))))
