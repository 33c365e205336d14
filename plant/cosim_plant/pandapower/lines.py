"""Lines, and the per-unit branches that pandapower calls impedances."""

from collections.abc import Sequence
from dataclasses import replace
from math import pi

import numpy as np

from cosim_plant.arrays import Complexes
from cosim_plant.errors import InputError
from cosim_plant.network.names import LineSwitch
from cosim_plant.pandapower.draft import Bus, Draft, closed_element, in_phases, pi_section
from cosim_plant.pandapower.switches import Switches, is_closed
from cosim_plant.pandapower.tables import Row

_ZERO_OVER_POSITIVE = 3.0  # usual for overhead lines, and within the range of cables


def add_lines(draft: Draft, switches: Switches) -> None:
    for row in draft.tables["line"]:
        ends = [draft.bus(row, "from_bus"), draft.bus(row, "to_bus")]
        if any(bus.in_service for bus in ends):
            _add_line(draft, switches, row, ends)


def _add_line(draft: Draft, switches: Switches, row: Row, ends: Sequence[Bus]) -> None:
    """A switch opens the line's own terminal. Only where the line is open in two places is each an element itself."""
    own = [switch for switch in switches.on(row, ends) if draft.bus(switch).in_service]
    opened = [switch for switch in own if not is_closed(switch)]
    apart = opened if len(opened) + (not row.in_service) > 1 else []
    terminals = [
        switches.behind(apart, row, bus) if bus.in_service else draft.add_bus(f"{row.name}_at_{bus.name}", bus.kv)
        for bus in ends
    ]
    if abs(ends[0].kv / ends[1].kv - 1) > 1e-9:
        draft.note(row, "the ends have different vn_kv; they are joined volt for volt, and in runpp pu for pu")
    element = closed_element(f"line.{row.name}", [bus.nodes for bus in terminals], _admittance_s(draft, row, ends[0]))
    element.closed[:] = row.in_service
    rating_ka = row.rating("max_i_ka") * row.positive("df", 1) * row.positive("parallel", 1)
    for switch in own:
        if switch not in apart:
            terminal = [bus.name for bus in ends].index(draft.bus(switch).name)
            element.closed[terminal] &= is_closed(switch)
            draft.line_switches[switch.name] = LineSwitch(row.name, terminal, is_closed(switch))
            rating_ka = min(rating_ka, switch.rating("in_ka"))
    draft.add(replace(element, rating_a=1000 * rating_ka))


def _admittance_s(draft: Draft, row: Row, bus: Bus) -> Complexes:
    length_km, parallel = row.number("length_km"), row.positive("parallel", 1)
    if length_km < 0:
        raise InputError(f"{row.name} has length_km={length_km:g}; it must not be below zero")

    def section(ohm_per_km: complex, g_us_per_km: float, c_nf_per_km: float) -> Complexes:
        z_ohm = ohm_per_km * length_km / parallel
        shunt_s_per_km = complex(1e-6 * g_us_per_km, 2e-9 * pi * draft.frequency_hz * c_nf_per_km)
        series_s = 1 / (z_ohm if abs(z_ohm) > bus.ideal_ohm else bus.ideal_ohm)
        return pi_section(series_s, shunt_s_per_km * length_km * parallel)

    positive_ohm = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km"))
    zero_ohm = complex(row.number("r0_ohm_per_km", 0), row.number("x0_ohm_per_km", 0))
    c_nf = row.number("c_nf_per_km", 0)
    if not (zero_ohm and row.has("r0_ohm_per_km", "x0_ohm_per_km")):
        zero_ohm = _ZERO_OVER_POSITIVE * positive_ohm
        draft.note(row, "no zero-sequence impedance is given, so three times the positive-sequence one is assumed")
    if c_nf and row.has("r0_ohm_per_km") and not row.has("c0_nf_per_km"):
        draft.note(row, "no zero-sequence capacitance is given, so the positive-sequence one is assumed")
    return in_phases(
        section(zero_ohm, row.number("g0_us_per_km", 0), row.number("c0_nf_per_km", c_nf)),
        section(positive_ohm, row.number("g_us_per_km", 0), c_nf),
    )


def add_impedances(draft: Draft) -> None:
    for row in draft.working("impedance", "from_bus", "to_bus"):
        first, second = draft.bus(row, "from_bus"), draft.bus(row, "to_bus")
        has_zero = row.has("rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu")
        if not has_zero:
            draft.note(row, "no zero-sequence impedance is given, so the positive-sequence one is assumed")
        per_unit_s = row.positive("sn_mva") / np.outer([first.kv, second.kv], [first.kv, second.kv])
        y_s = in_phases(_two_port_pu(row, "0" * has_zero) * per_unit_s, _two_port_pu(row, "") * per_unit_s)
        kind = "reactor" if first.kv == second.kv else "transformer"
        draft.add(closed_element(f"{kind}.{row.name}", [first.nodes, second.nodes], y_s))


def _two_port_pu(row: Row, sequence: str) -> Complexes:
    """It may have one impedance in each direction."""
    forward_pu, backward_pu = (
        complex(row.number(f"r{way}{sequence}_pu"), row.number(f"x{way}{sequence}_pu")) for way in ("ft", "tf")
    )
    if not forward_pu or not backward_pu:
        raise InputError(f"{row.name} has no impedance; use a switch between its buses instead")
    shunts_pu = [complex(row.number(f"g{end}{sequence}_pu", 0), row.number(f"b{end}{sequence}_pu", 0)) for end in "ft"]
    series_pu = np.array([[1 / forward_pu, -1 / forward_pu], [-1 / backward_pu, 1 / backward_pu]])
    return np.asarray(series_pu + np.diag(shunts_pu))
