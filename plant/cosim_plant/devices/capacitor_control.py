"""A capacitor control, as it acts while time passes."""

from dataclasses import replace
from math import inf

import numpy as np

from cosim_plant.devices.control import CapacitorSwitched, Move, Reading, Timer, picked_magnitude, total_power_va
from cosim_plant.network.control_settings import CapacitorControl
from cosim_plant.network.element import Element


class CapacitorSwitch:
    """Switches one step after the delay, and adds none until the dead time has passed since one was removed."""

    def __init__(self, settings: CapacitorControl, element: Element) -> None:
        self.settings, self.steps_on, self._element, self.timer = settings, settings.steps_on, element, Timer()
        self.remote_nodes = None if settings.override_node is None else np.array([[settings.override_node], [-1]])
        self._opened_s = -inf

    def act(self, t_s: float, reading: Reading) -> Move | None:
        s = self.settings
        wanted = self._wanted(reading)
        if not 0 <= self.steps_on + wanted < len(s.y_steps_s):
            wanted = 0
        if self.timer.waited_s(wanted, t_s) < (s.delay_s if wanted > 0 else s.delay_off_s):
            return None
        if wanted > 0 and t_s < self._opened_s + s.dead_time_s:
            return None
        self.timer.restart(t_s)
        self.steps_on += wanted
        self._opened_s = t_s if wanted < 0 else self._opened_s
        element = replace(self._element, y_s=s.y_steps_s[self.steps_on], closed=np.ones_like(self._element.closed))
        return Move(s.element, element, CapacitorSwitched(s.name, element.name, wanted, self.steps_on))

    def _wanted(self, reading: Reading) -> int:
        s, sensor = self.settings, self.settings.sensor
        volts = picked_magnitude(reading.volts, sensor.pt_phase) / sensor.pt_ratio
        if volts == 0:
            return 0
        if s.override_v:
            seen_v = abs(reading.remote_v[0]) / sensor.pt_ratio if reading.remote_v else volts
            if not s.override_v[0] <= seen_v <= s.override_v[1]:
                return 1 if seen_v < s.override_v[0] else -1
        if s.kind == "voltage":
            return 1 if volts < s.on else -1 if volts > s.off else 0
        if s.kind == "current":
            level = picked_magnitude(reading.amperes, sensor.ct_phase) / sensor.ct_ratio
            return 1 if level > s.on else -1 if level < s.off else 0
        power_kva = total_power_va(reading) / 1000
        if s.kind == "kvar":
            return 1 if power_kva.imag > s.on else -1 if power_kva.imag < s.off else 0
        factor = abs(power_kva.real) / abs(power_kva) if power_kva else 1.0
        factor = 2 - factor if power_kva.imag < 0 else factor  # leading runs from 1 to 2
        return 1 if factor < s.on and power_kva.imag > s.min_kvar else -1 if factor > s.off else 0
