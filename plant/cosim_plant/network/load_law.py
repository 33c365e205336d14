"""The law of a load: its current at a voltage, in each of four regions."""

import numpy as np

from cosim_plant.arrays import Complexes, Floats, Ints

LOW, SAGGING, NORMAL, HIGH = range(4)  # the regions of a load's law

_NUDGES = np.array([[1], [1 + 1e-6], [1 - 1e-6]])


def regions_at(breakpoints: Floats, v_pu: Floats) -> Ints:
    _, low_pu, min_pu, max_pu, *_ = breakpoints.T
    return np.where(v_pu <= low_pu, LOW, np.where(v_pu <= min_pu, SAGGING, np.where(v_pu <= max_pu, NORMAL, HIGH)))


def admittance(breakpoints: Floats, terms: Complexes, regions: Ints, v_pu: Floats, scale: Complexes) -> Complexes:
    """Each load's current over its voltage. The real part of `scale` multiplies P, and the imaginary part Q."""
    base_v, _, _, _, cutoff_pu, p_exponent, q_exponent = breakpoints.T
    k0, k1, k2 = terms[np.arange(len(terms)), regions].T
    inverse = 1 / np.maximum(v_pu, 1e-9)
    p, q = k0.real, k0.imag
    if p_exponent.any() or q_exponent.any():
        p, q = p * inverse**-p_exponent, q * inverse**-q_exponent
    p, q = (p * inverse + k1.real) * inverse + k2.real, (q * inverse + k1.imag) * inverse + k2.imag
    weight = 1 / (base_v * base_v)
    if (fades := (cutoff_pu > 0) & (regions != LOW)).any():
        weight = np.where(fades, weight * 0.5 * (1 + np.tanh(500 * (v_pu - cutoff_pu))), weight)
    return np.asarray(p * scale.real * weight - 1j * (q * scale.imag * weight))


@np.errstate(all="ignore")  # an iteration that diverges is told by its result
def linearise(
    breakpoints: Floats, terms: Complexes, scale: Complexes, volts: Complexes, regions: Ints, keep_regions: bool
) -> Complexes:
    """See `LoadTable.linearise`. Notes each load's region in `regions`, unless told to keep to those."""
    v_pu = np.abs(volts) / breakpoints[:, 0]
    if not keep_regions:
        regions[:] = regions_at(breakpoints, v_pu)
    y, above, below = admittance(breakpoints, terms, regions, v_pu * _NUDGES, scale)
    half_slope = (above - below) * 0.25e6  # |u|/2 · dy/d|u|
    conjugate_slope = np.where(v_pu > 1e-9, half_slope * volts / volts.conj(), 0)
    return np.column_stack([volts, y * volts, y + half_slope, conjugate_slope])
