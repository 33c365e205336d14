"""A unit that forms a grid: a voltage behind an impedance, like any other source, but with droop."""

from dataclasses import dataclass
from math import inf

from cosim_plant.arrays import Complexes, Ints
from cosim_plant.network.resources import Battery


@dataclass(frozen=True)
class FormingUnit:
    """Its impedance is an element of the network, and its Norton current is part of `Network.source_a`."""

    name: str
    element: int
    nodes: Ints  # one for each phase
    rating_kva: float  # over all phases
    output_kva: complex  # what it droops about: an element's output at the snapshot, if OpenDSS found a solution
    emf_v: Complexes  # its internal voltage on each phase, to ground, when it gives that
    most_kw: float = inf  # of a battery or an array that is smaller than its inverter
    droop_pct: float = 1.0  # of the frequency, for its rating in kW
    volt_droop_pct: float = 5.0  # of its internal voltage, for its rating in kvar
    der_rows: tuple[int, ...] = ()  # the points among a grid's DER whose sum is its dispatch
    battery: Battery | None = None  # only for a unit that a scenario places or names
