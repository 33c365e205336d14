"""The frozen-Jacobian iteration of `kernel`, on eight cases side by side.

All cases share the LU factors but for their last few rows, the tail, which holds every node that a tap, a capacitor or
a switch touches. Each case adds its own admittance to the tail's Schur complement, and factorises that alone.
Arrays of lanes are `row × part × lane`. The parts are Re and Im, or the four entries of a 2 × 2 block.
"""

import numpy as np

from cosim_plant.arrays import Bools, Complexes, Floats, Ints
from cosim_plant.jit import compiled, inlined, nested
from cosim_plant.network.load_law import HIGH, LOW, NORMAL, SAGGING, Law
from cosim_plant.solver.kernel import Anchor, Factors
from cosim_plant.solver.lanes import WIDTH, Lanes, all_of, every, exp, get, log, put, sqrt, where

Triangle = tuple[Ints, Ints, Floats]  # row starts, columns, blocks
Shared = tuple[Triangle, Triangle, Floats, int]  # L, U, U's inverted diagonal, and the first row that a load reaches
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
def _inject(law: Law, anchor: Anchor, column: Ints, scales: Floats, state: Floats, x: Floats) -> None:
    """Put in `x` what the Jacobian leaves out of each load's current. The law is `load_law.admittance`."""
    breakpoints, terms = law
    plus, minus, at = anchor
    for k in range(len(plus)):
        d_re, d_im, deciding = get(state, k, 0), get(state, k, 1), get(state, k, 2)
        u_re, u_im = d_re + at[k, 0].real, d_im + at[k, 0].imag
        base_v = breakpoints[k, 0]
        squared = u_re * u_re + u_im * u_im
        inverse = base_v / sqrt(where(squared > 1e-12, squared, 1e-12))
        t0, t1, t2 = terms[k, NORMAL, 0], terms[k, NORMAL, 1], terms[k, NORMAL, 2]
        p0, p1, p2 = every(t0.real), every(t1.real), every(t2.real)
        q0, q1, q2 = every(t0.imag), every(t1.imag), every(t2.imag)
        low, least, most = breakpoints[k, 1] * base_v, breakpoints[k, 2] * base_v, breakpoints[k, 3] * base_v
        if not all_of((deciding > max(low, least) ** 2) & (deciding <= most * most)):
            for region in (HIGH, SAGGING, LOW):
                edge = most if region == HIGH else least if region == SAGGING else low
                inside = deciding > edge * edge if region == HIGH else deciding <= edge * edge
                t0, t1, t2 = terms[k, region, 0], terms[k, region, 1], terms[k, region, 2]
                p0, p1, p2 = where(inside, t0.real, p0), where(inside, t1.real, p1), where(inside, t2.real, p2)
                q0, q1, q2 = where(inside, t0.imag, q0), where(inside, t1.imag, q1), where(inside, t2.imag, q2)
        if breakpoints[k, 5] != 0.0 or breakpoints[k, 6] != 0.0:
            logarithm = 0.0 - log(inverse)
            p0, q0 = p0 * exp(breakpoints[k, 5] * logarithm), q0 * exp(breakpoints[k, 6] * logarithm)
        weight = every(1.0 / (base_v * base_v))
        if breakpoints[k, 4] > 0.0:
            faded = weight / (1.0 + exp(1000.0 * (breakpoints[k, 4] - 1.0 / inverse)))
            weight = where(deciding > low * low, faded, weight)
        g = ((p0 * inverse + p1) * inverse + p2) * weight * get(scales, column[k], 0)
        b = ((q0 * inverse + q1) * inverse + q2) * weight * get(scales, column[k], 1)
        anchor_a, both, apart = at[k, 1], at[k, 2] + at[k, 3], at[k, 2] - at[k, 3]
        rest_re = g * u_re + b * u_im - anchor_a.real - both.real * d_re + apart.imag * d_im
        rest_im = g * u_im - b * u_re - anchor_a.imag - both.imag * d_re - apart.real * d_im
        put(x, plus[k], 0, get(x, plus[k], 0) - rest_re)
        put(x, plus[k], 1, get(x, plus[k], 1) - rest_im)
        put(x, minus[k], 0, get(x, minus[k], 0) + rest_re)
        put(x, minus[k], 1, get(x, minus[k], 1) + rest_im)


@compiled
def iterate(
    shared: Shared,
    tail: Factors,
    changes: Changes,
    law: Law,
    anchor: Anchor,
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
    plus, minus, at = anchor
    breakpoints = law[0]
    head, size, loads = len(inverse), len(lower[0]), len(plus)
    x, m = np.empty((size, 2, WIDTH)), np.empty((len(tail[2]), 4, WIDTH))
    pushed, place = np.empty((len(tail[1]), 2, WIDTH)), np.empty(len(tail[1]), np.int64)
    state = np.empty((loads + 1, 3, WIDTH))  # each load's shift, and the |V|² that picks its region; then the misses
    converged = np.empty(cases.shape, np.bool_)
    lowest = first
    for row in rows:
        lowest = min(lowest, row)
    for group in range(len(cases)):
        _change_tail(tail, changes, weights[group], m, pushed)
        _factorise_tail(tail, m, place)
        for k in range(loads):
            for lane in range(WIDTH):
                state[k, 0, lane] = shift[cases[group, lane], k, 0]
                state[k, 1, lane] = shift[cases[group, lane], k, 1]
            u_re, u_im = get(state, k, 0) + at[k, 0].real, get(state, k, 1) + at[k, 0].imag
            put(state, k, 2, u_re * u_re + u_im * u_im)
        miss = every(0.0)
        for iteration in range(_MAX_ITERATIONS):
            _clear(x, first, size)
            _inject(law, anchor, column, scales[group], state, x)
            _forward(lower, x, first)
            _solve_tail(tail, m, pushed, x, head)
            _backward(upper, inverse, x, first, head)
            _clear(x, size - 1, size)
            miss, total = every(0.0), every(0.0)
            for k in range(loads):
                re = get(x, plus[k], 0) - get(x, minus[k], 0) - get(state, k, 0)
                im = get(x, plus[k], 1) - get(x, minus[k], 1) - get(state, k, 1)
                squared_pu = (re * re + im * im) * (1.0 / (breakpoints[k, 0] * breakpoints[k, 0]))
                miss, total = where(squared_pu > miss, squared_pu, miss), total + squared_pu
            miss += 0.0 * total  # NaN must not pass for convergence
            done = miss <= tolerance_pu * tolerance_pu
            if all_of(done):
                break
            held = miss <= (_CHATTER_PU if iteration > _HOLD_AFTER else tolerance_pu) ** 2
            for k in range(loads):
                re = where(done, get(state, k, 0), get(x, plus[k], 0) - get(x, minus[k], 0))
                im = where(done, get(state, k, 1), get(x, plus[k], 1) - get(x, minus[k], 1))
                u_re, u_im = re + at[k, 0].real, im + at[k, 0].imag
                put(state, k, 0, re)
                put(state, k, 1, im)
                put(state, k, 2, where(held, get(state, k, 2), u_re * u_re + u_im * u_im))
        put(state, loads, 0, miss)
        for k in range(loads):
            for lane in range(WIDTH):
                shift[cases[group, lane], k, 0] = x[plus[k], 0, lane] - x[minus[k], 0, lane]
                shift[cases[group, lane], k, 1] = x[plus[k], 1, lane] - x[minus[k], 1, lane]
        for lane in range(WIDTH):
            converged[group, lane] = state[loads, 0, lane] <= tolerance_pu * tolerance_pu
        _clear(x, lowest, first)
        _backward(upper, inverse, x, lowest, first)
        out = volts[group]
        for k in range(len(rows)):
            put(out, k, 0, get(x, rows[k], 0) + anchor_v[k].real)
            put(out, k, 1, get(x, rows[k], 1) + anchor_v[k].imag)
    return converged
