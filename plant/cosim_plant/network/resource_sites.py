"""Where a resource connects, and what it gives there unbidden."""

from math import inf, sqrt

from cosim_plant.network.element import GROUND
from cosim_plant.network.loads import Breakpoints, LoadPhase, constant_power
from cosim_plant.network.model import Network
from cosim_plant.network.points import PAIRS, PHASES, Point
from cosim_plant.network.resources import Resource

_LETTERS = {number: letter for letter, number in PHASES.items()}


def points_of(network: Network, resource: Resource) -> list[Point]:
    """In the order of its phases."""
    return [_point(network, plus, minus) for plus, minus in resource.terminals]


def _point(network: Network, plus: int, minus: int) -> Point:
    bus, phase, base_v = network.node_bus[plus], _LETTERS[network.node_number[plus]], float(network.base_v[plus])
    if minus == GROUND or not network.is_phase[minus]:
        return Point(bus, phase, plus, minus, base_v)
    pair = phase + _LETTERS[network.node_number[minus]]
    return Point(bus, pair, plus, minus, base_v * sqrt(3)) if pair in PAIRS else _point(network, minus, plus)


def unbidden_kva(network: Network, resource: Resource) -> complex:
    """Over all its phases, at the network's snapshot or hour."""
    for unit in network.forming_units:
        if unit.name == resource.name:
            return unit.output_kva
    return -complex(network.loads.nominal_va[network.loads.rows_of[resource.name]].sum()) / 1000


def injection(name: str, point: Point, kw: float) -> LoadPhase:
    """A steady output, as a row of the load table."""
    breakpoints = Breakpoints(point.base_v, 0.0, 0.5, inf)
    return LoadPhase(name, point.plus, point.minus, breakpoints, -1000 * kw * constant_power(breakpoints) + 0j)
