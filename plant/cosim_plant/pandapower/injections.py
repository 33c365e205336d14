"""Everything on one bus that draws or gives power: loads, generators, storage, motors, wards and shunts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from cosim_plant.arrays import Bools, Floats
from cosim_plant.errors import InputError
from cosim_plant.network.element import GROUND
from cosim_plant.network.load_law import HIGH, NORMAL
from cosim_plant.network.loads import Breakpoints, LoadPhase
from cosim_plant.pandapower.draft import EARTH, Bus, Draft, closed_element, in_phases, pi_section
from cosim_plant.pandapower.tables import Row

LOWEST_PU = 0.5  # below this a load is an impedance, so that a dead one draws nothing

_CONSTANT = (1.0, 0.0, 0.0)


class Injection(NamedTuple):
    name: str
    row: Row
    bus: Bus
    drawn_mva: Sequence[complex]  # by phase
    shares: tuple[Sequence[float], Sequence[float]] = (_CONSTANT, _CONSTANT)  # of P and Q: constant power, I and Z
    held_pu: float | None = None  # the voltage that its vars keep

    def phases(self, grounded: Bools) -> Iterator[LoadPhase]:
        """In delta where the bus has no path to earth."""
        is_delta = self.row.text("type") == "delta" or not grounded[self.bus.nodes].all()
        breakpoints = Breakpoints(self.bus.phase_v * (sqrt(3) if is_delta else 1), 0.0, LOWEST_PU, inf)
        p_terms, q_terms = map(_terms, self.shares)
        for phase, power_mva in enumerate(self.drawn_mva):
            if power_mva or not self.row.table.startswith("asymmetric"):
                minus = self.bus.nodes[(phase + 1) % 3] if is_delta else GROUND
                terms_va = 1e6 * np.asarray(power_mva.real * p_terms + 1j * power_mva.imag * q_terms, complex)
                varies = self.name.startswith("load.")
                yield LoadPhase(self.name, self.bus.nodes[phase], minus, breakpoints, terms_va, varies)


def _terms(shares: Sequence[float]) -> Floats:
    terms = np.zeros((4, 3))
    terms[NORMAL] = terms[HIGH] = shares
    terms[:NORMAL, 2] = shares[0] / LOWEST_PU**2 + shares[1] / LOWEST_PU + shares[2]
    return terms


def injections(draft: Draft) -> list[Injection]:
    found = [*_balanced(draft), *_unbalanced(draft), *_regulating(draft)]
    laws = defaultdict(set)
    for each in found:
        laws[each.bus.name].add(each.shares)
    for each in found:
        if len(laws[each.bus.name]) > 1 and each.shares != (_CONSTANT, _CONSTANT):
            draft.note(
                each.row, "its voltage dependence is its own here; runpp averages it over all that is on its bus"
            )
    return found


def _three(draft: Draft, kind: str, row: Row, drawn_mva: complex) -> Injection:
    return Injection(f"{kind}.{row.name}", row, draft.bus(row), [drawn_mva / 3] * 3)


def _scaled_mva(row: Row, p_column: str = "p_mw", q_column: str = "q_mvar") -> complex:
    return complex(row.number(p_column), row.number(q_column, 0)) * row.number("scaling", 1)


def _balanced(draft: Draft) -> Iterator[Injection]:
    for row in draft.working("load"):
        yield _three(draft, "load", row, _scaled_mva(row))._replace(shares=(_shares(row, "p"), _shares(row, "q")))
    for row in draft.working("sgen"):
        yield _three(draft, "generator", row, -_scaled_mva(row))
    for row in draft.working("storage"):
        yield _three(draft, "storage", row, _scaled_mva(row))
    for row in draft.working("motor"):
        yield _three(draft, "load", row, _motor_mva(row))
    for row in (*draft.working("ward"), *draft.working("xward")):
        yield _three(draft, "ward", row, complex(row.number("ps_mw", 0), row.number("qs_mvar", 0)))


def _shares(row: Row, power: str) -> tuple[float, float, float]:
    """pandapower 2 has one pair of shares for both P and Q."""
    current, impedance = (
        row.number(f"const_{law}_{power}_percent", row.number(f"const_{law}_percent", 0)) / 100 for law in "iz"
    )
    return 1 - current - impedance, current, impedance


def _motor_mva(row: Row) -> complex:
    shaft_mw = row.number("pn_mech_mw") * row.number("loading_percent", 100) / 100 * row.number("scaling", 1)
    drawn_mw, factor = shaft_mw * 100 / row.positive("efficiency_percent", 100), row.positive("cos_phi")
    if factor > 1:
        raise InputError(f"{row.name} has cos_phi={factor:g}; it cannot be above 1")
    return complex(drawn_mw, abs(drawn_mw) * sqrt(1 / factor**2 - 1))


def _unbalanced(draft: Draft) -> Iterator[Injection]:
    for table, kind, sign in (("asymmetric_load", "load", 1), ("asymmetric_sgen", "generator", -1)):
        for row in draft.working(table):
            drawn_mva = [sign * _scaled_mva(row, f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"]
            yield Injection(f"{kind}.{row.name}", row, draft.bus(row), drawn_mva)


def _regulating(draft: Draft) -> Iterator[Injection]:
    """Each has 1 Mvar, to be scaled to what holds its voltage. An extended ward's stands behind its impedance."""
    for row in draft.working("gen"):
        if not row.flag("slack"):
            drawn_mva = complex(-row.number("p_mw") * row.number("scaling", 1), 1)
            yield _three(draft, "generator", row, drawn_mva)._replace(held_pu=row.positive("vm_pu", 1))
    for row in draft.working("xward"):
        bus = draft.bus(row)
        inside = draft.add_bus(f"inside_{row.name}", bus.kv)
        y_s = pi_section(1 / (complex(row.number("r_ohm"), row.number("x_ohm")) or bus.ideal_ohm))
        draft.add(closed_element(f"reactor.{row.name}", [bus.nodes, inside.nodes], in_phases(y_s, y_s)))
        yield Injection(f"generator.{row.name}", row, inside, [1j / 3] * 3, held_pu=row.positive("vm_pu", 1))


def add_shunts(draft: Draft) -> None:
    for row in draft.working("shunt"):
        step = row.number("step", 1)
        drawn_mva = step * complex(row.number("p_mw", 0), row.number("q_mvar"))
        if row.flag("step_dependency_table"):
            entry = draft.tables.characteristic(row, "shunt_characteristic_table", step)
            drawn_mva = complex(entry.number("p_mw", 0), entry.number("q_mvar", 0))
        _add_shunt(draft, row, drawn_mva, row.positive("vn_kv", draft.bus(row).kv))
    for row in (*draft.working("ward"), *draft.working("xward")):
        _add_shunt(draft, row, complex(row.number("pz_mw", 0), row.number("qz_mvar", 0)), draft.bus(row).kv)


def _add_shunt(draft: Draft, row: Row, drawn_mva: complex, rated_kv: float) -> None:
    draft.note(row, "its star point is assumed not to be earthed, so it has no zero-sequence path")
    y_s = in_phases(pi_section(0j), pi_section(drawn_mva.conjugate() / rated_kv**2))
    kind = "capacitor" if drawn_mva.imag <= 0 else "shunt"
    draft.add(closed_element(f"{kind}.{row.name}", [draft.bus(row).nodes, EARTH], y_s))
