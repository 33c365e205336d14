"""Solves the controller's model for any lineup, with the corrections that measurements have given it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from cosim_agents.controller.feeder_model import FeederModel
from cosim_agents.controller.picture.forecast import Forecast
from cosim_agents.controller.picture.lineup import Lineup
from cosim_agents.controller.picture.series_error import SeriesError, series_response
from cosim_plant.arrays import Bools, Complexes, Floats
from cosim_plant.devices.collapse import overloaded
from cosim_plant.devices.control_bank import ControlBank, stepped_devices
from cosim_plant.errors import NoSolutionError
from cosim_plant.grid import Grid
from cosim_plant.limits.gauges import Gauges, Reading
from cosim_plant.network.switch import Switch
from cosim_plant.network.topology import supplied
from cosim_plant.network.trips import OpenPole, with_open_poles

_KEPT_GRIDS = 12
_KEPT_STATES = 24

Kept = TypeVar("Kept")


class Wiring:
    """A grid with its switches and taps in one position. Each solve on it overwrites the last."""

    def __init__(self, grid: Grid, gauges: Gauges, errors: Mapping[str, SeriesError], positions: tuple[int, ...]):
        self.grid = grid
        self.gauges = gauges
        self.errors = errors  # of the ties that are in a loop here
        self.positions = positions

    @cached_property
    def controls(self) -> ControlBank:
        return ControlBank(self.grid.flow, self.positions)

    @cached_property
    def doubts(self) -> tuple[Complexes, Complexes]:
        """For each direction in which the sensors may be wrong: the change in each gauge's current and voltage."""
        return self._response({name: error.doubts_v for name, error in self.errors.items()})

    def per_gap(self, switch: Switch) -> tuple[Complexes, Complexes]:
        """The same, in one row, for a tie's whole gap. No row if that is not known."""
        error = self.errors.get(switch.name)
        return self._response({switch.name: error.gap_v[None]} if error else {})

    def _response(self, series_v: Mapping[str, Complexes]) -> tuple[Complexes, Complexes]:
        currents_a = [np.empty((0, len(self.gauges.full_a)), complex)]
        volts_pu = [np.empty((0, len(self.gauges.points)), complex)]
        for name, rows_v in series_v.items():
            if rows_v.any():
                change_v, gauge_a, _ = series_response(self.grid, self.gauges, self.errors[name].switch, rows_v)
                currents_a.append(gauge_a)
                volts_pu.append(self.gauges.points.pu(change_v))
        return np.concatenate(currents_a), np.concatenate(volts_pu)


@dataclass(frozen=True, eq=False)
class State:
    """The model's solution for one lineup."""

    lineup: Lineup
    wiring: Wiring
    volts: Complexes
    der_output_kva: Complexes
    uncarried: tuple[str, ...]  # each island that its forming units cannot carry, in words

    @property
    def gauges(self) -> Gauges:
        return self.wiring.gauges

    @cached_property
    def current_a(self) -> Complexes:
        return np.asarray(self.gauges.matrix @ self.volts)

    @cached_property
    def reading(self) -> Reading:
        return self.gauges.reading_of(self.current_a, self.volts)

    def switch_a(self, switch: Switch) -> Complexes:
        return self.wiring.grid.current_a(switch, self.volts)

    def sides_pu(self, switch: Switch) -> tuple[Complexes, Complexes]:
        return switch.side1.pu(self.volts), switch.side2.pu(self.volts)


class GridModel:
    """`revision` counts the corrections, so that what was worked out from the model can be kept until the next."""

    def __init__(self, feeder: FeederModel, run_s: float) -> None:
        self.feeder = feeder
        self.run_s = run_s
        self.forecast = Forecast(feeder.network, run_s)
        self.now_s = 0.0
        self.devices = stepped_devices(feeder.network)
        positions = tuple(device.position for device in self.devices)
        self.as_filed = Lineup({}, positions, frozenset(), np.zeros(len(feeder.der), complex))
        self.load_scale: Floats = np.ones(len(feeder.network.loads))
        self.errors: dict[str, SeriesError] = {}
        self.tripped: tuple[OpenPole, ...] = ()
        self.revision = 0
        self.gauges = Gauges(feeder.grid().flow, feeder.limited)
        self._wirings: dict[object, Wiring] = {}
        self._states: dict[object, State] = {}
        self._fed: dict[object, Bools] = {}

    def set_load_scale(self, load_scale: Floats) -> None:
        self.load_scale = load_scale
        self._states.clear()
        self.revision += 1

    def set_error(self, error: SeriesError) -> None:
        name = error.switch.name
        self.errors[name] = error
        self._wirings = {key: each for key, each in self._wirings.items() if each.grid.is_open(error.switch)}
        self._states = {key: each for key, each in self._states.items() if not each.lineup.closed.get(name)}
        self.revision += 1

    def set_tripped(self, tripped: tuple[OpenPole, ...]) -> None:
        """What was learnt of each loop was of another network."""
        self.tripped = tripped
        for kept in (self._wirings, self._states, self._fed, self.errors):
            kept.clear()
        self.revision += 1

    def state(self, lineup: Lineup) -> State:
        """Or `NoSolutionError`."""
        key = lineup.wiring, lineup.der_kva.tobytes(), lineup.loads_at_s
        state = self._states.pop(key, None) or self._solved(lineup)
        _keep(self._states, key, state, _KEPT_STATES)
        return state

    def wiring(self, lineup: Lineup) -> Wiring:
        """Solved for this lineup, until the model is next asked for anything."""
        return self._solved(lineup).wiring

    def grid(self, lineup: Lineup) -> Grid:
        return self.wiring(lineup).grid

    def fed(self, closed: Mapping[str, bool]) -> Bools:
        """Which nodes a source feeds."""
        key = tuple(sorted(closed.items()))
        if key not in self._fed:
            network = self.feeder.network
            changed = {
                index: network.elements[index].switched(is_closed, self.feeder.switches[name].terminal)
                for name, is_closed in closed.items()
                for index in self.feeder.switches[name].elements
            }
            self._fed[key] = supplied(network, with_open_poles(network, changed, self.tripped))
        return self._fed[key]

    def is_in_loop(self, closed: Mapping[str, bool], switch: Switch) -> bool:
        """Whether the plan has closed this switch, and all would still be fed without it."""
        return (
            bool(closed.get(switch.name)) and not (self.fed(closed) & ~self.fed({**closed, switch.name: False})).any()
        )

    def _solved(self, lineup: Lineup) -> State:
        wiring = self._wirings.pop(lineup.wiring, None) or self._wired(lineup)
        grid = wiring.grid
        grid.load_scale[:] = self.load_scale * self.forecast.scale(lineup.loads_at_s)
        grid.der_kva[:] = lineup.der_kva
        volts = grid.settle()  # a grid that this fails on is not kept
        if not np.isfinite(volts).all():
            raise NoSolutionError("the power flow has no solution")
        _keep(self._wirings, lineup.wiring, wiring, _KEPT_GRIDS)
        uncarried = tuple(map(str, overloaded(grid.forming))) if grid.forming else ()
        return State(lineup, wiring, volts, grid.der_output_kva(), uncarried)

    def _wired(self, lineup: Lineup) -> Wiring:
        grid = self.feeder.grid()
        grid.set_switches(self.feeder.switches.values(), lineup.closed)
        for device, position in zip(self.devices, lineup.positions, strict=True):
            if position != device.position:
                grid.flow.replace(device.place, device.element_at(position))
        grid.open_poles(self.tripped)
        errors = {name: each for name, each in self.errors.items() if self.is_in_loop(lineup.closed, each.switch)}
        for error in errors.values():
            if error.error_v.any():
                grid.flow.replace(error.switch.element, error.in_element(grid.flow.element(error.switch.element)))
        if self._wirings:
            grid.flow.borrow_ordering(next(reversed(self._wirings.values())).grid.flow)
        return Wiring(grid, self.gauges.on(grid.flow), errors, lineup.positions)


def _keep(kept: dict[object, Kept], key: object, value: Kept, most: int) -> None:
    """The one that was used longest ago goes first."""
    kept[key] = value
    if len(kept) > most:
        del kept[next(iter(kept))]
