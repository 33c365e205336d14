"""A voltage regulator's control, as it acts while time passes."""

from dataclasses import replace
from math import floor

from cosim_plant.devices.control import Move, Reading, TapChange, Timer, picked_magnitude, total_power_va
from cosim_plant.network.control_settings import Regulator
from cosim_plant.network.element import Element

_NUDGE = 1e-3  # of a tap: so small a move gives the admittance's derivative


class TapChanger:
    """Moves one tap after the voltage has been out of band for the delay, then one more each tap delay."""

    def __init__(self, settings: Regulator, element: Element) -> None:
        self.settings = settings
        self.name = settings.name
        self.place = settings.element
        self.tap = settings.tap
        self.timer = Timer()
        self.reversal = Timer()
        self._face(settings.is_reversed)
        self.remote_nodes = settings.remote_nodes
        self._element = element
        low, high = settings.tap_range
        self._first_position = self.position = round((settings.tap - (low + high) / 2) / settings.tap_step)
        steps_down = floor((settings.tap - low + 1e-9) / settings.tap_step)
        steps_up = floor((high - settings.tap + 1e-9) / settings.tap_step)
        self.positions = range(self.position - max(0, steps_down), self.position + max(0, steps_up) + 1)

    @property
    def is_at_last_tap(self) -> bool:
        return self.position in (self.positions[0], self.positions[-1])

    def element_at(self, position: int) -> Element:
        return self._with_tap(self._tap_at(position))

    def nudged(self, position: int) -> tuple[Element, float]:
        return self._with_tap(self._tap_at(position) + _NUDGE * self.settings.tap_step), _NUDGE

    def travel_s(self, step: int, t_s: float) -> float:
        return self.settings.tap_delay_s

    def move_to(self, position: int, t_s: float) -> Move:
        step = position - self.position
        self.position = position
        self.tap = self._tap_at(position)
        return Move(
            self.place,
            self._with_tap(self.tap),
            TapChange(self.name, self._element.name, step, round(self.tap, 9), None),
        )

    def _tap_at(self, position: int) -> float:
        return self.settings.tap + (position - self._first_position) * self.settings.tap_step

    def _with_tap(self, tap: float) -> Element:
        s = self.settings
        y_s = self._element.y_s + s.y_terms_s[0] * (1 / tap - 1 / s.tap) + s.y_terms_s[1] * (tap**-2 - s.tap**-2)
        return replace(self._element, y_s=y_s)

    def _face(self, is_reversed: bool) -> None:
        self.is_reversed = is_reversed
        self._active = self.settings.in_reverse() if is_reversed else self.settings

    def wants_to_reverse(self, reading: Reading) -> bool:
        reverse = self.settings.reverse
        return bool(reverse and total_power_va(reading).real * (-1 if self.is_reversed else 1) > reverse.threshold_w)

    def _follow_power(self, t_s: float, reading: Reading) -> None:
        reverse = self.settings.reverse
        if reverse and self.reversal.waited_s(int(self.wants_to_reverse(reading)), t_s) >= reverse.delay_s:
            self._face(not self.is_reversed)
            self.timer, self.reversal = Timer(), Timer()

    def wanted(self, reading: Reading) -> int:
        """The step that it would take once its delay had passed: up, down or none."""
        return self._step_for(self._error_v(reading))

    def _step_for(self, error_v: float) -> int:
        s = self._active
        # Like OpenDSS, it lets be an error of under half a tap, so a narrow band does not make it hunt.
        if abs(error_v) <= max(s.band_v, s.tap_step * s.target_v) / 2:
            return 0
        step = s.raises if error_v > 0 else -s.raises
        return step if s.tap_range[0] - 1e-9 <= self.tap + step * s.tap_step <= s.tap_range[1] + 1e-9 else 0

    def act(self, t_s: float, reading: Reading) -> Move | None:
        self._follow_power(t_s, reading)
        s = self._active
        error_v = self._error_v(reading)
        wanted = self._step_for(error_v)
        tap = self.tap + wanted * s.tap_step
        waited_s = self.timer.waited_s(wanted, t_s)
        delay_s = (
            s.delay_s / min(10, 2 * abs(error_v) / s.band_v) if s.inverse_time and wanted and s.band_v else s.delay_s
        )
        if waited_s < (s.tap_delay_s if self.timer.repeating else delay_s):
            return None
        self.timer.restart(t_s)
        self.tap = tap
        self.position += wanted
        event = TapChange(s.name, self._element.name, wanted, round(tap, 9), round(-error_v, 3))
        return Move(s.element, self._with_tap(tap), event)

    def _error_v(self, reading: Reading) -> float:
        """How far the regulated voltage is below its target, on the 120 V scale."""
        s, phase = self._active, self.settings.sensor.pt_phase
        volts = reading.volts
        if not isinstance(phase, int):
            phase = [abs(v) for v in volts].index(picked_magnitude(volts, phase))
        local_v = abs(reading.volts[phase]) / s.sensor.pt_ratio
        if local_v < 0.2 * s.target_v:
            return 0.0  # dead
        if s.aim == "neutral":
            return s.raises * (1 - self.tap) * s.target_v
        load_pu = -reading.amperes[phase] / s.sensor.ct_ratio
        if reading.remote_v:
            seen_v = abs(reading.remote_v[0]) / s.remote_pt_ratio
        elif s.compensator_z_v:
            seen_v = local_v - abs(load_pu) * s.compensator_z_v
        else:
            seen_v = abs(volts[phase] / s.sensor.pt_ratio - s.compensator_v * load_pu)
        if s.aim == "source side":
            seen_v /= self.tap
        if s.limit_v and local_v * (1 - s.tap_step / 2) > s.limit_v:
            return s.limit_v - local_v - s.band_v
        if s.limit_v and local_v * (1 + s.tap_step) > s.limit_v:
            return min(0.0, s.target_v - seen_v)
        return s.target_v - seen_v
