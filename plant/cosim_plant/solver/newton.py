"""The reference power flow: Newton-Raphson on the nodal current balance, with SciPy's sparse LU."""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.errors import NoSolutionError
from cosim_plant.network.element import GROUND
from cosim_plant.network.loads import LoadTable
from cosim_plant.network.topology import Topology

TOLERANCE_PU = 1e-8
_MAX_ITERATIONS = 40
_MAX_STEP_PU = 0.2
_CHATTER_PU = 1e-3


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
    topology: Topology, source_a: Complexes, loads: LoadTable, scale: Complexes, start_v: Complexes | None
) -> Complexes:
    """The node voltages, from `start_v` if that leads to them and else from the loads taken as impedances."""
    source_a = source_a * topology.live
    if start_v is not None:
        try:
            return _iterate(topology, source_a, loads, scale, start_v)
        except NoSolutionError:
            pass
    nominal = loads.nominal_va
    y_s: Complexes = np.asarray((nominal.real * scale.real - 1j * nominal.imag * scale.imag) / loads.base_v**2)
    volts = _linear_solve(topology, loads, y_s * (y_s.real >= 0), np.zeros_like(y_s), source_a)
    return _iterate(topology, source_a, loads, scale, volts)


def _iterate(
    topology: Topology, source_a: Complexes, loads: LoadTable, scale: Complexes, volts: Complexes
) -> Complexes:
    # Kept up to date by increments: computed afresh, its rounding across a micro-ohm switch would exceed the tolerance.
    network_a = topology.currents_a(volts) - source_a
    regions = np.zeros(len(loads), np.int64)
    step_pu = np.inf
    for iteration in range(_MAX_ITERATIONS):
        # Some OpenDSS load models jump at vmin or vmax. A load that sits on the jump is held to one side of it.
        keep_regions = iteration > _MAX_ITERATIONS // 2 and step_pu < _CHATTER_PU
        _, current_a, a_s, b_s = loads.linearise(volts, scale, regions, keep_regions).T
        mismatch_a = loads.add_to_nodes(network_a, current_a)
        step_v = _linear_solve(topology, loads, a_s, b_s, -mismatch_a)
        # Judged across the loads, since the voltage to ground of a floating delta means little.
        step_pu = float(np.max(np.abs(loads.across(step_v)) / loads.base_v, initial=0))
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


def _linear_solve(
    topology: Topology, loads: LoadTable, a_s: Complexes, b_s: Complexes, current_a: Complexes
) -> Complexes:
    rows, columns, blocks = jacobian(topology, loads, a_s, b_s)
    places = ((2 * rows[:, None] + [0, 0, 1, 1]).ravel(), (2 * columns[:, None] + [0, 1, 0, 1]).ravel())
    size = 2 * (len(current_a) - 1)
    try:
        x = splu(csc_array((blocks.ravel(), places), shape=(size, size))).solve(current_a[:-1].view(float))
    except RuntimeError:
        x = np.array([np.nan])
    if not np.isfinite(x).all():
        raise NoSolutionError("there is no power-flow solution: the network's equations are singular")
    return np.append(x.view(complex), 0)
