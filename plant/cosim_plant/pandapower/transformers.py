"""Transformers of two and three windings, by the T model that `runpp` uses."""

import cmath
from collections.abc import Sequence
from dataclasses import replace
from math import copysign, radians, sqrt

import numpy as np

from cosim_plant.arrays import Complexes
from cosim_plant.errors import InputError
from cosim_plant.network.element import TransformerRating
from cosim_plant.pandapower.draft import Draft, closed_element, in_phases
from cosim_plant.pandapower.switches import Switches
from cosim_plant.pandapower.tables import Row
from cosim_plant.pandapower.taps import Taps
from cosim_plant.pandapower.windings import Winding, connections, zero_sequence_s

_TWO, _THREE = ("hv", "lv"), ("hv", "mv", "lv")
_SAME_IN_ZERO = "no zero-sequence impedance is given, so the positive-sequence one is assumed"


def add_transformers(draft: Draft, switches: Switches) -> None:
    for table, sides, add in (("trafo", _TWO, _add_two_winding), ("trafo3w", _THREE, _add_three_winding)):
        taps = Taps(draft, table)
        for row in draft.working(table, *(f"{side}_bus" for side in sides)):
            row = taps.at_position(row)
            add(draft, switches, row, taps.ratios(row, sides))


def _add_two_winding(draft: Draft, switches: Switches, row: Row, ratios: dict[str, complex]) -> None:
    base_mva = row.positive("sn_mva") * row.positive("parallel", 1)
    shift_deg = row.number("shift_degree", 0)
    leakage_pu = _leakage_pu(row, "vk_percent", "vkr_percent")
    high_pu = complex(
        leakage_pu.real * row.number("leakage_resistance_ratio_hv", 0.5),
        leakage_pu.imag * row.number("leakage_reactance_ratio_hv", 0.5),
    )
    y_pu = _t_section(high_pu, leakage_pu - high_pu, _magnetising_pu(row, row.positive("sn_mva")))
    turns_kv = np.array([row.positive(f"vn_{side}_kv") * ratios[side] for side in _TWO]) * _lagging([0, shift_deg])

    zero_pu = leakage_pu
    if row.number("vk0_percent", 0):
        zero_pu = _leakage_pu(row, "vk0_percent", "vkr0_percent" if row.number("vkr0_percent", 0) else "vkr_percent")
    else:
        draft.note(row, _SAME_IN_ZERO)
    share = row.number("si0_hv_partial", 0.5)
    windings = _windings(draft, row, [share * zero_pu, (1 - share) * zero_pu], turns_kv, [shift_deg], base_mva)
    y_s = in_phases(
        zero_sequence_s(draft, row, windings, base_mva),
        _in_siemens(y_pu, turns_kv, base_mva),
        _in_siemens(y_pu, turns_kv.conj(), base_mva),
    )
    _add(draft, switches, row, _TWO, y_s, [base_mva * row.positive("df", 1)] * 2)


def _add_three_winding(draft: Draft, switches: Switches, row: Row, ratios: dict[str, complex]) -> None:
    """Three two-winding transformers that meet at a star point, which is then eliminated."""
    ratings_mva = [row.positive(f"sn_{side}_mva") for side in _THREE]
    base_mva, shifts_deg = ratings_mva[0], [row.number(f"shift_{side}_degree", 0) for side in _THREE[1:]]
    arms_pu = _star_pu(row, "", ratings_mva)
    rated_kv = np.array([row.positive(f"vn_{side}_kv") for side in _THREE]) * _lagging([0, *shifts_deg])
    turns = np.array([ratios[side] for side in _THREE])
    # Each arm's turns at its terminal, and at the star point.
    arm_turns = np.column_stack([rated_kv, 1 / turns] if row.flag("tap_at_star_point") else [rated_kv * turns, [1] * 3])
    loss_side = row.text("loss_side") or "hv"

    def ports_s(turns_kv: Complexes) -> Complexes:
        y_s = np.zeros((4, 4), complex)
        for at, side in enumerate(_THREE):
            shunt_pu = _magnetising_pu(row, ratings_mva[at]) * ratings_mva[at] / base_mva * (side == loss_side)
            arm_pu = _t_section(arms_pu[at] / 2, arms_pu[at] / 2, shunt_pu)
            y_s[np.ix_([at, 3], [at, 3])] += _in_siemens(arm_pu, turns_kv[at], base_mva)
        return np.asarray(y_s[:3, :3] - np.outer(y_s[:3, 3], y_s[3, :3]) / y_s[3, 3])

    has_zero = all(row.number(f"vk0_{side}_percent", 0) for side in _THREE)
    if not has_zero:
        draft.note(row, _SAME_IN_ZERO)
    zero_pu = _star_pu(row, "0", ratings_mva) if has_zero else arms_pu
    windings = _windings(draft, row, zero_pu, rated_kv * turns, shifts_deg, base_mva)
    y_s = in_phases(zero_sequence_s(draft, row, windings, base_mva), ports_s(arm_turns), ports_s(arm_turns.conj()))
    _add(draft, switches, row, _THREE, y_s, ratings_mva)


def _add(
    draft: Draft, switches: Switches, row: Row, sides: Sequence[str], y_s: Complexes, ratings_mva: Sequence[float]
) -> None:
    buses = [draft.bus(row, f"{side}_bus") for side in sides]
    terminals = [switches.behind(switches.on(row, buses), row, bus).nodes for bus in buses]
    rated_kv = np.array([row.positive(f"vn_{side}_kv") for side in sides])
    rated_a = 1000 * np.array(ratings_mva) / (sqrt(3) * rated_kv)
    rating = TransformerRating(1000 * ratings_mva[0], np.repeat(rated_a[:, None], 3, axis=1))
    draft.add(replace(closed_element(f"transformer.{row.name}", terminals, y_s), transformer_rating=rating))


def _windings(
    draft: Draft, row: Row, arms_pu: Sequence[complex], turns_kv: Complexes, shifts_deg: Sequence[float], mva: float
) -> list[Winding]:
    """`rn_ohm` and `xn_ohm` are in the first star point that is earthed."""
    earthing_ohm = complex(row.number("rn_ohm", 0), row.number("xn_ohm", 0))
    windings = []
    for at, connection in enumerate(connections(draft, row, shifts_deg)):
        kv = float(abs(turns_kv[at]))
        windings.append(Winding(connection, arms_pu[at], earthing_ohm * mva / kv**2, kv, [0, *shifts_deg][at]))
        earthing_ohm *= not connection.endswith("n")
    return windings


def _leakage_pu(row: Row, size_column: str, real_column: str) -> complex:
    size_pu, r_pu = row.number(size_column) / 100, row.number(real_column, 0) / 100
    if not abs(size_pu) > 1e-12 or abs(r_pu) > abs(size_pu):
        raise InputError(f"{row.name} needs a {size_column} above zero, and no less than its {real_column}")
    return complex(r_pu, copysign(sqrt(size_pu**2 - r_pu**2), size_pu))


def _star_pu(row: Row, sequence: str, ratings_mva: Sequence[float]) -> list[complex]:
    """The arms, on the first winding's rating. Each vk is from its winding to the next, on the smaller of the two."""
    high_middle, middle_low, low_high = (
        _leakage_pu(row, f"vk{sequence}_{side}_percent", f"vkr{sequence}_{side}_percent")
        * ratings_mva[0]
        / min(ratings_mva[at], ratings_mva[(at + 1) % 3])
        for at, side in enumerate(_THREE)
    )
    half_sum = (high_middle + middle_low + low_high) / 2
    return [half_sum - opposite or 1e-9 for opposite in (middle_low, low_high, high_middle)]


def _magnetising_pu(row: Row, rated_mva: float) -> complex:
    loss_pu, size_pu = row.number("pfe_kw", 0) / 1000 / rated_mva, row.number("i0_percent", 0) / 100
    return complex(loss_pu, -sqrt(max(0.0, size_pu**2 - loss_pu**2)))


def _t_section(first_pu: complex, second_pu: complex, shunt_pu: complex) -> Complexes:
    """The admittance matrix of two impedances in series, with an admittance to earth between them."""
    through_pu = first_pu + second_pu + first_pu * second_pu * shunt_pu
    return np.asarray(np.array([[1 + second_pu * shunt_pu, -1], [-1, 1 + first_pu * shunt_pu]]) / through_pu)


def _lagging(shifts_deg: Sequence[float]) -> Complexes:
    return np.array([cmath.rect(1, -radians(shift_deg)) for shift_deg in shifts_deg])


def _in_siemens(y_pu: Complexes, turns_kv: Complexes, base_mva: float) -> Complexes:
    """`turns_kv` is each terminal's voltage at no load, as a phasor. In the negative sequence it is the conjugate."""
    return np.asarray(base_mva * y_pu / np.outer(turns_kv.conj(), turns_kv))
