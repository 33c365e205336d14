"""The loop that a tie would close, and the line that a load transfer opens in it."""

from itertools import pairwise

import numpy as np

from cosim.errors import InputError
from cosim.studies.trials import quoted
from cosim_plant.arrays import Ints
from cosim_plant.limits.supply import cut_off
from cosim_plant.network.element import Element
from cosim_plant.network.model import Network
from cosim_plant.network.sites import Sites
from cosim_plant.network.switch import Switch
from cosim_plant.network.topology import routes_to, supplied

LOAD_BREAK_A = 600  # the usual rating of a distribution load-break switch
_LISTED = 20


def upstream_nodes(network: Network) -> Ints:
    """Each node's next one toward a source, or a negative number."""
    sources = [node for index in network.sources for node in network.elements[index].nodes[0] if node >= 0]
    return routes_to(network, {}, np.array(sources))[0]


def route_from(network: Network, upstream: Ints, node: int) -> list[str]:
    """The buses from this node's to its source."""
    route = []
    while node >= 0:
        route.append(network.node_bus[node])
        node = upstream[node]
    return route


def routes_of(network: Network, tie: Switch) -> tuple[list[str], list[str]]:
    upstream = upstream_nodes(network)
    return route_from(network, upstream, tie.side1.plus[-1]), route_from(network, upstream, tie.side2.plus[-1])


def line_to_open(network: Network, tie_name: str, given: str) -> str:
    """Its own name, if with the tie closed it breaks the loop and cuts no load off."""
    sites = Sites(network)
    tie = sites.switch(tie_name)
    line = sites.switch(network.other_names.switch(given.lower().removeprefix("line.")), every_phase=True)
    closed = {index: network.elements[index].switched(True) for index in (tie.element, *tie.in_series)}
    if network.elements[line.element].is_open:
        problem = f"'{line.name}' is open already"
    elif lost := _lost_without(network, closed, line.element):
        problem = f"with '{tie.name}' closed, opening '{line.name}' would cut off {next(iter(lost))}"
    elif not _is_fed_both_ways(network, closed, line):
        problem = f"'{line.name}' is not in the loop that '{tie.name}' closes"
    else:
        return line.name
    names = _lines_in_loop(network, tie)
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    choices = f"The loop's lines, nearest the tie first, are {', '.join(names[:_LISTED])}{more}"
    raise InputError(f"{problem}. {choices if names else 'That tie closes no loop of lines'}")


def opening_table(name: str | None, timeout_s: float) -> str:
    return f"\n[[operation]]\nopen = {quoted(name)}\ntimeout_s = {timeout_s:g}\n" if name else ""


def opening_window(name: str | None) -> str:
    return (
        f"max_open_current_a = {LOAD_BREAK_A}  # what {quoted(name)} can break; check its nameplate\n" if name else ""
    )


def _without(network: Network, changed: dict[int, Element], index: int) -> dict[int, Element]:
    return {**changed, index: network.elements[index].switched(False)}


def _lost_without(network: Network, closed: dict[int, Element], index: int) -> dict[str, float]:
    return cut_off(network, supplied(network, closed), supplied(network, _without(network, closed, index)))


def _is_fed_both_ways(network: Network, closed: dict[int, Element], line: Switch) -> bool:
    fed = supplied(network, _without(network, closed, line.element))
    return bool((fed[line.side1.plus] & fed[line.side2.plus]).any())


def _lines_in_loop(network: Network, tie: Switch) -> list[str]:
    fed = supplied(network, {})
    if not (fed[tie.side1.plus].all() and fed[tie.side2.plus].all()):
        return []
    first, second = ([frozenset(ends) for ends in pairwise(route)] for route in routes_of(network, tie))
    own_sides = set(first) ^ set(second)
    distance = {ends: at for side in (first, second) for at, ends in enumerate(side) if ends in own_sides}
    found = {}
    for name, index in network.lines.items():
        element = network.elements[index]
        ends = frozenset(filter(None, map(network.bus_of, element.nodes)))
        if ends in distance and not element.is_open:
            found[name] = distance[ends]
    return sorted(found, key=found.__getitem__)
