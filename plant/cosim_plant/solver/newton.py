"""The reference power flow: Newton-Raphson on the nodal current balance, with SciPy's sparse LU."""

import numpy as np

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.errors import NoSolutionError
from cosim_plant.network.element import GROUND
from cosim_plant.network.loads import LoadTable
from cosim_plant.network.topology import Topology
from cosim_plant.solver.linear_system import Solver, solver_of

TOLERANCE_PU = 1e-8
_MAX_ITERATIONS = 40
_MAX_STEP_PU = 0.2
_CHATTER_PU = 1e-3
_WORTH_KEEPING = 0.1  # factors serve on while each step is at most this share of the last
_ROWS_AT_ONCE = 64
_SINGULAR = "there is no power-flow solution: the network's equations are singular"


def jacobian(topology: Topology, loads: LoadTable, a_s: Complexes, b_s: Complexes) -> tuple[Ints, Ints, Floats]:
    """Rows, columns and real 2 × 2 blocks of the network plus loads with slopes `di = a·du + b·conj(du)`."""
    rows = np.concatenate([loads.plus, loads.minus] * 2)
    columns = np.concatenate([loads.plus, loads.minus, loads.minus, loads.plus])
    keep = (rows != GROUND) & (columns != GROUND)
    a = np.concatenate([topology.y_s, np.concatenate([a_s, a_s, -a_s, -a_s])[keep]])
    b = np.concatenate([np.zeros_like(topology.y_s), np.concatenate([b_s, b_s, -b_s, -b_s])[keep]])
    blocks = np.column_stack([a.real + b.real, b.imag - a.imag, a.imag + b.imag, a.real - b.real])
    return np.concatenate([topology.rows, rows[keep]]), np.concatenate([topology.columns, columns[keep]]), blocks


def solve(
    topology: Topology,
    source_a: Complexes,
    loads: LoadTable,
    scale: Complexes,
    start_v: Complexes | None,
    thrifty: bool = False,
) -> Complexes:
    """The node voltages, from `start_v` if that leads to them and else from the loads taken as impedances.

    If `thrifty`, factors are kept for as long as they serve, and a small network is solved as a dense one.
    """
    source_a = source_a * topology.live
    if start_v is not None:
        try:
            return _iterate(topology, source_a, loads, scale, start_v, thrifty)
        except NoSolutionError:
            pass
    nominal = loads.nominal_va
    y_s: Complexes = np.asarray((nominal.real * scale.real - 1j * nominal.imag * scale.imag) / loads.base_v**2)
    volts = _respond(_solver(topology, loads, y_s * (y_s.real >= 0), np.zeros_like(y_s), thrifty), source_a)
    return _iterate(topology, source_a, loads, scale, volts, thrifty)


def responses(
    topology: Topology, loads: LoadTable, scale: Complexes, volts: Complexes, current_a: Complexes
) -> Complexes:
    """See `PowerFlow.responses`."""
    _, _, a_s, b_s = loads.linearise(volts, scale).T
    solver = _solver(topology, loads, a_s, b_s, thrifty=True)
    parts = current_a.view(float)[:, :-2]
    for first in range(0, len(parts), _ROWS_AT_ONCE):
        rows = parts[first : first + _ROWS_AT_ONCE]
        try:
            rows[:] = solver(rows.T).T
        except np.linalg.LinAlgError:
            raise NoSolutionError(_SINGULAR) from None
    current_a[:, -1] = 0
    return current_a


def _iterate(
    topology: Topology, source_a: Complexes, loads: LoadTable, scale: Complexes, volts: Complexes, thrifty: bool
) -> Complexes:
    # Kept up to date by increments: computed afresh, its rounding across a micro-ohm switch would exceed the tolerance.
    network_a = topology.currents_a(volts) - source_a
    regions = np.zeros(len(loads), np.int64)
    step_pu, solver = np.inf, None
    for iteration in range(_MAX_ITERATIONS):
        # Some OpenDSS load models jump at vmin or vmax. A load that sits on the jump is held to one side of it.
        keep_regions = iteration > _MAX_ITERATIONS // 2 and step_pu < _CHATTER_PU
        _, current_a, a_s, b_s = loads.linearise(volts, scale, regions, keep_regions).T
        mismatch_a = loads.add_to_nodes(network_a, current_a)
        solver = solver or _solver(topology, loads, a_s, b_s, thrifty)
        step_v, last_step_pu = _respond(solver, -mismatch_a), step_pu
        # Judged across the loads, since the voltage to ground of a floating delta means little.
        step_pu = float(np.max(np.abs(loads.across(step_v)) / loads.base_v, initial=0))
        if not thrifty or step_pu > min(_WORTH_KEEPING * last_step_pu, _MAX_STEP_PU):
            solver = None
        if step_pu > _MAX_STEP_PU:
            step_v *= _MAX_STEP_PU / step_pu
        volts = volts + step_v
        network_a += topology.currents_a(step_v)
        if step_pu < TOLERANCE_PU:
            return volts
    worst = loads.names[int(np.argmax(np.abs(loads.across(step_v)) / loads.base_v))]
    raise NoSolutionError(
        f"there is no power-flow solution: Newton-Raphson did not converge in {_MAX_ITERATIONS} iterations, "
        f"and was still moving by {step_pu:.2g} pu at {worst}. The load may be more than the network can carry"
    )


def _solver(topology: Topology, loads: LoadTable, a_s: Complexes, b_s: Complexes, thrifty: bool) -> Solver:
    rows, columns, blocks = jacobian(topology, loads, a_s, b_s)
    rows, columns = np.add.outer(2 * rows, [0, 0, 1, 1]).ravel(), np.add.outer(2 * columns, [0, 1, 0, 1]).ravel()
    size = 2 * (len(topology.live) - 1)
    try:
        return solver_of(size, rows, columns, blocks.ravel(), thrifty)
    except np.linalg.LinAlgError:
        raise NoSolutionError(_SINGULAR) from None


def _respond(solver: Solver, current_a: Complexes) -> Complexes:
    try:
        x = solver(current_a[:-1].view(float))
    except np.linalg.LinAlgError:
        raise NoSolutionError(_SINGULAR) from None
    if not np.isfinite(x).all():
        raise NoSolutionError(_SINGULAR)
    return np.append(x.view(complex), 0)
