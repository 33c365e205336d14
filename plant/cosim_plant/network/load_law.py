"""The compiled law of a load: its current at a voltage, in each of four regions."""

import math

import numpy as np

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.jit import compiled, inlined

LOW, SAGGING, NORMAL, HIGH = range(4)  # the regions of a load's law

Law = tuple[Floats, Complexes]  # LoadTable.breakpoints, LoadTable.terms_va


@inlined
def region_at(breakpoints: Floats, k: int, v_pu: float) -> int:
    if v_pu <= breakpoints[k, 1]:
        return LOW
    if v_pu <= breakpoints[k, 2]:
        return SAGGING
    return NORMAL if v_pu <= breakpoints[k, 3] else HIGH


@inlined
def admittance(breakpoints: Floats, terms: Complexes, k: int, region: int, v_pu: float, scale: complex) -> complex:
    """LoadPhase k's current over its voltage. The real part of `scale` multiplies P, and the imaginary part Q."""
    inverse = 1.0 / max(v_pu, 1e-9)
    p, q = terms[k, region, 0].real, terms[k, region, 0].imag
    if breakpoints[k, 5] != 0.0 or breakpoints[k, 6] != 0.0:
        logarithm = -math.log(inverse)
        p, q = p * math.exp(breakpoints[k, 5] * logarithm), q * math.exp(breakpoints[k, 6] * logarithm)
    p = (p * inverse + terms[k, region, 1].real) * inverse + terms[k, region, 2].real
    q = (q * inverse + terms[k, region, 1].imag) * inverse + terms[k, region, 2].imag
    weight = 1.0 / (breakpoints[k, 0] * breakpoints[k, 0])
    if breakpoints[k, 4] > 0.0 and region != LOW:
        weight *= 0.5 * (1.0 + math.tanh(500.0 * (v_pu - breakpoints[k, 4])))
    return complex(p * scale.real * weight, -q * scale.imag * weight)


@compiled
def linearise(law: Law, scale: Complexes, volts: Complexes, regions: Ints, keep_regions: bool) -> Complexes:
    """See `LoadTable.linearise`. Notes each load's region in `regions`, unless told to keep to those."""
    breakpoints, terms = law
    out = np.empty((len(volts), 4), np.complex128)
    for k in range(len(volts)):
        u = volts[k]
        v_pu = abs(u) / breakpoints[k, 0]
        if not keep_regions:
            regions[k] = region_at(breakpoints, k, v_pu)
        y = admittance(breakpoints, terms, k, regions[k], v_pu, scale[k])
        above = admittance(breakpoints, terms, k, regions[k], v_pu * (1 + 1e-6), scale[k])
        below = admittance(breakpoints, terms, k, regions[k], v_pu * (1 - 1e-6), scale[k])
        half_slope = (above - below) * 0.25e6  # |u|/2 · dy/d|u|
        out[k, 0], out[k, 1], out[k, 2] = u, y * u, y + half_slope
        out[k, 3] = half_slope * u / u.conjugate() if v_pu > 1e-9 else 0j
    return out
