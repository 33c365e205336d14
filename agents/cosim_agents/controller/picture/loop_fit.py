"""Finds a loop's series error: from the gap while its tie is open, and from the tie's current once that is closed."""

from dataclasses import replace
from math import sqrt

import numpy as np

from cosim_agents.controller.law import Observation
from cosim_agents.controller.picture.grid_model import GridModel, State
from cosim_agents.controller.picture.load_fit import measured_current_a, sensor_error
from cosim_agents.controller.picture.series_error import SeriesError, along_conductors_v, series_response
from cosim_agents.switch.window import SIGMAS, Window
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.limits.surge import loop_impedance_ohm
from cosim_plant.network.element import DEFAULT_RATING_A
from cosim_plant.network.switch import Switch
from cosim_plant.sensors.channels import SensorSpec
from cosim_plant.sensors.noise import independent_frames

MODEL_DOUBT = 0.35  # how wrong the model's loads and impedances are taken to be, until measurements say more
_GAP_DEADBAND = 0.01  # of the gap: the checks' margins cover as much
_CURRENT_DEADBAND = 0.005  # of the least limit in the loop
_IN_LOOP = 0.1  # a gauge is in the loop if it takes this share of a change in the tie's current


def error_from_gap(
    model: GridModel, state: State, switch: Switch, seen: Observation, window: Window
) -> SeriesError | None:
    """None if the model's present one will do."""
    grid = state.wiring.grid
    side1_pu, side2_pu = state.sides_pu(switch)
    measured1_pu, measured2_pu = (
        np.array([seen.voltage_pu[point.name] for point in side.each]) for side in (switch.side1, switch.side2)
    )
    along = np.exp(1j * np.angle(side1_pu))
    # In side 1's own frame, so that real parts are magnitudes and imaginary parts are angles.
    measured_pu = (measured1_pu - measured2_pu) * np.exp(-1j * np.angle(measured1_pu))
    missing_pu = _parts(measured_pu - (side1_pu - side2_pu) / along)
    magnitude, angle = window.limits
    frames = independent_frames(seen.frames, magnitude.correlation)
    noise_pu = SIGMAS / sqrt(frames) * np.repeat([magnitude.noise, np.radians(angle.noise)], len(along))
    accuracy_pu = np.repeat([magnitude.accuracy, np.radians(angle.accuracy)], len(along))
    released_pu = np.subtract(*model.state(state.lineup.released()).sides_pu(switch))
    low_pu, high_pu = missing_pu - accuracy_pu, missing_pu + accuracy_pu
    if accuracy_pu.any() and (np.abs(missing_pu) <= accuracy_pu + noise_pu).all():
        # The sensors find no fault with the model. On a short loop they prove less than the model does by itself.
        plausible_pu = MODEL_DOUBT * (np.abs(released_pu).max() + _load_drop_pu(model, state, switch))
        low_pu, high_pu = low_pu.clip(-plausible_pu, plausible_pu), high_pu.clip(-plausible_pu, plausible_pu)
    directions_pu = np.concatenate([np.diag(along), 1j * np.diag(along)])
    error_pu = (low_pu + high_pu) / 2 @ directions_pu
    deadband_pu = max(_GAP_DEADBAND * np.abs(released_pu + error_pu).max(), noise_pu.max())
    error_v = along_conductors_v(grid, switch, error_pu)
    present = model.errors.get(switch.name)
    change_v = error_v - present.error_v if present and present.is_from_gap else error_v
    is_close = np.abs(change_v).max() <= deadband_pu * switch.side1.base_v[0]
    if is_close and present and present.is_from_gap:
        return None
    return replace(
        SeriesError.none(grid, switch, state.volts),
        error_v=error_v * (not is_close),
        doubts_v=along_conductors_v(grid, switch, directions_pu * ((high_pu - low_pu) / 2 + noise_pu)[:, None]),
        gap_v=along_conductors_v(grid, switch, released_pu + error_pu),
        is_from_gap=True,
    )


def error_from_current(
    model: GridModel, state: State, switch: Switch, seen: Observation, sensors: SensorSpec
) -> SeriesError | None:
    """None if the model's present one will do."""
    measured_a = measured_current_a(switch, state, seen)
    if measured_a is None:
        return None
    grid = state.wiring.grid
    count = len(switch.phases)
    directions_v = along_conductors_v(grid, switch, np.concatenate([np.eye(count), 1j * np.eye(count)]))
    _, gauge_a, tie_a = series_response(grid, state.gauges, switch, directions_v)
    in_loop = np.abs(gauge_a).max(axis=0) > _IN_LOOP * np.abs(tie_a).max()
    least_limit_a = state.gauges.full_a[in_loop].min(initial=np.inf)
    unprovable_a = sensor_error(sensors, seen.frames) * np.abs(measured_a).max()
    missing_a = measured_a - state.switch_a(switch)
    present = model.errors.get(switch.name)
    if np.abs(missing_a).max() <= unprovable_a + _CURRENT_DEADBAND * min(least_limit_a, DEFAULT_RATING_A):
        if not (present and present.is_from_gap):
            return None
        missing_a[:] = 0
    shares = np.linalg.lstsq(_parts(tie_a).T, _parts(missing_a), rcond=1e-3)[0]
    error_v = shares @ directions_v + (present.error_v if present else 0)
    return replace(SeriesError.none(grid, switch, state.volts), error_v=error_v)


def _parts(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag], axis=-1)


def _load_drop_pu(model: GridModel, state: State, switch: Switch) -> float:
    """What the heaviest load current in the loop would drop, around all of it."""
    impedance_ohm = loop_impedance_ohm(model.grid(state.lineup).flow, switch)
    if impedance_ohm is None:
        return np.inf
    gauges, network = state.gauges, state.gauges.network
    levels_v = np.array([network.base_v[network.elements[at].nodes.max()] for at in gauges.element.tolist()])
    at_tie_level = np.isclose(levels_v, network.base_v[switch.side1.plus[0]], rtol=0.1)
    if not at_tie_level.any():
        return np.inf
    heaviest_a = state.reading.current_a[at_tie_level].max()
    return float(np.abs(impedance_ohm).max() * heaviest_a / network.base_v[switch.side1.plus[0]])
