"""Finds how much load there really is, from the currents in the plan's switches and the PMUs' voltages."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import radians, sqrt

import numpy as np

from cosim_agents.controller.law import Observation
from cosim_agents.controller.picture.grid_model import GridModel, State
from cosim_agents.switch.window import SIGMAS
from cosim_plant.arrays import Bools, Complexes, Floats, Ints
from cosim_plant.network.points import Points
from cosim_plant.network.switch import Switch
from cosim_plant.network.topology import islands
from cosim_plant.sensors.channels import Channels, SensorSpec
from cosim_plant.sensors.noise import independent_frames

_DEADBAND = 0.01  # of a load: the checks' margins cover as much
_VOLTAGE_DEADBAND = 0.03  # voltages tell less, since wrong impedances look like wrong load
_SCALE_RANGE = (0.0, 5.0)


@dataclass(frozen=True)
class _Zone:
    """A section that the mains reach only through the plan's switches, so that all that enters it is measured."""

    loads: Bools
    der: Bools
    inflows: list[tuple[Switch, int]]  # +1 where the switch's current flows into the zone


class LoadFit:
    def __init__(self, model: GridModel, channels: Channels, sensors: SensorSpec) -> None:
        self._model = model
        self._channels = channels
        self._sensors = sensors
        self._zones = list(_zones(model))
        self._elsewhere = model.feeder.network.loads.varies.copy()
        for zone in self._zones:
            self._elsewhere &= ~zone.loads

    def scale(self, state: State, seen: Observation) -> Floats | None:
        """A better multiple for each load than the one that `state` was solved with, or None if that will do."""
        scale = self._model.load_scale.copy()
        for zone in self._zones:
            scale[zone.loads] += self._zone_change(zone, state, seen)
        if not state.lineup.closed and not state.lineup.der_kva.any() and (scale == self._model.load_scale).all():
            scale[self._elsewhere] += self._change_elsewhere(state, seen)
        scale = scale.clip(*_SCALE_RANGE)
        return None if (scale == self._model.load_scale).all() else scale

    def _zone_change(self, zone: _Zone, state: State, seen: Observation) -> float:
        loads = self._model.feeder.network.loads
        nominal_kw = float(loads.nominal_va.real[zone.loads & state.gauges.fed[loads.plus]].sum()) / 1000
        output_kva = seen.der_kva if seen.output_kva is None else seen.output_kva
        missing_kw = float((output_kva - state.der_output_kva).real[zone.der].sum())
        through_kva = 0.0
        for switch, sign in zone.inflows:
            if state.wiring.grid.is_open(switch):
                continue
            measured_a = measured_current_a(switch, state, seen)
            if measured_a is None:
                return 0.0
            volts = state.volts[state.wiring.grid.flow.element(switch.element).nodes[0][switch.conductors]]
            missing_kw += sign * float(np.vdot(measured_a - state.switch_a(switch), volts).real) / 1000
            through_kva += float(np.abs(measured_a * volts).sum()) / 1000
        unprovable_kw = _DEADBAND * nominal_kw + 2 * sensor_error(self._sensors, seen.frames) * through_kva
        return missing_kw / nominal_kw if nominal_kw > 0 and abs(missing_kw) > unprovable_kw else 0.0

    def _change_elsewhere(self, state: State, seen: Observation) -> float:
        """One multiple for all other loads. Less load is believed only if a measured zone has less too."""
        grid, loads = state.wiring.grid, self._model.feeder.network.loads
        points = Points.of(point for point in self._channels.voltages.each if point.name in seen.voltage_pu)
        if grid.forming or not self._elsewhere.any():
            return 0.0
        drawn_a = loads.linearise(state.volts)[:, 1] * self._elsewhere
        change_v = grid.flow.jacobian.respond(np.r_[loads.plus, loads.minus], np.r_[-drawn_a, drawn_a])
        slope_pu = points.pu(change_v)
        weight = float(np.vdot(slope_pu, slope_pu).real)
        if weight < 1e-12:
            return 0.0
        missing_pu = np.array([seen.voltage_pu[point.name] for point in points.each]) - points.pu(state.volts)
        change = float(np.vdot(slope_pu, missing_pu).real) / weight
        unprovable = sensor_error(self._sensors, seen.frames) * float(np.abs(slope_pu).sum()) / weight
        if abs(change) <= _VOLTAGE_DEADBAND + unprovable:
            return 0.0
        scale = self._model.load_scale
        least = min((scale[zone.loads].min() for zone in self._zones), default=1.0)
        return max(change - np.sign(change) * unprovable, min(least, 1.0) - float(scale[self._elsewhere][0]))


def sensor_error(sensors: SensorSpec, frames: int) -> float:
    """The most by which the mean of one channel's frames may be wrong, as a share of it."""
    fixed = abs(complex(sensors.accuracy_pct / 100, radians(sensors.accuracy_deg)))
    noise = abs(complex(sensors.noise_pct / 100, radians(sensors.noise_deg)))
    return fixed + SIGMAS * noise / sqrt(independent_frames(frames, sensors.noise_correlation))


def measured_current_a(switch: Switch, state: State, seen: Observation) -> Complexes | None:
    """None unless it is fresh. In an island, whose own angle is arbitrary, it is turned to the model's frame."""
    if switch.name not in seen.switch_currents_a:
        return None
    current_a = seen.switch_currents_a[switch.name]
    forming = state.wiring.grid.forming
    if not forming or not forming.islands.of_node[switch.side1.plus[0]]:
        return current_a
    measured_pu = [seen.voltage_pu[point.name] for point in switch.side1.each]
    return np.asarray(current_a * np.exp(1j * np.angle(np.vdot(measured_pu, switch.side1.pu(state.volts)))))


def _zones(model: GridModel) -> Iterator[_Zone]:
    feeder, network = model.feeder, model.feeder.network
    section = _sections(model)
    mains = {
        section[network.elements[at].nodes.max()] for at in network.sources if network.elements[at].kind == "vsource"
    }
    ends = [(each, section[each.side1.plus[0]], section[each.side2.plus[0]]) for each in feeder.switches.values()]
    for label in sorted({end for _, *both in ends for end in both} - mains):
        loads = network.loads.varies & (section[network.loads.plus] == label)
        inflows = [
            (switch, 1 if second == label else -1)
            for switch, first, second in ends
            if (first == label) != (second == label)
        ]
        if loads.any():
            yield _Zone(loads, section[feeder.der.plus] == label, inflows)


def _sections(model: GridModel) -> Ints:
    """A label for each node, equal where no switch of the plan lies between."""
    network = model.feeder.network
    opened = {
        index: network.elements[index].switched(False, switch.terminal)
        for switch in model.feeder.switches.values()
        for index in switch.elements
    }
    first, second = network.paths(opened)
    _, first_of_bus, bus = np.unique(network.node_bus, return_index=True, return_inverse=True)
    return islands(network.size, np.r_[first, np.arange(network.size)], np.r_[second, first_of_bus[bus]])
