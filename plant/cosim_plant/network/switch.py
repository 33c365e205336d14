"""A switch, its two sides, and the gap between them."""

from dataclasses import dataclass

import numpy as np

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.network.points import Points


@dataclass(frozen=True)
class Switch:
    """A line used as a switch. Its gap is side1 minus side2, and its current flows in at bus1.

    A tie that is open at both ends of a dead span is one switch too. Its lines move together, its sides are their outer
    ends, and `element` is the one that its current is read in.
    """

    name: str
    element: int
    bus1: str
    bus2: str
    side1: Points
    side2: Points
    conductors: Ints  # the line's conductors that move, in phase order
    current_phases: tuple[str, ...]
    neutral: int | None = None  # the line's neutral conductor, if it has one
    in_series: tuple[int, ...] = ()  # the other lines that move with it
    bus1_nodes: Ints | None = None  # with such lines: the node of bus1 that each of this line's conductors leads from
    terminal: int = 1  # the end of the line at which it opens

    @property
    def elements(self) -> tuple[int, ...]:
        return (self.element, *self.in_series)

    @property
    def level_mismatch(self) -> str | None:
        first_v, second_v = self.side1.base_v[0], self.side2.base_v[0]
        if abs(first_v / second_v - 1) <= 0.001:
            return None
        return f"the sides of '{self.name}' are at different levels: {first_v:.0f} V and {second_v:.0f} V"

    @property
    def phases(self) -> tuple[str, ...]:
        return tuple(point.phase for point in self.side1.each)


WRONG_PHASE_DEG = 25.0  # short of the 30° of a delta-wye transformer

WRONG_PHASE = "they are on different phases, or behind transformers of different connection, and no DER can mend that"

LIVE_PU, DEAD_PU = 0.8, 0.2  # as on a synchro-check relay


def gap(side1_pu: Complexes, side2_pu: Complexes) -> tuple[Floats, Floats]:
    """The differences in magnitude, in per unit, and in angle, in degrees."""
    return np.abs(side1_pu) - np.abs(side2_pu), np.angle(side1_pu * side2_pu.conj(), deg=True)


def wrapped_deg(angle_deg: Floats) -> Floats:
    """The same angles, from −180° up to 180°."""
    return (angle_deg + 180) % 360 - 180


def is_dead(side_pu: Complexes) -> bool:
    return bool(np.abs(side_pu).max() < DEAD_PU)
