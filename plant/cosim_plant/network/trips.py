"""The poles that protection holds open."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from cosim_plant.network.element import Element
from cosim_plant.network.model import Network


class OpenPole(NamedTuple):
    element: int
    terminal: int
    conductor: int


def with_open_poles(network: Network, changed: Mapping[int, Element], poles: Iterable[OpenPole]) -> dict[int, Element]:
    """The elements that differ from the network's, once these poles are open too."""
    elements = dict(changed)
    for pole in poles:
        element = elements.get(pole.element, network.elements[pole.element])
        closed = element.closed.copy()
        closed[pole.terminal, pole.conductor] = False
        elements[pole.element] = replace(element, closed=closed)
    return elements
