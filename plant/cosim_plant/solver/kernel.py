"""The compiled inner loops: a sparse LU of 2 × 2 blocks, and the frozen-Jacobian iteration.

A constant-power load's current depends on conj(V) too, so the Jacobian is linear over the reals only. Each entry is
a real 2 × 2 block `(m00, m01, m10, m11)` that acts on one node's (Re, Im).
"""

import math

import numpy as np

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.jit import compiled, inlined
from cosim_plant.network.load_law import Law, admittance, region_at

Factors = tuple[Ints, Ints, Ints, Floats]  # row starts, each diagonal's place, columns, blocks
Anchor = tuple[Ints, Ints, Complexes]  # each load's two rows, then its voltage, current and two slopes


@inlined
def _product(a: Floats, i: int, b: Floats, j: int) -> tuple[float, float, float, float]:
    return (
        a[i, 0] * b[j, 0] + a[i, 1] * b[j, 2],
        a[i, 0] * b[j, 1] + a[i, 1] * b[j, 3],
        a[i, 2] * b[j, 0] + a[i, 3] * b[j, 2],
        a[i, 2] * b[j, 1] + a[i, 3] * b[j, 3],
    )


@compiled
def factorise(factors: Factors, head: int) -> None:
    """LU in place, row by row, on a pattern that already holds the fill. Diagonal blocks end up inverted.

    Only the first `head` rows are pivots. Where the others meet, they are left with their Schur complement.
    """
    starts, diagonal, columns, m = factors
    place = np.empty(len(diagonal), np.int64)
    for row in range(len(diagonal)):
        for at in range(starts[row], starts[row + 1]):
            place[columns[at]] = at
        for at in range(starts[row], diagonal[row]):
            pivot = columns[at]
            if pivot >= head:
                break
            m[at, 0], m[at, 1], m[at, 2], m[at, 3] = _product(m, at, m, diagonal[pivot])
            for upper in range(diagonal[pivot] + 1, starts[pivot + 1]):
                update = _product(m, at, m, upper)
                for part in range(4):
                    m[place[columns[upper]], part] -= update[part]
        if row >= head:
            continue
        at = diagonal[row]
        a, b, c, d = m[at, 0], m[at, 1], m[at, 2], m[at, 3]
        inverse = 1.0 / (a * d - b * c)
        m[at, 0], m[at, 1], m[at, 2], m[at, 3] = d * inverse, -b * inverse, -c * inverse, a * inverse


@compiled
def substitute(factors: Factors, x: Complexes) -> None:
    """Solve `LU·x = x` in place."""
    starts, diagonal, columns, m = factors
    size = np.uint32(len(diagonal))  # unsigned indices spare numba's checks for negative ones
    one = np.uint32(1)
    for row in range(size):
        re, im = x[row].real, x[row].imag
        for at in range(starts[row], diagonal[row]):
            z = x[columns[at]]
            re -= m[at, 0] * z.real + m[at, 1] * z.imag
            im -= m[at, 2] * z.real + m[at, 3] * z.imag
        x[row] = complex(re, im)
    for count in range(size):
        row = np.uint32(size - one - count)  # type: ignore[assignment]
        re, im = x[row].real, x[row].imag
        for at in range(diagonal[row] + one, starts[row + one]):
            z = x[columns[at]]
            re -= m[at, 0] * z.real + m[at, 1] * z.imag
            im -= m[at, 2] * z.real + m[at, 3] * z.imag
        at = diagonal[row]
        x[row] = complex(m[at, 0] * re + m[at, 1] * im, m[at, 2] * re + m[at, 3] * im)


@compiled
def iterate(
    factors: Factors,
    law: Law,
    anchor: Anchor,
    order: Ints,
    anchor_v: Complexes,
    scales: Complexes,
    shift: Complexes,
    volts: Complexes,
    tolerance_pu: float,
    max_iterations: int,
) -> tuple[int, int]:
    """Solve one case for each row of `scales` into `volts`. Returns how many converged in a row, and their iterations.

    The unknown is the shift from an exact solution, the anchor: `J·shift = −(what J leaves out of the currents)`.
    `shift` holds each load's share of it, and carries the warm start from one call to the next.
    """
    breakpoints, terms = law
    plus, minus, at = anchor
    x = np.empty(len(order), np.complex128)
    total = 0
    for case in range(len(scales)):
        for iteration in range(max_iterations + 1):
            if iteration == max_iterations:
                return case, total
            x[:] = 0
            for k in range(len(plus)):
                du = shift[k]
                u = at[k, 0] + du
                v_pu = math.sqrt(u.real * u.real + u.imag * u.imag) / breakpoints[k, 0]
                current = admittance(breakpoints, terms, k, region_at(breakpoints, k, v_pu), v_pu, scales[case, k]) * u
                rest = current - at[k, 1] - at[k, 2] * du - at[k, 3] * du.conjugate()
                x[plus[k]] -= rest
                x[minus[k]] += rest
            substitute(factors, x)
            x[-1] = 0
            converged = True
            for k in range(len(plus)):
                du = x[plus[k]] - x[minus[k]]
                change = du - shift[k]
                shift[k] = du
                converged &= change.real**2 + change.imag**2 <= (tolerance_pu * breakpoints[k, 0]) ** 2
            total += 1
            if converged:
                break
        for node in range(len(order)):
            volts[case, node] = anchor_v[node] + x[order[node]]
    return len(scales), total
