"""All of a grid's regulators and capacitor controls, acting on it step by step."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from cosim_plant.devices.capacitor_control import CapacitorSwitch
from cosim_plant.devices.control import Move, Reading
from cosim_plant.devices.regulator import TapChanger
from cosim_plant.solver.flow import PowerFlow
from cosim_plant.solver.probe import Probe, differences


class ControlBank:
    def __init__(self, flow: PowerFlow) -> None:
        self._flow = flow
        elements = flow.network.elements
        self.tap_changers = [TapChanger(r, elements[r.element]) for r in flow.network.regulators]
        self.capacitors = [CapacitorSwitch(c, elements[c.element]) for c in flow.network.capacitor_controls]
        self._controls: list[TapChanger | CapacitorSwitch] = [*self.tap_changers, *self.capacitors]
        self.rewire()

    def __bool__(self) -> bool:
        return bool(self._controls)

    def rewire(self) -> None:
        """Call after any element has changed, since a current is read through its element's admittance."""
        rows, self._counts = [], []
        for control in self._controls:
            sensor = control.settings.sensor
            first = sensor.terminal * self._flow.network.elements[sensor.element].nodes.shape[1]
            remote = [] if control.remote_nodes is None else differences(*control.remote_nodes)
            currents = self._flow.current_row(sensor.element, first + np.arange(len(sensor.plus)))
            rows += [*differences(sensor.plus, sensor.minus), currents, *remote]
            self._counts.append((len(sensor.plus), len(sensor.plus), len(remote)))
        self._probe = Probe(rows)

    def _readings(self) -> list[Reading]:
        values = iter(self._probe.read(self._flow.volts).tolist())
        return [Reading(*[list(islice(values, count)) for count in counts]) for counts in self._counts]

    def act(self, t_s: float) -> list[Move]:
        """Let each control see the last solution. What it moves shows in the next."""
        moves = []
        for control, reading in zip(self._controls, self._readings(), strict=True):
            if move := control.act(t_s, reading):
                self._flow.replace(move.place, move.element)
                moves.append(move)
        if moves:
            self.rewire()
        return moves

    def restless(self) -> list[str]:
        """The names of the controls that want to move at the last solution. Nothing moves, and no timer starts."""
        pairs = zip(self._controls, self._readings(), strict=True)
        return [control.settings.name for control, reading in pairs if control.wanted(reading)]

    def run_to_rest(self, settle: Callable[[], object]) -> bool:
        """Let the controls act on a settled grid until none wants to, or for ten minutes. Whether any moved."""
        moved = False
        for t_s in range(600):
            if self.act(t_s):
                moved = True
                settle()
            elif not any(control.timer.wanted for control in self._controls):
                break
        return moved
