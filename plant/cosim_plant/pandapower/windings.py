"""How a transformer's windings are connected, and the zero-sequence admittance that follows."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim_plant.arrays import Complexes
from cosim_plant.errors import InputError
from cosim_plant.pandapower.draft import Draft
from cosim_plant.pandapower.tables import Row

_WINDING = r"(yn|zn|y|z|d)\d*"
_THREE_LIMB_CORE = 10.0  # its zero-sequence magnetising impedance, over the leakage impedance
_MAG0_WAS_A_RATIO = (
    "mag0_percent is read as a percentage of vk0, but this network is from a pandapower before 3.4, "
    "which took it as a plain ratio; multiply it by 100 to get that version's results"
)


class Winding(NamedTuple):
    connection: str  # "d", "y" or "z", with an "n" if the star point is earthed
    leakage_pu: complex  # its arm of the zero-sequence star
    earthing_pu: complex
    kv: float  # at its present tap
    shift_deg: float


def connections(draft: Draft, row: Row, shifts_deg: Sequence[float]) -> list[str]:
    """Each winding's, from the vector group. `shifts_deg` are the lower windings'."""
    if group := row.text("vector_group"):
        if not (match := re.fullmatch(_WINDING * (1 + len(shifts_deg)), group.lower())):
            raise InputError(f"{row.name} has vector_group='{group[:20]}'; it must be like Dyn, YNd5 or YNynd")
        return list(match.groups())
    is_odd = [round(shift_deg / 30) % 2 for shift_deg in shifts_deg]
    assumed = ["d", *["yn"] * len(is_odd)] if all(is_odd) else ["yn", *("zn" if odd else "yn" for odd in is_odd)]
    group = assumed[0].upper() + "".join(assumed[1:])
    draft.note(row, f"no vector_group is given, so the zero-sequence path of a solidly earthed {group} is assumed")
    return assumed


def zero_sequence_s(draft: Draft, row: Row, windings: Sequence[Winding], base_mva: float) -> Complexes:
    """Terminal × terminal. An earthed wye joins its terminal to the core, and a delta shorts the core to earth."""
    core = len(windings)
    leakage_pu = windings[0].leakage_pu + windings[1].leakage_pu
    y_pu = np.zeros((core + 1, core + 1), complex)
    y_pu[core, core] = _magnetising_pu(draft, row, windings, abs(leakage_pu))
    for at, winding in enumerate(windings):
        arm_pu = winding.leakage_pu or 1e-9
        if winding.connection == "yn":
            y_pu[np.ix_([at, core], [at, core])] += np.array([[1, -1], [-1, 1]]) / (arm_pu + 3 * winding.earthing_pu)
        elif winding.connection == "zn":  # the halves of each limb cancel, so nothing passes to the core
            y_pu[at, at] += 1 / (leakage_pu + 3 * winding.earthing_pu)
        elif winding.connection == "d":
            y_pu[core, core] += 1 / arm_pu
    ports_pu = y_pu[:core, :core] - np.outer(y_pu[:core, core], y_pu[core, :core]) / (y_pu[core, core] or 1)
    signed_kv = [-winding.kv if round(winding.shift_deg / 30) % 4 == 2 else winding.kv for winding in windings]
    return np.asarray(base_mva * ports_pu / np.outer(signed_kv, signed_kv))


def _magnetising_pu(draft: Draft, row: Row, windings: Sequence[Winding], leakage_pu: float) -> complex:
    """Its admittance. It matters only where one earthed wye has no other winding to balance its current."""
    angle = complex(row.number("mag0_rx", 0), 1)
    if row.number("mag0_percent", 0) > 0:
        if draft.tables.is_older_than(3, 4):
            draft.note(row, _MAG0_WAS_A_RATIO)
        return abs(angle) / (angle * leakage_pu * row.number("mag0_percent") / 100)
    balancing = [winding.connection for winding in windings if winding.connection in ("yn", "d")]
    if balancing != ["yn"]:
        return 0j
    draft.note(row, "no mag0_percent is given, so a zero-sequence magnetising impedance of 10 × vk0 is assumed")
    return abs(angle) / (angle * leakage_pu * _THREE_LIMB_CORE)
