"""A storage or PV system that forms a grid: a voltage behind an impedance, like any other source."""

from dataclasses import dataclass

from cosim_plant.arrays import Complexes, Ints


@dataclass(frozen=True)
class FormingUnit:
    """Its impedance is an element of the network, and its Norton current is part of `Network.source_a`."""

    name: str
    element: int
    nodes: Ints  # one for each phase
    rating_kva: float
    output_kva: complex  # at the snapshot, over all phases; zero if OpenDSS found no solution
    emf_v: Complexes  # its internal voltage on each phase, to ground
