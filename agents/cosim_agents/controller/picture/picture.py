"""Keeps the model in step with the grid: where the equipment stands, and what the PMUs say that the model lacks."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from cosim_agents.clock import seconds
from cosim_agents.controller.law import Observation
from cosim_agents.controller.picture.grid_model import GridModel
from cosim_agents.controller.picture.load_fit import LoadFit
from cosim_agents.controller.picture.loop_fit import error_from_current, error_from_gap
from cosim_agents.controller.setup import ControllerSetup
from cosim_agents.operation import Operation
from cosim_plant.devices.capacitor_bank import CapacitorBank
from cosim_plant.errors import NoSolutionError
from cosim_plant.network.switch import LIVE_PU, Switch

_LOAD_PASSES = 4


class Picture:
    """`now` is the lineup as it was last reported."""

    def __init__(self, setup: ControllerSetup) -> None:
        self._setup = setup
        self.model = GridModel(setup.feeder, seconds(setup.last_tick))
        self.now = self.model.as_filed
        self.reconnected: set[str] = set()  # ties that joined an island, and so close no loop

    @cached_property
    def _load_fit(self) -> LoadFit:
        return LoadFit(self.model, self._setup.channels, self._setup.sensors)

    def keep_time(self, now_s: float) -> None:
        self.model.now_s = now_s
        self.now = self.now.with_loads_at(self.model.forecast.step_at(now_s))

    def update(self, seen: Observation, operation: Operation) -> None:
        self.now = self.now.with_der(seen.der_kva)
        if (tripped := seen.controls.tripped if seen.controls else ()) != self.model.tripped:
            self.model.set_tripped(tripped)
        if seen.controls:
            self._note_banks_off(seen.controls.positions, seen.measured_s)
            self.now = replace(self.now, positions=seen.controls.positions, manual=frozenset(seen.controls.manual))
        if self._setup.settings.feedback:
            with suppress(NoSolutionError):  # the checks will meet it too, and say so
                self._fit_loads(seen)
                self._fit_loops(seen, operation)

    def switched(self, operation: Operation) -> None:
        if operation.close and self.slips(operation.switch):
            self.reconnected.add(operation.switch.name)
        else:
            self.reconnected.discard(operation.switch.name)
        self.now = self.now.after(operation)

    def slips(self, switch: Switch) -> bool:
        """Whether the switch's two sides each have their own frequency."""
        if not self.model.feeder.network.forming_units:
            return False
        try:
            return self.model.state(self.now).wiring.grid.slips(switch)
        except NoSolutionError:
            return False

    def closes_loop(self, operation: Operation) -> bool:
        """Whether this is a close between two live sides that are in step."""
        switch = operation.switch
        is_fed = self.model.fed(self.now.closed)[np.r_[switch.side1.plus, switch.side2.plus]].all()
        return operation.close and bool(is_fed) and not self.slips(switch)

    def _note_banks_off(self, positions: tuple[int, ...], t_s: float) -> None:
        for device, before, position in zip(self.model.devices, self.now.positions, positions, strict=True):
            if isinstance(device, CapacitorBank) and position < before:
                device.begin_dead_time(t_s)

    def _fit_loads(self, seen: Observation) -> None:
        for _ in range(_LOAD_PASSES):
            scale = self._load_fit.scale(self.model.state(self.now), seen)
            if scale is None:
                return
            before = self.model.load_scale
            self.model.set_load_scale(scale)
            try:
                self.model.state(self.now)
            except NoSolutionError:
                self.model.set_load_scale(before)
                return

    def _fit_loops(self, seen: Observation, operation: Operation) -> None:
        model, setup = self.model, self._setup
        for name, switch in model.feeder.switches.items():
            is_loop = name not in self.reconnected and model.is_in_loop(self.now.closed, switch)
            if is_loop and (error := error_from_current(model, model.state(self.now), switch, seen, setup.sensors)):
                model.set_error(error)
        switch = operation.switch
        if not (self.closes_loop(operation) and _both_sides_live(switch, seen)):
            return
        if error := error_from_gap(model, model.state(self.now), switch, seen, setup.windows.closing):
            model.set_error(error)


def _both_sides_live(switch: Switch, seen: Observation) -> bool:
    return all(abs(seen.voltage_pu[point.name]) > LIVE_PU / 2 for point in (*switch.side1.each, *switch.side2.each))
