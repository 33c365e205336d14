"""Everything that draws or gives power, as a table of loads between two nodes, with one law for all.

With `v` the load's voltage in per unit, the power drawn is `k0 + k1·v + k2·v²`, with one set of terms for each of four
regions: below vlow, up to vmin, up to vmax, and above. `load_law.admittance` evaluates it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from cosim_plant.arrays import Bools, Complexes, Floats, Ints
from cosim_plant.network.load_law import HIGH, LOW, NORMAL, SAGGING, linearise


class Breakpoints(NamedTuple):
    """Where a load's regions meet, and what else shapes its law."""

    base_v: float
    low_pu: float
    min_pu: float
    max_pu: float
    cutoff_pu: float = 0.0  # a ZIP load fades out below this
    p_exponent: float = 0.0  # in the normal region k0 is multiplied by v to these powers
    q_exponent: float = 0.0


class LoadPhase(NamedTuple):
    """One phase of a load, generator or inverter."""

    name: str
    plus: int
    minus: int
    breakpoints: Breakpoints
    terms_va: Complexes
    varies: bool = False


@dataclass(frozen=True)
class LoadTable:
    """A table of `LoadPhase`es."""

    names: tuple[str, ...]
    plus: Ints
    minus: Ints
    breakpoints: Floats  # load × Breakpoints
    terms_va: Complexes  # load × region × power of v
    varies: Bools  # scales, wanders and steps

    @classmethod
    def of(cls, rows: Sequence[LoadPhase]) -> Self:
        return cls(
            tuple(row.name for row in rows),
            np.array([row.plus for row in rows], dtype=np.int64),
            np.array([row.minus for row in rows], dtype=np.int64),
            np.array([row.breakpoints for row in rows], dtype=float).reshape(-1, len(Breakpoints._fields)),
            np.array([row.terms_va for row in rows], dtype=complex).reshape(-1, 4, 3),
            np.array([row.varies for row in rows], dtype=bool),
        )

    def __len__(self) -> int:
        return len(self.names)

    def __add__(self, other: Self) -> Self:
        columns = (np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)[1:])
        return type(self)(self.names + other.names, *columns)

    def across(self, volts: Complexes) -> Complexes:
        return volts[self.plus] - volts[self.minus]

    def add_to_nodes(self, node_a: Complexes, load_a: Complexes) -> Complexes:
        """The currents that leave each node, with the loads' added."""
        total_a = node_a.copy()
        np.add.at(total_a, self.plus, load_a)
        np.subtract.at(total_a, self.minus, load_a)
        return total_a

    def linearise(
        self, volts: Complexes, scale: Complexes | None = None, regions: Ints | None = None, keep_regions: bool = False
    ) -> Complexes:
        """A row for each load: its voltage u, its current i, and the slopes in `di = a·du + b·conj(du)`."""
        scale = np.full(len(self), 1 + 1j) if scale is None else scale
        regions = np.zeros(len(self), np.int64) if regions is None else regions
        return linearise(self.breakpoints, self.terms_va, scale, self.across(volts), regions, keep_regions)

    @cached_property
    def rows_of(self) -> dict[str, list[int]]:
        """The phases of each element."""
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(self.names):
            rows.setdefault(name, []).append(row)
        return rows

    @property
    def base_v(self) -> Floats:
        return self.breakpoints[:, 0]

    @property
    def nominal_va(self) -> Complexes:
        return np.asarray(self.terms_va[:, NORMAL].sum(axis=1))


def load_terms(
    model: int, power_va: complex, fixed_var: float, breakpoints: Breakpoints, zipv: Sequence[float]
) -> Complexes:
    """The terms of OpenDSS load model 1 to 8. Models 6 and 7 use `fixed_var`, which no multiplier has scaled."""
    impedance = np.tile([0.0, 0.0, 1.0], (4, 1))
    current, power = _held(1, breakpoints), _held(0, breakpoints)
    if model == 8:
        p, q = (z * impedance + i * current + s * power for z, i, s in (zipv[:3], zipv[3:6]))
        p[LOW] = q[LOW] = impedance[LOW]
    else:
        p = {2: impedance, 5: current}.get(model, power)
        q = p.copy()
    if model == 3:
        q[NORMAL] = impedance[NORMAL]
    terms = power_va.real * p + 1j * power_va.imag * q
    if model in (6, 7):
        q = impedance.copy()
        if model == 6:
            q[NORMAL] = power[NORMAL]
        terms[SAGGING:] = (power_va.real * constant_power(breakpoints) + 1j * fixed_var * q)[SAGGING:]
    return np.asarray(terms)


def constant_power(breakpoints: Breakpoints) -> Floats:
    """Unit power from vmin to vmax, and a constant impedance that meets it on either side."""
    below = [0.0, 0.0, breakpoints.min_pu**-2 if breakpoints.min_pu else 0.0]
    return np.array([below, below, [1.0, 0.0, 0.0], [0.0, 0.0, breakpoints.max_pu**-2 if breakpoints.max_pu else 1.0]])


def _held(exponent: int, breakpoints: Breakpoints) -> Floats:
    """Power as `v**exponent`. From vmin down to vlow the current runs straight to the nominal impedance's."""
    terms = np.zeros((4, 3))
    terms[LOW, 2] = terms[NORMAL, exponent] = 1.0
    terms[HIGH, 2] = breakpoints.max_pu ** (exponent - 2) if breakpoints.max_pu else 1.0
    if breakpoints.min_pu > breakpoints.low_pu >= 0:
        slope = (breakpoints.min_pu ** (exponent - 1) - breakpoints.low_pu) / (breakpoints.min_pu - breakpoints.low_pu)
        terms[SAGGING, 1:] = breakpoints.low_pu * (1 - slope), slope
    return terms
