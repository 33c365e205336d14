"""`load_law.admittance` in lanes, which hold eight cases of one load, or eight loads of one case."""

import math

import numpy as np

from cosim_plant.arrays import Complexes, Floats
from cosim_plant.jit import inlined, nested
from cosim_plant.network.load_law import HIGH, LOW, NORMAL, SAGGING
from cosim_plant.network.loads import LoadTable
from cosim_plant.solver.lanes import WIDTH, Lanes, all_of, every, exp, get, log, sqrt, where

# The columns of a table. The edges of the regions are in volts squared. From ANCHOR_V on, each takes two: Re and Im.
BASE_V, PER_BASE_V2, LOW_V2, MIN_V2, MAX_V2, HAS_EXPONENT, P_EXPONENT, Q_EXPONENT, CUTOFF_PU = range(9)
ANCHOR_V, ANCHOR_A, SLOPES_SUM, SLOPES_DIFFERENCE, TERMS = range(9, 19, 2)

# Within these bounds the two series are good to the last digit or two.
_MOST_RATIO, _MOST_EXPONENT = 0.15, 0.5
_ATANH = tuple(2 / n for n in range(17, 0, -2))
_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))


def table_of(loads: LoadTable, at: Complexes) -> Floats:
    """A row for each load. `at` is from `LoadTable.linearise`, at the anchor."""
    base_v, low_pu, min_pu, max_pu, cutoff_pu, p_exponent, q_exponent = loads.breakpoints.T
    edges_v2 = (np.copysign((edge_pu * base_v) ** 2, edge_pu) for edge_pu in (low_pu, min_pu, max_pu))
    has_exponent = (p_exponent != 0) | (q_exponent != 0)
    pairs = np.column_stack([at[:, :2], at[:, 2] + at[:, 3], at[:, 2] - at[:, 3], loads.terms_va.reshape(-1, 12)])
    reals = base_v, base_v**-2, *edges_v2, has_exponent, p_exponent, q_exponent, cutoff_pu
    return np.ascontiguousarray(np.column_stack([*reals, np.ascontiguousarray(pairs).view(float)]))


def in_groups(table: Floats) -> Floats:
    """As `group × column × lane`. The last group is filled with copies of the last load."""
    filled = np.concatenate([table, table[-1:].repeat(-len(table) % WIDTH, axis=0)])
    return np.ascontiguousarray(filled.reshape(-1, WIDTH, table.shape[1]).transpose(0, 2, 1))


@nested
def _log(value: Lanes) -> Lanes:
    """The library takes one lane at a time, so near 1 this is the series for 2·atanh."""
    ratio, total = (value - 1.0) / (value + 1.0), every(0.0)
    for term in _ATANH:
        total = total * (ratio * ratio) + term
    is_near = ratio * ratio <= _MOST_RATIO**2
    return total * ratio if all_of(is_near) else where(is_near, total * ratio, log(value))


@nested
def _exp(value: Lanes) -> Lanes:
    total = every(0.0)
    for term in _EXP:
        total = total * value + term
    is_near = value * value <= _MOST_EXPONENT**2
    return total if all_of(is_near) else where(is_near, total, exp(value))


@inlined
def _terms(table: Floats, k: int, first: int, deciding_v2: Lanes) -> Lanes:
    """One of the six terms, from the region that each lane is in."""
    term = get(table, k, first + 6 * NORMAL)
    term = where(deciding_v2 > get(table, k, MAX_V2), get(table, k, first + 6 * HIGH), term)
    term = where(deciding_v2 <= get(table, k, MIN_V2), get(table, k, first + 6 * SAGGING), term)
    return where(deciding_v2 <= get(table, k, LOW_V2), get(table, k, first + 6 * LOW), term)


@inlined
def left_out_a(
    table: Floats, k: int, d_re: Lanes, d_im: Lanes, deciding_v2: Lanes, p_scale: Lanes, q_scale: Lanes
) -> tuple[Lanes, Lanes]:
    """What the Jacobian leaves out of a load's current, when its voltage is `d` from the anchor's.

    `deciding_v2` picks its region. `k` is a row of `table_of`, or a group of `in_groups`.
    """
    u_re, u_im = d_re + get(table, k, ANCHOR_V), d_im + get(table, k, ANCHOR_V + 1)
    squared = u_re * u_re + u_im * u_im
    inverse = get(table, k, BASE_V) / sqrt(where(squared > 1e-12, squared, 1e-12))
    is_up = deciding_v2 > get(table, k, LOW_V2)
    if all_of(is_up & (deciding_v2 > get(table, k, MIN_V2)) & (deciding_v2 <= get(table, k, MAX_V2))):
        at = TERMS + 6 * NORMAL
        p0, p1, p2 = get(table, k, at), get(table, k, at + 2), get(table, k, at + 4)
        q0, q1, q2 = get(table, k, at + 1), get(table, k, at + 3), get(table, k, at + 5)
    else:
        p0, q0 = _terms(table, k, TERMS, deciding_v2), _terms(table, k, TERMS + 1, deciding_v2)
        p1, q1 = _terms(table, k, TERMS + 2, deciding_v2), _terms(table, k, TERMS + 3, deciding_v2)
        p2, q2 = _terms(table, k, TERMS + 4, deciding_v2), _terms(table, k, TERMS + 5, deciding_v2)
    if not all_of(get(table, k, HAS_EXPONENT) <= 0.0):
        logarithm = 0.0 - _log(inverse)
        p0, q0 = p0 * _exp(get(table, k, P_EXPONENT) * logarithm), q0 * _exp(get(table, k, Q_EXPONENT) * logarithm)
    weight, cutoff_pu = get(table, k, PER_BASE_V2), get(table, k, CUTOFF_PU)
    if not all_of(cutoff_pu <= 0.0):
        faded = weight / (1.0 + exp(1000.0 * (cutoff_pu - 1.0 / inverse)))
        weight = where(is_up & (cutoff_pu > 0.0), faded, weight)
    g = ((p0 * inverse + p1) * inverse + p2) * weight * p_scale
    b = ((q0 * inverse + q1) * inverse + q2) * weight * q_scale
    linear_re = get(table, k, ANCHOR_A) + get(table, k, SLOPES_SUM) * d_re - get(table, k, SLOPES_DIFFERENCE + 1) * d_im
    linear_im = get(table, k, ANCHOR_A + 1) + get(table, k, SLOPES_SUM + 1) * d_re
    return g * u_re + b * u_im - linear_re, g * u_im - b * u_re - linear_im - get(table, k, SLOPES_DIFFERENCE) * d_im
