"""The frozen-Jacobian iteration of `kernel`, on eight cases side by side.

All cases share the LU factors but for their last few rows, the tail, which holds every node that a tap, a capacitor or
a switch touches. Each case adds its own admittance to the tail's Schur complement, and factorises that alone.
Arrays of lanes are `row × part × lane`. The parts are Re and Im, or the four entries of a 2 × 2 block.
"""

import numpy as np

from cosim_plant.arrays import Bools, Complexes, Floats, Ints
from cosim_plant.jit import compiled, inlined, nested
from cosim_plant.solver.kernel import Factors
from cosim_plant.solver.lanes import WIDTH, Lanes, all_of, every, get, put, where
from cosim_plant.solver.load_lanes import ANCHOR_V, PER_BASE_V2, left_out_a

Triangle = tuple[Ints, Ints, Floats]  # row starts, columns, blocks
Shared = tuple[Triangle, Triangle, Floats, int]  # L, U, U's inverted diagonal, and the first row that a load reaches
Loads = tuple[Ints, Ints, Floats]  # each load's two rows, and `load_lanes.table_of`
Changes = tuple[Ints, Complexes, Complexes]  # term, place in the tail and row of each entry; its Y; Y × the anchor's V

_MAX_ITERATIONS = 60
_HOLD_AFTER, _CHATTER_PU = 20, 1e-3  # as in `newton`, a load that sits on a jump in its law is held to one side


@inlined
def _block(m: Floats, at: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return get(m, at, 0), get(m, at, 1), get(m, at, 2), get(m, at, 3)


@nested
def _change_tail(tail: Factors, changes: Changes, weights: Floats, m: Floats, pushed: Floats) -> None:
    """Each case's own tail into `m`, and into `pushed` the current that its changes draw at the anchor."""
    entries, y_s, anchor_a = changes
    for at in range(len(m)):
        for part in range(4):
            put(m, at, part, tail[3][at, part])
    for row in range(len(pushed)):
        put(pushed, row, 0, 0.0)
        put(pushed, row, 1, 0.0)
    for k in range(len(y_s)):
        weight, at, row = get(weights, entries[k, 0], 0), entries[k, 1], entries[k, 2]
        g, b = weight * y_s[k].real, weight * y_s[k].imag
        put(m, at, 0, get(m, at, 0) + g)
        put(m, at, 1, get(m, at, 1) - b)
        put(m, at, 2, get(m, at, 2) + b)
        put(m, at, 3, get(m, at, 3) + g)
        put(pushed, row, 0, get(pushed, row, 0) - weight * anchor_a[k].real)
        put(pushed, row, 1, get(pushed, row, 1) - weight * anchor_a[k].imag)


@nested
def _factorise_tail(tail: Factors, m: Floats, place: Ints) -> None:
    """As `kernel.factorise`."""
    starts, diagonal, columns, _ = tail
    for row in range(len(diagonal)):
        for at in range(starts[row], starts[row + 1]):
            place[columns[at]] = at
        for at in range(starts[row], diagonal[row]):
            pivot = columns[at]
            a, b, c, d = _block(m, at)
            e, f, g, h = _block(m, diagonal[pivot])
            a, b, c, d = a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h
            put(m, at, 0, a)
            put(m, at, 1, b)
            put(m, at, 2, c)
            put(m, at, 3, d)
            for upper in range(diagonal[pivot] + 1, starts[pivot + 1]):
                e, f, g, h = _block(m, upper)
                to = place[columns[upper]]
                put(m, to, 0, get(m, to, 0) - a * e - b * g)
                put(m, to, 1, get(m, to, 1) - a * f - b * h)
                put(m, to, 2, get(m, to, 2) - c * e - d * g)
                put(m, to, 3, get(m, to, 3) - c * f - d * h)
        at = diagonal[row]
        a, b, c, d = _block(m, at)
        inverse = 1.0 / (a * d - b * c)
        put(m, at, 0, d * inverse)
        put(m, at, 1, 0.0 - b * inverse)
        put(m, at, 2, 0.0 - c * inverse)
        put(m, at, 3, a * inverse)


@nested
def _solve_tail(tail: Factors, m: Floats, pushed: Floats, x: Floats, head: int) -> None:
    starts, diagonal, columns, _ = tail
    for row in range(len(diagonal)):
        re, im = get(x, head + row, 0) + get(pushed, row, 0), get(x, head + row, 1) + get(pushed, row, 1)
        for at in range(starts[row], diagonal[row]):
            z_re, z_im = get(x, head + columns[at], 0), get(x, head + columns[at], 1)
            re -= get(m, at, 0) * z_re + get(m, at, 1) * z_im
            im -= get(m, at, 2) * z_re + get(m, at, 3) * z_im
        put(x, head + row, 0, re)
        put(x, head + row, 1, im)
    for row in range(len(diagonal) - 1, -1, -1):
        re, im = get(x, head + row, 0), get(x, head + row, 1)
        for at in range(diagonal[row] + 1, starts[row + 1]):
            z_re, z_im = get(x, head + columns[at], 0), get(x, head + columns[at], 1)
            re -= get(m, at, 0) * z_re + get(m, at, 1) * z_im
            im -= get(m, at, 2) * z_re + get(m, at, 3) * z_im
        at = diagonal[row]
        put(x, head + row, 0, get(m, at, 0) * re + get(m, at, 1) * im)
        put(x, head + row, 1, get(m, at, 2) * re + get(m, at, 3) * im)


@inlined
def _less_row(starts: Ints, columns: Ints, m: Floats, x: Floats, row: int) -> tuple[Lanes, Lanes]:
    """An entry of `x`, less this row of a triangle times `x`."""
    re, im = get(x, row, 0), get(x, row, 1)
    for at in range(starts[row], starts[row + 1]):
        z_re, z_im = get(x, columns[at], 0), get(x, columns[at], 1)
        re = re - m[at, 0] * z_re - m[at, 1] * z_im
        im = im - m[at, 2] * z_re - m[at, 3] * z_im
    return re, im


@nested
def _forward(lower: Triangle, x: Floats, first: int) -> None:
    starts, columns, m = lower
    for row in range(first, len(starts) - 1):
        re, im = _less_row(starts, columns, m, x, row)
        put(x, row, 0, re)
        put(x, row, 1, im)


@nested
def _backward(upper: Triangle, inverse: Floats, x: Floats, first: int, end: int) -> None:
    starts, columns, m = upper
    for row in range(end - 1, first - 1, -1):
        re, im = _less_row(starts, columns, m, x, row)
        put(x, row, 0, inverse[row, 0] * re + inverse[row, 1] * im)
        put(x, row, 1, inverse[row, 2] * re + inverse[row, 3] * im)


@nested
def _clear(x: Floats, first: int, end: int) -> None:
    for row in range(first, end):
        put(x, row, 0, 0.0)
        put(x, row, 1, 0.0)


@nested
def _inject(loads: Loads, column: Ints, scales: Floats, state: Floats, x: Floats) -> None:
    """Put in `x` what the Jacobian leaves out of each load's current."""
    plus, minus, table = loads
    for k in range(len(plus)):
        p_scale, q_scale = get(scales, column[k], 0), get(scales, column[k], 1)
        re, im = left_out_a(table, k, get(state, k, 0), get(state, k, 1), get(state, k, 2), p_scale, q_scale)
        put(x, plus[k], 0, get(x, plus[k], 0) - re)
        put(x, plus[k], 1, get(x, plus[k], 1) - im)
        put(x, minus[k], 0, get(x, minus[k], 0) + re)
        put(x, minus[k], 1, get(x, minus[k], 1) + im)


@compiled
def iterate(
    shared: Shared,
    tail: Factors,
    changes: Changes,
    loads: Loads,
    column: Ints,
    scales: Floats,
    weights: Floats,
    cases: Ints,
    shift: Floats,
    tolerance_pu: float,
    rows: Ints,
    anchor_v: Complexes,
    volts: Floats,
) -> Bools:
    """Solve each group of eight cases, and put the voltages of these `rows` in `volts`. Returns which converged.

    Row `cases[group, lane]` of `shift` holds a case's warm start, as in `kernel.iterate`. A case stops moving once it
    has converged, so its result does not depend on the cases beside it.
    """
    lower, upper, inverse, first = shared
    plus, minus, table = loads
    head, size, count = len(inverse), len(lower[0]), len(plus)
    x, m = np.empty((size, 2, WIDTH)), np.empty((len(tail[2]), 4, WIDTH))
    pushed, place = np.empty((len(tail[1]), 2, WIDTH)), np.empty(len(tail[1]), np.int64)
    state = np.empty((count + 1, 3, WIDTH))  # each load's shift, and the |V|² that picks its region; then the misses
    converged = np.empty(cases.shape, np.bool_)
    lowest = first
    for row in rows:
        lowest = min(lowest, row)
    for group in range(len(cases)):
        _change_tail(tail, changes, weights[group], m, pushed)
        _factorise_tail(tail, m, place)
        for k in range(count):
            for lane in range(WIDTH):
                state[k, 0, lane] = shift[cases[group, lane], k, 0]
                state[k, 1, lane] = shift[cases[group, lane], k, 1]
            u_re, u_im = get(state, k, 0) + table[k, ANCHOR_V], get(state, k, 1) + table[k, ANCHOR_V + 1]
            put(state, k, 2, u_re * u_re + u_im * u_im)
        miss = every(0.0)
        for iteration in range(_MAX_ITERATIONS):
            _clear(x, first, size)
            _inject(loads, column, scales[group], state, x)
            _forward(lower, x, first)
            _solve_tail(tail, m, pushed, x, head)
            _backward(upper, inverse, x, first, head)
            _clear(x, size - 1, size)
            miss, total = every(0.0), every(0.0)
            for k in range(count):
                re = get(x, plus[k], 0) - get(x, minus[k], 0) - get(state, k, 0)
                im = get(x, plus[k], 1) - get(x, minus[k], 1) - get(state, k, 1)
                squared_pu = (re * re + im * im) * table[k, PER_BASE_V2]
                miss, total = where(squared_pu > miss, squared_pu, miss), total + squared_pu
            miss += 0.0 * total  # NaN must not pass for convergence
            done = miss <= tolerance_pu * tolerance_pu
            if all_of(done):
                break
            held = miss <= (_CHATTER_PU if iteration > _HOLD_AFTER else tolerance_pu) ** 2
            for k in range(count):
                re = where(done, get(state, k, 0), get(x, plus[k], 0) - get(x, minus[k], 0))
                im = where(done, get(state, k, 1), get(x, plus[k], 1) - get(x, minus[k], 1))
                u_re, u_im = re + table[k, ANCHOR_V], im + table[k, ANCHOR_V + 1]
                put(state, k, 0, re)
                put(state, k, 1, im)
                put(state, k, 2, where(held, get(state, k, 2), u_re * u_re + u_im * u_im))
        put(state, count, 0, miss)
        for k in range(count):
            for lane in range(WIDTH):
                shift[cases[group, lane], k, 0] = x[plus[k], 0, lane] - x[minus[k], 0, lane]
                shift[cases[group, lane], k, 1] = x[plus[k], 1, lane] - x[minus[k], 1, lane]
        for lane in range(WIDTH):
            converged[group, lane] = state[count, 0, lane] <= tolerance_pu * tolerance_pu
        _clear(x, lowest, first)
        _backward(upper, inverse, x, lowest, first)
        out = volts[group]
        for k in range(len(rows)):
            put(out, k, 0, get(x, rows[k], 0) + anchor_v[k].real)
            put(out, k, 1, get(x, rows[k], 1) + anchor_v[k].imag)
    return converged


@compiled
def write_cases(groups: Floats, volts: Complexes) -> None:
    """From `group × node × Re and Im × lane` to `case × node`."""
    for case in range(len(volts)):
        group, lane = groups[case // WIDTH], case % WIDTH
        for node in range(volts.shape[1]):
            volts[case, node] = complex(group[node, 0, lane], group[node, 1, lane])
