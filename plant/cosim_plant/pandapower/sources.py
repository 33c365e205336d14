"""External grids and slack generators."""

import cmath
from dataclasses import replace
from math import radians

import numpy as np

from cosim_plant.arrays import Complexes
from cosim_plant.errors import InputError
from cosim_plant.pandapower.draft import EARTH, POSITIVE, Bus, Draft, closed_element, in_phases, pi_section
from cosim_plant.pandapower.tables import Row

_VOLTAGE_FACTOR = 1.1  # IEC 60909's c, with which pandapower turns a fault level into an impedance
_USUAL_R_OVER_X = 0.1


def add_sources(draft: Draft) -> list[tuple[Bus, Complexes]]:
    """Returns each one's bus and Norton currents."""
    rows = [*draft.working("ext_grid"), *(row for row in draft.working("gen") if row.flag("slack"))]
    if not rows:
        raise InputError("nothing is energised: the network has no ext_grid or slack gen in service")
    return [_add_source(draft, row) for row in rows]


def _add_source(draft: Draft, row: Row) -> tuple[Bus, Complexes]:
    """As in pandapower, it holds its bus's positive-sequence voltage. Only unbalance and faults meet its impedance."""
    bus = draft.bus(row)
    positive_ohm, zero_ohm = _impedances_ohm(draft, row, bus)
    held_s, positive_s, zero_s = (pi_section(1 / z_ohm) for z_ohm in (bus.ideal_ohm, positive_ohm, zero_ohm))
    element = closed_element(f"vsource.{row.name}", [bus.nodes, EARTH], in_phases(zero_s, held_s, positive_s))
    draft.add(replace(element, short_circuit_y_s=in_phases(zero_s, positive_s)))
    emf_v = cmath.rect(row.positive("vm_pu", 1) * bus.phase_v, radians(row.number("va_degree", 0)))
    return bus, np.asarray(emf_v * POSITIVE / bus.ideal_ohm)


def _impedances_ohm(draft: Draft, row: Row, bus: Bus) -> tuple[complex, complex]:
    """In the positive sequence and in the zero sequence."""
    if row.rating("s_sc_max_mva") == np.inf:
        draft.note(row, "with no s_sc_max_mva it is an infinite, solidly earthed bus, so fault levels are upper bounds")
        return bus.ideal_ohm, bus.ideal_ohm
    angle = complex(row.number("rx_max", _USUAL_R_OVER_X), 1)
    positive_ohm = _VOLTAGE_FACTOR * bus.kv**2 / row.positive("s_sc_max_mva") * angle / abs(angle)
    if not row.has("x0x_max", "r0x0_max"):
        draft.note(row, "no zero-sequence impedance is given, so the positive-sequence one is assumed")
        return positive_ohm, positive_ohm
    return positive_ohm, row.positive("x0x_max") * positive_ohm.imag * complex(row.number("r0x0_max"), 1)
