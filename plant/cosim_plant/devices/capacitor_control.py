"""A capacitor control, as it acts while time passes."""

from cosim_plant.devices.capacitor_bank import CapacitorBank
from cosim_plant.devices.control import Move, Reading, Timer, picked_magnitude, total_power_va
from cosim_plant.network.control_settings import CapacitorControl
from cosim_plant.network.element import Element


class CapacitorSwitch(CapacitorBank):
    """Switches one step after the delay, and adds none until the dead time has passed since one was removed."""

    def __init__(self, settings: CapacitorControl, element: Element) -> None:
        s = self.settings = settings
        super().__init__(s.element, element, s.steps_on, s.y_steps_s, s.name, s.dead_time_s)
        self.timer = Timer()
        self.remote_nodes = settings.override_nodes

    @property
    def steps_on(self) -> int:
        return self.position

    def act(self, t_s: float, reading: Reading) -> Move | None:
        s = self.settings
        wanted = self.wanted(reading)
        if self.timer.waited_s(wanted, t_s) < (s.delay_s if wanted > 0 else s.delay_off_s):
            return None
        if wanted > 0 and t_s < self.discharged_s:
            return None
        self.timer.restart(t_s)
        return self.move_to(self.position + wanted, t_s)

    def wanted(self, reading: Reading) -> int:
        """The step that it would add or remove once its delay had passed, or zero."""
        if not any(reading.volts):
            return 0  # dead
        step = self._override(reading) or self._called_for(reading)
        return step if 0 <= self.steps_on + step < len(self.settings.y_steps_s) else 0

    def _seen_v(self, volts: list[complex]) -> float:
        """One chosen phase is line to line on a delta bank. An average, maximum or minimum is to ground on any."""
        s, phase = self.settings, self.settings.sensor.pt_phase
        if isinstance(phase, int) and s.is_delta:
            return abs(volts[phase] - volts[(phase + 1) % s.bank_phases]) / s.sensor.pt_ratio
        return picked_magnitude(volts[: s.watched_phases], phase) / s.sensor.pt_ratio

    def _override(self, reading: Reading) -> int:
        """As in OpenDSS, low voltage closes only a bank that is all off, and high voltage opens one that is on."""
        if self.settings.override_v is None:
            return 0
        low_v, high_v = self.settings.override_v
        seen_v = self._seen_v(reading.remote_v or reading.volts)
        if self.steps_on:
            return -1 if seen_v > high_v else 0
        return 1 if seen_v < low_v else 0

    def _called_for(self, reading: Reading) -> int:
        s, sensor = self.settings, self.settings.sensor
        if s.kind == "voltage":
            volts = self._seen_v(reading.volts)
            return 1 if volts < s.on else -1 if volts > s.off else 0
        if s.kind == "current":
            level = picked_magnitude(reading.amperes[: s.bank_phases], sensor.ct_phase) / sensor.ct_ratio
            return 1 if level > s.on else -1 if level < s.off else 0
        power_kva = total_power_va(reading) / 1000
        if s.kind == "kvar":
            return 1 if power_kva.imag > s.on else -1 if power_kva.imag < s.off else 0
        factor = abs(power_kva.real) / abs(power_kva) if power_kva else 1.0
        factor = 2 - factor if power_kva.imag < 0 else factor  # leading runs from 1 to 2
        return 1 if factor < s.on and power_kva.imag > s.min_kvar else -1 if factor > s.off else 0
