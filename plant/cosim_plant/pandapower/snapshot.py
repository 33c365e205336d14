"""Solves a new network once, with each generator giving the vars that hold its voltage."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosim_plant.arrays import Floats, Ints
from cosim_plant.errors import InputError, NoSolutionError
from cosim_plant.network.model import Network
from cosim_plant.pandapower.draft import POSITIVE
from cosim_plant.pandapower.injections import LOWEST_PU, Injection
from cosim_plant.pandapower.tables import listed
from cosim_plant.solver.flow import PowerFlow

_TOLERANCE_PU = 1e-9
_MAX_ITERATIONS = 40
_INNER_PU = 1e-6  # a bus that moves less than this for each Mvar is held by a source


def at_snapshot(network: Network, regulating: Sequence[Injection]) -> Network:
    """The network with its solution, and with those generators' vars fixed."""
    flow = PowerFlow(network)
    try:
        _hold_voltages(flow, regulating)
    except NoSolutionError as error:
        raise InputError(f"circuit {network.name}: {error}{_hint(regulating)}") from None
    loads = network.loads
    sagging = flow.topology.live[loads.plus] & (np.abs(loads.across(flow.volts)) < LOWEST_PU * loads.base_v)
    if sagging.any():
        raise InputError(
            f"circuit {network.name}: there is no power-flow solution with {loads.names[int(np.argmax(sagging))]} "
            f"above {LOWEST_PU} pu. The load may be more than the network can carry{_hint(regulating)}"
        )
    terms_va = loads.terms_va.copy()
    terms_va.imag *= flow.scale.imag[:, None, None]
    return replace(network, loads=replace(loads, terms_va=terms_va), start_v=flow.volts)


def _hint(regulating: Sequence[Injection]) -> str:
    if not regulating:
        return ""
    names = listed([each.row for each in regulating])
    return f". It must first solve with no vars from {names}, which a transmission network may not"


def _hold_voltages(flow: PowerFlow, regulating: Sequence[Injection]) -> None:
    """Newton's method on the multipliers of their Q."""
    first_row = {name: row - 2 for row, name in enumerate(flow.loads.names)}
    rows = np.array([first_row[each.name] + np.arange(3) for each in regulating], np.int64).reshape(-1, 3)
    nodes = np.array([each.bus.nodes for each in regulating], np.int64).reshape(-1, 3)
    wanted_pu = np.array([each.held_pu for each in regulating], float)
    flow.scale.imag[rows] = 0
    for _ in range(_MAX_ITERATIONS):
        v_pu = (flow.solve()[nodes] / flow.network.base_v[nodes]) @ POSITIVE.conj() / 3
        if not regulating:
            return
        per_mvar = _sensitivity(flow, rows, nodes)
        free = np.abs(per_mvar.diagonal()) > _INNER_PU
        miss_pu = (wanted_pu - np.abs(v_pu))[free]
        if not (np.abs(miss_pu) > _TOLERANCE_PU).any():
            return
        step_mvar = np.linalg.lstsq(per_mvar[np.ix_(free, free)], miss_pu, rcond=1e-6)[0]
        flow.scale.imag[rows[free]] += step_mvar[:, None]
    worst = regulating[int(np.flatnonzero(free)[np.argmax(np.abs(miss_pu))])]
    raise NoSolutionError(f"there is no power-flow solution in which {worst.row.name} holds its vm_pu")


def _sensitivity(flow: PowerFlow, rows: Ints, nodes: Ints) -> Floats:
    """Generator × generator: the change in the first's voltage, in per unit, for each Mvar that the second draws."""
    loads, jacobian = flow.loads, flow.linearise()
    across_v = loads.across(flow.volts)
    direction = np.exp(-1j * np.angle(flow.volts[nodes])) / flow.network.base_v[nodes]
    columns = []
    for own in rows:
        drawn_a = np.conj(1e6j / 3 / across_v[own]) if across_v[own].all() else np.zeros(3)
        change_v = jacobian.respond(np.r_[loads.plus[own], loads.minus[own]], np.r_[-drawn_a, drawn_a])
        columns.append((change_v[nodes] * direction).real.mean(axis=1))
    return np.array(columns).T
