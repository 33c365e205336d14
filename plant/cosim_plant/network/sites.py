"""Finds the points of a bus and the sides of a switch, to the neutral where there is one.

Without a neutral they are to ground, or line to line where the system has no ground either.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from math import sqrt

import numpy as np

from cosim_plant.arrays import Ints
from cosim_plant.errors import InputError, nearest
from cosim_plant.network.element import DEFAULT_RATING_A, GROUND, Element
from cosim_plant.network.model import Network
from cosim_plant.network.neutrals import neutral_nodes
from cosim_plant.network.points import PAIRS, PHASES, Point, Points
from cosim_plant.network.spans import Chain, DeadSpans
from cosim_plant.network.switch import Switch
from cosim_plant.network.topology import Topology

_TIE_OHM = 1e-3
_LETTERS = {number: letter for letter, number in PHASES.items()}


class Sites:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.topology = Topology.of(network, {})
        self.grounded = self.topology.grounded
        if not self.topology.live[:-1].all():  # a dead section is grounded if it will be once it is fed
            closed = {i: network.elements[i].switched(True) for i in self._open_lines}
            fed = Topology.of(network, closed)
            self.grounded = np.where(self.topology.live, self.grounded, fed.grounded | ~fed.live)

    @cached_property
    def _open_lines(self) -> list[int]:
        return [index for index in self.network.lines.values() if self.network.elements[index].is_open]

    @cached_property
    def _names(self) -> dict[int, str]:
        """An open line goes by the name of its open switch, if the file has one."""
        switches = self.network.other_names.open_switches()
        return {index: switches.get(name, name) for name, index in self.network.lines.items()}

    @cached_property
    def neutrals(self) -> dict[str, int]:
        """The neutral's node, for each bus that has a neutral conductor."""
        return neutral_nodes(self.network)

    @cached_property
    def _spans(self) -> DeadSpans:
        return DeadSpans(self.network, self._open_lines)

    def nodes(self, bus: str) -> dict[str, int]:
        """The node of each phase that the bus has."""
        if bus not in self.network.buses:
            raise InputError(
                f"the feeder has no bus '{bus}'{nearest(bus, [*self.network.buses, *self.network.other_names.buses])}"
            )
        numbers = self.network.buses[bus]
        return {
            letter: numbers[n] for letter, n in PHASES.items() if n in numbers and self.network.is_phase[numbers[n]]
        }

    def is_grounded(self, bus: str) -> bool:
        """Whether a wye unit has a return here: by a neutral conductor, earthed or not, or by ground."""
        nodes = self.nodes(bus).values()
        return len(nodes) < 2 or bus in self.neutrals or any(self.grounded[node] for node in nodes)

    def points(self, bus: str, line_to_line: bool | None = None, phases: Sequence[str] | None = None) -> list[Point]:
        """The bus's points: all that it has unless `phases` names some, and by default as its grounding suits."""
        nodes = self.nodes(bus)
        if line_to_line is None:
            line_to_line = not self.is_grounded(bus)
        present = [pair for pair in PAIRS if set(pair) <= nodes.keys()] if line_to_line else list(nodes)
        for phase in phases or ():
            if phase not in present:
                raise InputError(f"bus '{bus}' has no phase {phase}; it has {', '.join(present) or 'none'}")
        return [
            self._point(bus, [nodes[letter] for letter in phase]) for phase in present if phase in (phases or present)
        ]

    def _point(self, bus: str, nodes: Sequence[int]) -> Point:
        phase = "".join(_LETTERS.get(int(self.network.node_number[node]), "n") for node in nodes)
        base_v = float(self.network.base_v[nodes[0]])
        if len(nodes) == 1:
            return Point(bus, phase, nodes[0], self.neutrals.get(bus, GROUND), base_v)
        return Point(bus, phase, nodes[0], nodes[1], base_v * sqrt(3))

    @cached_property
    def everywhere(self) -> Points:
        """The points that voltage limits apply to."""
        return Points.of(point for bus in self.network.buses for point in self.points(bus))

    def ties(self) -> list[Switch]:
        """Every open switch that has a phase to close, and then each tie that is open at both ends of a dead span."""
        single = [self.switch(self._names[index]) for index in self._open_lines if self._conductors(index, False)]
        return [*single, *(self._across_span(self._name_of(chain), chain) for chain in self._spans.chains())]

    def _name_of(self, chain: Chain) -> str:
        lines = chain.lines if chain.lines[0] < chain.lines[-1] else chain.lines[::-1]
        return "+".join(self._names[index] for index in lines)

    def _conductors(self, index: int, every_phase: bool) -> list[int]:
        element = self.network.elements[index]
        moving = element.open_poles | every_phase | (not element.is_open)
        return [k for k in self._phase_conductors(element.closed_nodes) if moving[k]]

    def _phase_conductors(self, ends: Ints) -> list[int]:
        """The conductors that have a phase at both ends, in the phase order of the first."""
        usable = (ends != GROUND).all(axis=0) & self.network.is_phase[ends].all(axis=0) & (ends[0] != ends[1])
        return sorted(np.flatnonzero(usable).tolist(), key=lambda k: self.network.node_number[ends[0, k]])

    def switch(self, name: str, every_phase: bool = False) -> Switch:
        """A line as a switch. Of a line that is partly open only the open poles count, unless `every_phase`.

        Names joined by `+` are the open switches at the ends of a dead span, which move as one.
        """
        if name not in self.network.lines and "+" in name:
            return self._across_span(name, self._chain(name))
        index = self._line(name)
        moving = self._conductors(index, every_phase)
        if not moving:
            raise InputError(f"line '{name}' has no phase conductor to switch: only nodes 1, 2 and 3 count as phases")
        switch = self._between(name, index, self.network.elements[index].closed_nodes, moving)
        at_end = self.network.other_names.line_switches.get(name)
        return replace(switch, terminal=at_end.terminal) if at_end else switch

    def _line(self, name: str) -> int:
        others = self.network.other_names
        if (index := self.network.lines.get(others.line_of(name))) is None:
            known = [*self.network.lines, *others.line_switches, *others.switches]
            raise InputError(f"the feeder has no switch or line '{name}'{nearest(name, known)}")
        if name in others.line_switches and others.line_switches[name].closed and self.network.elements[index].is_open:
            raise InputError(f"'{name}' is closed, on a line that is open elsewhere; name '{self._names[index]}'")
        return index

    def _chain(self, name: str) -> Chain:
        lines = {self._line(part.strip().removeprefix("line.")) for part in name.split("+")}
        for chain in self._spans.chains(among=lines):
            if set(chain.lines) == lines:
                return chain
        raise InputError(
            f"'{name}' is not one tie: its switches must all be open, and in series, with only unloaded line between"
        )

    def _across_span(self, name: str, chain: Chain) -> Switch:
        switch = self._between(name, chain.metered, chain.ends, self._phase_conductors(chain.ends))
        others = tuple(index for index in chain.lines if index != chain.metered)
        return replace(switch, in_series=others, bus1_nodes=chain.ends[0])

    def _between(self, name: str, index: int, ends: Ints, moving: list[int]) -> Switch:
        """`ends` holds the node on each side that each conductor of the line leads to."""
        bus1, bus2 = (self.network.node_bus[node] for node in ends[:, moving[0]])
        by_letter = {_LETTERS[int(self.network.node_number[ends[0, k]])]: k for k in self._phase_conductors(ends)}
        groups = [[k] for k in moving]
        if len(by_letter) > 1 and not (self.is_grounded(bus1) and self.is_grounded(bus2)):
            pairs = [[by_letter[letter] for letter in pair] for pair in PAIRS if set(pair) <= by_letter.keys()]
            groups = [pair for pair in pairs if set(pair) & set(moving)]
        side1 = Points.of(self._point(bus1, ends[0, group].tolist()) for group in groups)
        side2 = Points.of(self._point(bus2, ends[1, group].tolist()) for group in groups)
        letters = tuple(letter for letter, k in by_letter.items() if k in moving)
        return Switch(name, index, bus1, bus2, side1, side2, np.array(moving), letters, self._neutral_pole(index))

    def _neutral_pole(self, index: int) -> int | None:
        for conductor, nodes in enumerate(self.network.elements[index].closed_nodes.T.tolist()):
            if any(node != GROUND and self.neutrals.get(self.network.node_bus[node]) == node for node in nodes):
                return conductor
        return None


def with_tie(network: Network, name: str, bus1: str, bus2: str, phases: str | None = None) -> Network:
    """The network with one more open switch, of a milliohm, on the given phases or on all that both buses have.

    It has a neutral pole too if both buses have a neutral conductor.
    """
    if network.other_names.line_of(network.other_names.switch(name)) in network.lines:
        raise InputError(f"the feeder already has a line '{name}'")
    if bus1 == bus2:
        raise InputError(f"both ends are on bus '{bus1}'")
    sites = Sites(network)
    first, second = sites.nodes(bus1), sites.nodes(bus2)
    common = [letter for letter in first if letter in second and letter in (phases or first)]
    if not common or set(phases or "") - set(common):
        raise InputError(f"buses '{bus1}' ({''.join(first)}) and '{bus2}' ({''.join(second)}) do not share the phases")
    nodes = np.array([[end[letter] for letter in common] for end in (first, second)])
    if bus1 in sites.neutrals and bus2 in sites.neutrals:
        nodes = np.column_stack([nodes, [sites.neutrals[bus1], sites.neutrals[bus2]]])
    bases_v = network.base_v[nodes[:, 0]]
    base_v = network.base_v
    if bases_v.min() == 1:  # no source reaches that side, so it has no base yet
        base_v = np.where(base_v == 1, bases_v.max(), base_v)
    y_s = np.kron([[1, -1], [-1, 1]], np.eye(nodes.shape[1], dtype=complex)) / _TIE_OHM
    tie = Element(
        f"line.{name}", nodes, y_s, np.ones(nodes.shape, bool), DEFAULT_RATING_A, rating_is_default=True
    ).switched(False)
    return replace(network, elements=(*network.elements, tie), base_v=base_v)
