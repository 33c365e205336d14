"""The loop that a switch closes: its impedance, and the first peak of its current. No function here alters the flow."""

from math import pi, sqrt

import numpy as np

from cosim_plant.arrays import Complexes, Floats
from cosim_plant.limits.thevenin import Shorts, has_dead_side, thevenin
from cosim_plant.network.switch import Switch
from cosim_plant.solver.flow import PowerFlow

_FIRST_CYCLE_RAD = np.linspace(0, 2 * pi, 361)[1:]
_MAX_X_OVER_R = 1e6  # a loop with no loss at all is given this


def loop_impedance_ohm(flow: PowerFlow, switch: Switch) -> Complexes | None:
    """The impedance matrix across an open switch, its own included, in the order of `switch.current_phases`.

    The phase currents after contact are its inverse times the volts across the poles: exactly so if every load is an
    impedance, and otherwise within a few per cent. A neutral pole counts as closed.
    Where the loop has no ground return, the zero-sequence part is very large. None if a side is dead.
    """
    if has_dead_side(flow, switch):
        return None
    poles = np.flatnonzero(flow.element(switch.element).open_poles).tolist()
    if not set(switch.conductors.tolist()) <= set(poles):
        raise ValueError(f"'{switch.name}' has a closed pole, so there is no impedance across it")
    phases = [poles.index(conductor) for conductor in switch.conductors.tolist()]
    return _seen_ohm(flow, Shorts.of_switch(flow, switch), phases)


def surge_a(flow: PowerFlow, switch: Switch, closing_a: Complexes) -> Floats | None:
    """Each phase's highest instantaneous current in the first cycle, if the switch closes at its worst instant.

    `flow` is the open state, and `closing_a` the phase currents in the first flow after contact. The current is that
    steady one less an offset that cancels its step and decays. Both are phasors that turn with the closing instant, so
    the worst instant gives √2 times the magnitude of their difference. None if a side is dead: that current is inrush,
    which is not modelled.
    """
    if has_dead_side(flow, switch):
        return None
    poles = np.flatnonzero(flow.element(switch.element).open_poles).tolist()
    moving = np.isin(switch.conductors, poles)
    if not moving.any():
        return np.asarray(sqrt(2) * np.abs(closing_a))
    paths = [poles.index(conductor) for conductor in switch.conductors[moving].tolist()]
    shorts = Shorts.of_switch(flow, switch)
    step_a = (closing_a - _current_a(flow, switch))[moving]  # it may carry charging current already
    offset_a = shorts.drawn[switch.conductors][:, paths] @ _offset_a(_seen_ohm(flow, shorts, paths), step_a)
    steady_a = np.outer(closing_a, np.exp(1j * _FIRST_CYCLE_RAD))
    return np.asarray(sqrt(2) * np.abs(steady_a - offset_a).max(axis=1))


def _seen_ohm(flow: PowerFlow, shorts: Shorts, paths: list[int]) -> Complexes:
    """The impedance matrix that these paths meet, with the others closed."""
    loop_s = np.linalg.inv(thevenin(flow).impedance_ohm(shorts))
    return np.asarray(np.linalg.inv(loop_s[np.ix_(paths, paths)]))


def _offset_a(loop_ohm: Complexes, start_a: Complexes) -> Complexes:
    """Pole × time: the solution of L·di/dt + R·i = 0 from `start_a`, as a sum of modes, each with its own X/R."""
    loop_ohm = (loop_ohm + loop_ohm.T) / 2
    r_ohm, axes = np.linalg.eigh(loop_ohm.real)
    least_ohm = np.linalg.svd(loop_ohm, compute_uv=False).min() / _MAX_X_OVER_R
    axes = axes / np.sqrt(np.maximum(r_ohm, least_ohm))
    x_over_r, turn = np.linalg.eigh(axes.T @ loop_ohm.imag @ axes)
    modes = axes @ turn
    inductive = x_over_r > 0  # a capacitive mode, such as an ungrounded system's zero sequence, has no offset
    decay = np.exp(-_FIRST_CYCLE_RAD / x_over_r[inductive, None])
    return np.asarray((modes * np.linalg.solve(modes, start_a))[:, inductive] @ decay)


def _current_a(flow: PowerFlow, switch: Switch) -> Complexes:
    nodes, weights = flow.current_row(switch.element, switch.conductors)
    return np.asarray(weights @ flow.volts[nodes])
