"""The compiled iteration for a network with forming units, whose internal voltages are unknowns too.

Each island is solved in a frame that turns with it, so that the frozen Jacobian stays good however far it has slipped.
"""

import cmath
import math

import numpy as np

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.jit import compiled, inlined, nested
from cosim_plant.solver.kernel import SHIFT, inject_left_out, substitute, take_scales
from cosim_plant.solver.lanes import WIDTH, all_of, get, put
from cosim_plant.solver.load_lanes import PER_BASE_V2

# The columns of a unit's settings. STIFFNESS is kW for the whole nominal frequency, and SAG per unit for each kvar.
RATING, STIFFNESS, SAG, UNBIDDEN_KW, UNBIDDEN_KVAR, MOST_KW = range(6)
# The rows of the islands' state. SLIP is a share of the nominal frequency.
ANGLE, SLIP, SHORTFALL_KW = range(3)

# For each unit: nodes, admittance, Norton current at 1 pu, settings, island, rows of `scale`, and EMF at the anchor.
Units = tuple[Ints, Complexes, Complexes, Floats, Ints, Ints, Complexes]
# Each unit's EMF and its output on each phase, and the islands' state.
State = tuple[Complexes, Complexes, Floats]

_SHARING_ROUNDS = 200


@inlined
def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@inlined
def _share(island: int, units: Units, total_kw: float, asked: Complexes, limit_kw: Floats) -> tuple[float, float]:
    """The fall in frequency at which an island's units give `total_kw`, none past its limit, and what is left over."""
    settings, island_of = units[3], units[4]
    fall, left_kw = 0.0, 0.0
    for _ in range(_SHARING_ROUNDS):
        left_kw, up, down = total_kw, 0.0, 0.0
        for k in range(len(asked)):
            if island_of[k] == island:
                kw = asked[k].real + settings[k, STIFFNESS] * fall
                left_kw -= _within(kw, limit_kw[k])
                up += settings[k, STIFFNESS] * (kw < limit_kw[k])
                down += settings[k, STIFFNESS] * (kw > -limit_kw[k])
        stiffness = up if left_kw > 0 else down
        if stiffness == 0:
            return fall, left_kw
        if abs(left_kw) <= 1e-14 * stiffness:
            break
        fall += left_kw / stiffness
    return fall, 0.0


@compiled
def mismatch(units: Units, scale: Complexes, state: State, miss: Floats) -> None:
    """How far each unit is from its two droop lines: in kW, then in per unit. Sets each island's slip and shortfall."""
    _, _, _, settings, island_of, rows, anchor_pu = units
    emf_pu, output_kva, islands = state
    count = len(emf_pu)
    asked, limit_kw = np.empty(count, np.complex128), np.empty(count)
    for k in range(count):
        asked[k] = complex(settings[k, UNBIDDEN_KW], settings[k, UNBIDDEN_KVAR])
        for row in rows[k]:
            if row >= 0:
                asked[k] += scale[row]
        kva = output_kva[k].sum()
        limit_kw[k] = min(settings[k, MOST_KW], math.sqrt(max(0.0, settings[k, RATING] ** 2 - kva.imag**2)))
        miss[k] = kva.real
        miss[count + k] = abs(emf_pu[k]) - 1 + settings[k, SAG] * (kva.imag - asked[k].imag)
        if island_of[k] == 0:
            miss[k] -= _within(asked[k].real, max(limit_kw[k], abs(settings[k, UNBIDDEN_KW])))
    for island in range(1, islands.shape[1]):
        total_kw, stiffness, turned_rad = 0.0, 0.0, 0.0
        for k in range(count):
            if island_of[k] == island:
                total_kw += miss[k]
                stiffness += settings[k, STIFFNESS]
                turned_rad += settings[k, STIFFNESS] * cmath.phase(emf_pu[k] / anchor_pu[k])
        fall, left_kw = _share(island, units, total_kw, asked, limit_kw)
        islands[SLIP, island], islands[SHORTFALL_KW, island] = -fall, left_kw
        for k in range(count):
            if island_of[k] == island:
                miss[k] -= _within(asked[k].real + settings[k, STIFFNESS] * fall, limit_kw[k])
                miss[k] -= left_kw * settings[k, STIFFNESS] / stiffness
                # These mismatches add up to zero, which leaves one equation over to hold the frame still.
                miss[k] += settings[k, RATING] * turned_rad / stiffness


@compiled
def fill_outputs(rows: Ints, first_row: int, settings: Floats, output_kva: Complexes, into: Complexes) -> None:
    for k in range(len(rows)):
        phases = np.count_nonzero(rows[k] >= 0)
        for phase in range(phases):
            unbidden_kva = complex(settings[k, UNBIDDEN_KW], settings[k, UNBIDDEN_KVAR]) / phases
            into[rows[k, phase] - first_row] = output_kva[k, phase] - unbidden_kva


@nested
def _move_shifts(
    table: Floats, solved_v: Floats, across_v: Floats, step: Floats, tolerance_pu: float, loads: Floats
) -> bool:
    """Each load's shift becomes the solved one, and what the step in the EMFs adds. Whether all had converged."""
    converged = True
    for group in range(len(table)):
        re, im = get(solved_v, group, 0), get(solved_v, group, 1)
        for column in range(len(step)):
            re += get(across_v, group, 2 * column) * step[column]
            im += get(across_v, group, 2 * column + 1) * step[column]
        by_re, by_im = re - get(loads, group, SHIFT), im - get(loads, group, SHIFT + 1)
        put(loads, group, SHIFT, re)
        put(loads, group, SHIFT + 1, im)
        converged &= all_of((by_re * by_re + by_im * by_im) * get(table, group, PER_BASE_V2) <= tolerance_pu**2)
    return converged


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
    loads: Floats,
    inverse: Floats,
    across_v: Floats,
    island_of_node: Ints,
    units: Units,
    state: State,
    scale: Complexes,
    elapsed_rad: float,
    held: bool,
    volts: Complexes,
    tolerance_pu: float,
    max_iterations: int,
) -> int:
    """As `kernel.iterate`, for one case, with a chord step in the EMFs unless they are held.

    `inverse` leads from the droops' mismatch to that step, and `across_v`, in groups, from it to each load's voltage.
    First each island turns by its slip times `elapsed_rad`. Returns the iterations, or 0 if they did not converge: then
    the EMFs and the islands are as they were.
    """
    nodes, y_s, norton_a, _, _, _, anchor_pu = units
    emf_pu, output_kva, islands = state
    before_pu, islands_before = emf_pu.copy(), islands.copy()
    count, phases = nodes.shape
    for island in range(islands.shape[1]):
        islands[ANGLE, island] = (islands[ANGLE, island] + islands[SLIP, island] * elapsed_rad) % (2 * math.pi)
    x = np.empty(len(order), np.complex128)
    miss, step = np.empty(2 * count), np.zeros(2 * count)
    solved_v, width = np.zeros((len(table), 2, WIDTH)), np.uint64(WIDTH)
    take_scales(ends, scale, loads)
    for iteration in range(1, max_iterations + 1):
        inject_left_out(ends, table, order, loads, x)
        for k in range(count):
            for phase in range(phases):
                x[order[nodes[k, phase]]] += norton_a[k, phase] * (emf_pu[k] - anchor_pu[k])
        substitute((starts, diagonal, columns, blocks), x)
        x[-1] = 0

        for k in range(count):
            for phase in range(phases):
                current = norton_a[k, phase] * emf_pu[k]
                for other in range(phases):
                    current -= y_s[k, phase, other] * (anchor_v[nodes[k, other]] + x[order[nodes[k, other]]])
                node = nodes[k, phase]
                output_kva[k, phase] = (anchor_v[node] + x[order[node]]) * current.conjugate() * 1e-3
        mismatch(units, scale, state, miss)
        converged = True
        if not held:
            for row in range(2 * count):
                step[row] = 0
                for column in range(2 * count):
                    step[row] -= inverse[row, column] * miss[column]
                converged &= abs(step[row]) <= tolerance_pu
        for load in range(np.uint64(len(ends))):
            shift = x[ends[load, 0]] - x[ends[load, 1]]
            solved_v[load // width, 0, load % width], solved_v[load // width, 1, load % width] = shift.real, shift.imag
        converged &= _move_shifts(table, solved_v, across_v, step, tolerance_pu, loads)
        if converged:
            turn = np.exp(1j * islands[ANGLE])
            for node in range(len(order)):
                volts[node] = (anchor_v[node] + x[order[node]]) * turn[island_of_node[node]]
            return iteration
        for k in range(count):
            emf_pu[k] += complex(step[k], step[count + k])
    emf_pu[:], islands[:], loads[:] = before_pu, islands_before, 0
    return 0
