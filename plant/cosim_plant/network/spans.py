"""Ties that are open in more than one place: switches in series, with only dead and unloaded line between them."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cosim_plant.arrays import Ints
from cosim_plant.network.element import GROUND
from cosim_plant.network.model import Network
from cosim_plant.network.topology import islands, supplied

_MOST_IN_SERIES = 4  # a breaker and its two isolators, and one to spare
_MOST_LISTED_ON_A_SPAN = 8  # the pairs on a dead busbar grow as the square of its bays; any can still be named


class Chain(NamedTuple):
    lines: tuple[int, ...]  # the open switches, from the first side to the second
    metered: int  # the first of them that is written in that direction
    ends: Ints  # side × conductor of `metered`: the node that it leads to, or ground if it does not go through


class _Leg(NamedTuple):
    """One open switch, taken in one direction."""

    line: int
    forward: bool
    near: list[int]  # by conductor
    far: list[int]
    conductors: list[int]  # those that carry a phase through the chain so far, in the same order on every leg


class DeadSpans:
    def __init__(self, network: Network, open_lines: Sequence[int]) -> None:
        self._network = network
        self._legs = [leg for line in open_lines for leg in self._both_ways(line)] if len(open_lines) > 1 else []
        if not self._legs:
            return
        supply = islands(network.size, *network.paths({}))
        drawing = network.loads.nominal_va != 0
        loaded = np.isin(supply, supply[np.r_[network.loads.plus[drawing], network.loads.minus[drawing]]])
        self._idle = ~supplied(network, {}) & ~loaded
        self._wire: list[int] = islands(network.size, *network.wire_paths).tolist()
        self._leaving: dict[int, list[_Leg]] = defaultdict(list)
        for leg in self._legs:
            for conductor in leg.conductors:
                self._leaving[self._wire[leg.near[conductor]]].append(leg)

    def _both_ways(self, line: int) -> Iterator[_Leg]:
        element = self._network.elements[line]
        nodes = element.closed_nodes
        phases = (nodes != GROUND).all(axis=0) & self._network.is_phase[nodes].all(axis=0)
        if phases.any() and element.open_poles[phases].all():
            first, second = nodes.tolist()
            yield _Leg(line, True, first, second, np.flatnonzero(phases).tolist())
            yield _Leg(line, False, second, first, np.flatnonzero(phases).tolist())

    def chains(self, among: Collection[int] | None = None) -> Iterator[Chain]:
        """Each way through dead spans, once, by any of the open lines or only by these."""
        for leg in self._legs:
            if (
                (among is None or leg.line in among)
                and not self._is_idle(leg.near, leg)
                and self._is_idle(leg.far, leg)
            ):
                for legs in self._onward([leg], among):
                    if _is_preferred_direction(legs):
                        yield _chain(legs)

    def _is_idle(self, nodes: list[int], leg: _Leg) -> bool:
        return all(self._idle[nodes[conductor]] for conductor in leg.conductors)

    def _onward(self, legs: list[_Leg], among: Collection[int] | None) -> Iterator[list[_Leg]]:
        last = legs[-1]
        if not self._is_idle(last.far, last):
            yield legs
            return
        wires = [self._wire[last.far[conductor]] for conductor in last.conductors]
        leaving = {(leg.line, leg.forward): leg for wire in wires for leg in self._leaving[wire]}
        if len(legs) == _MOST_IN_SERIES or (among is None and len(leaving) > _MOST_LISTED_ON_A_SPAN):
            return
        for leg in leaving.values():
            if any(leg.line == earlier.line for earlier in legs) or (among is not None and leg.line not in among):
                continue
            conductor_on = {self._wire[leg.near[conductor]]: conductor for conductor in leg.conductors}
            through = [at for at, wire in enumerate(wires) if wire in conductor_on]
            kept = [each._replace(conductors=[each.conductors[at] for at in through]) for each in legs]
            yield from self._onward(
                [*kept, leg._replace(conductors=[conductor_on[wires[at]] for at in through])], among
            )


def _is_preferred_direction(legs: list[_Leg]) -> bool:
    """From the switch that the file has first, unless every one is written the other way."""
    directions = {leg.forward for leg in legs}
    return directions == {True} or (len(directions) == 2 and legs[0].line < legs[-1].line)


def _chain(legs: list[_Leg]) -> Chain:
    first, last = legs[0], legs[-1]
    metered = next(leg for leg in legs if leg.forward)
    ends = np.full((2, len(metered.near)), GROUND)
    ends[0, metered.conductors] = [first.near[conductor] for conductor in first.conductors]
    ends[1, metered.conductors] = [last.far[conductor] for conductor in last.conductors]
    return Chain(tuple(leg.line for leg in legs), metered.line, ends)
