"""The compiled inner loops: a sparse LU of 2 × 2 blocks, and the frozen-Jacobian iteration.

A constant-power load's current depends on conj(V) too, so the Jacobian is linear over the reals only. Each entry is
a real 2 × 2 block `(m00, m01, m10, m11)` that acts on one node's (Re, Im).
"""

import numpy as np

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.jit import compiled, inlined, nested
from cosim_plant.solver.blocks import row_product
from cosim_plant.solver.lanes import WIDTH, get, put
from cosim_plant.solver.load_lanes import ANCHOR_V, PER_BASE_V2, left_out_a

Factors = tuple[Ints, Ints, Ints, Floats]  # row starts, each diagonal's place, columns, blocks

SHIFT, _SCALE, _LEFT_OUT, STATE_PARTS = range(0, 8, 2)  # each takes two parts: Re and Im, or P and Q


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
        x[row] -= row_product(m, columns, x, starts[row], diagonal[row])
    for count in range(size):
        row = np.uint32(size - one - count)  # type: ignore[assignment]
        at = diagonal[row]
        z = x[row] - row_product(m, columns, x, at + one, starts[row + one])
        x[row] = complex(m[at, 0] * z.real + m[at, 1] * z.imag, m[at, 2] * z.real + m[at, 3] * z.imag)


@compiled
def substitute_rows(starts: Ints, diagonal: Ints, columns: Ints, blocks: Floats, order: Ints, rows: Complexes) -> None:
    """The same for each row, which is in the order of the nodes. Ground comes last, and gives zero."""
    x = np.empty(len(order), np.complex128)
    for row in range(len(rows)):
        for node in range(len(order)):
            x[order[node]] = rows[row, node]
        substitute((starts, diagonal, columns, blocks), x)
        x[-1] = 0
        for node in range(len(order)):
            rows[row, node] = x[order[node]]


@nested
def _find_left_out(table: Floats, state: Floats) -> None:
    for group in range(len(table)):
        d_re, d_im = get(state, group, SHIFT), get(state, group, SHIFT + 1)
        u_re, u_im = d_re + get(table, group, ANCHOR_V), d_im + get(table, group, ANCHOR_V + 1)
        p_scale, q_scale = get(state, group, _SCALE), get(state, group, _SCALE + 1)
        re, im = left_out_a(table, group, d_re, d_im, u_re * u_re + u_im * u_im, p_scale, q_scale)
        put(state, group, _LEFT_OUT, re)
        put(state, group, _LEFT_OUT + 1, im)


@inlined
def take_scales(ends: Ints, scale: Complexes, state: Floats) -> None:
    width = np.uint64(WIDTH)
    for k in range(np.uint64(len(ends))):
        state[k // width, _SCALE, k % width], state[k // width, _SCALE + 1, k % width] = scale[k].real, scale[k].imag


@inlined
def inject_left_out(ends: Ints, table: Floats, order: Ints, state: Floats, x: Complexes) -> None:
    """Make `x` the right-hand side for the loads' present shifts."""
    _find_left_out(table, state)
    x[:] = 0
    width = np.uint64(WIDTH)
    for k in range(np.uint64(len(ends))):
        left_out = complex(state[k // width, _LEFT_OUT, k % width], state[k // width, _LEFT_OUT + 1, k % width])
        x[ends[k, 0]] -= left_out
        if ends[k, 1] != order[-1]:  # else every wye load would wait its turn to add to ground
            x[ends[k, 1]] += left_out


@compiled
def iterate(
    starts: Ints,
    diagonal: Ints,
    columns: Ints,
    blocks: Floats,
    ends: Ints,
    table: Floats,
    order: Ints,
    anchor_v: Complexes,
    state: Floats,
    scale: Complexes,
    volts: Complexes,
    tolerance_pu: float,
    max_iterations: int,
) -> int:
    """Solve one case into `volts`. Returns the iterations, or 0 if they did not converge.

    The unknown is the shift from an exact solution, the anchor: `J·shift = −(what J leaves out of the currents)`.
    `state` holds each load's share of it, and carries the warm start from one call to the next. The loads go eight at
    a time: `ends` has each one's two rows, and `table` is from `load_lanes.in_groups`.
    The `Factors` come apart because numba is slow to take a tuple from Python.
    """
    x, width = np.empty(len(order), np.complex128), np.uint64(WIDTH)
    take_scales(ends, scale, state)
    for iteration in range(1, max_iterations + 1):
        inject_left_out(ends, table, order, state, x)
        substitute((starts, diagonal, columns, blocks), x)
        x[-1] = 0
        converged = True
        for k in range(np.uint64(len(ends))):
            group, lane, shift = k // width, k % width, x[ends[k, 0]] - x[ends[k, 1]]
            re, im = shift.real - state[group, SHIFT, lane], shift.imag - state[group, SHIFT + 1, lane]
            state[group, SHIFT, lane], state[group, SHIFT + 1, lane] = shift.real, shift.imag
            converged &= (re * re + im * im) * table[group, PER_BASE_V2, lane] <= tolerance_pu * tolerance_pu
        if converged:
            for node in range(len(order)):
                volts[node] = anchor_v[node] + x[order[node]]
            return iteration
    state[:] = 0
    return 0
