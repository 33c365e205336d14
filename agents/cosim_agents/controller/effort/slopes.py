"""How a state's voltages and currents move with the controls `x = [P / rating, Q / rating, positions]`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cosim_agents.controller.picture.grid_model import GridModel, State
from cosim_agents.controller.picture.lineup import Lineup
from cosim_plant.arrays import Complexes
from cosim_plant.grid import Grid


@dataclass(frozen=True)
class Slopes:
    """Each array has a row for each control."""

    state: State
    change_v: Complexes
    gauge_a: Complexes


def slopes(model: GridModel, lineup: Lineup, devices: Sequence[int], with_der: bool = True) -> Slopes:
    """`devices` are those of `stepped_devices` that may move. Without `with_der`, the DER's rows are zero."""
    state = model.state(lineup)
    grid = model.grid(lineup)
    grid.flow.linearise()
    rating_kva = model.feeder.rating_kva
    der_v = np.zeros((2 * len(rating_kva), len(state.volts)), complex)
    if with_der and len(rating_kva):
        der_v = np.concatenate([grid.response(grid.der, unit) * rating_kva[:, None] for unit in (1, 1j)])
    device_v, direct_a = _device_response(model, grid, state, devices)
    change_v = _with_volt_var(grid, np.concatenate([der_v, device_v]))
    gauge_a = (state.gauges.matrix @ change_v.T).T
    gauge_a[len(der_v) :] += direct_a
    return Slopes(state, change_v, gauge_a)


def _device_response(model: GridModel, grid: Grid, state: State, devices: Sequence[int]) -> tuple[Complexes, Complexes]:
    """For a step of each: the change in the voltages, and what its own new admittance adds to the gauges on it."""
    change_v = np.zeros((len(devices), len(state.volts)), complex)
    direct_a = np.zeros((len(devices), len(state.current_a)), complex)
    if not devices:
        return change_v, direct_a
    nudged = grid.copy().flow
    for row, index in enumerate(devices):
        device = model.devices[index]
        element, steps = device.nudged(state.lineup.positions[index])
        nodes = element.nodes.ravel()
        drawn_a = (element.admittance_s() - grid.flow.element(device.place).admittance_s()) @ state.volts[nodes]
        change_v[row] = grid.flow.jacobian.respond(nodes, -drawn_a / steps)
        direct_a[row] = (state.gauges.element == device.place) / steps
        nudged.replace(device.place, element)
    return change_v, direct_a * (state.gauges.on(nudged).matrix @ state.volts - state.current_a)


def _with_volt_var(grid: Grid, change_v: Complexes) -> Complexes:
    """Each volt-var unit answers along its curve's present segment."""
    curves = grid.volt_var
    if not len(curves.points) or not len(change_v):
        return change_v
    v_pu = curves.points.pu(grid.volts)
    along = np.exp(-1j * np.angle(v_pu))
    per_kvar_v = grid.response(curves.points, grid.vvc_kva_per_kvar())
    own, driven = (
        curves.kvar_change(np.abs(v_pu), (curves.points.pu(each) * along).real.T) for each in (per_kvar_v, change_v)
    )
    return np.asarray(change_v + np.linalg.solve(np.eye(len(v_pu)) - own, driven).T @ per_kvar_v)
