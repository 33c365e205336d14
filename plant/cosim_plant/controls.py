"""Voltage regulators and capacitor controls: their settings, and how they act as time passes."""

from dataclasses import dataclass, replace
from math import inf
from typing import Literal, NamedTuple

import numpy as np

from cosim_plant.arrays import Complexes, Ints
from cosim_plant.element import Element

Pick = int | Literal["avg", "max", "min"]  # a phase counted from zero, or a rule over all phases


@dataclass(frozen=True)
class Sensor:
    """Where a control measures: voltages from `plus` to `minus`, and currents into one terminal of an element."""

    plus: Ints
    minus: Ints
    element: int
    terminal: int
    pt_ratio: float
    ct_ratio: float
    pt_phase: Pick
    ct_phase: Pick


@dataclass(frozen=True)
class Regulator:
    name: str
    element: int
    sensor: Sensor
    target_v: float
    band_v: float
    compensator_v: complex  # line-drop compensation at rated current
    compensator_z_v: float  # the same by magnitude alone; it overrides the other
    limit_v: float
    remote_nodes: Ints | None  # a regulated bus elsewhere: its plus and minus nodes
    remote_pt_ratio: float
    delay_s: float
    tap_delay_s: float
    inverse_time: bool
    reversible: bool
    tap: float
    tap_range: tuple[float, float]
    tap_step: float
    raises: int  # +1 if a higher tap raises the regulated voltage, else −1
    y_terms_s: Complexes  # Y is a quadratic in 1/tap; these multiply 1/tap and 1/tap²


@dataclass(frozen=True)
class CapacitorControl:
    name: str
    element: int
    sensor: Sensor
    kind: str  # "voltage", "current", "kvar" or "pf"
    on: float
    off: float
    override_v: tuple[float, float] | None
    override_node: int | None
    delay_s: float
    delay_off_s: float
    dead_time_s: float
    min_kvar: float  # under "pf", no step is added below this flow
    steps_on: int
    y_steps_s: Complexes  # with 0, 1, … steps on


class Move(NamedTuple):
    """A control's action: the element as it now stands, and what to log."""

    place: int  # among the network's elements
    element: Element
    event: str
    data: dict[str, object]


class Reading(NamedTuple):
    """One step's voltages and currents at a control's sensor, and at its remote bus if it has one."""

    volts: list[complex]
    amperes: list[complex]
    remote_v: list[complex]


def _pick(values: list[complex], how: Pick) -> float:
    if isinstance(how, int):
        return abs(values[how])
    sizes = [abs(value) for value in values]
    return {"avg": sum(sizes) / len(sizes), "max": max(sizes), "min": min(sizes)}[how]


def _power_va(reading: Reading) -> complex:
    return sum((v * i.conjugate() for v, i in zip(reading.volts, reading.amperes, strict=True)), 0j)


class Timer:
    """Runs while a control keeps wanting the same thing."""

    def __init__(self) -> None:
        self.wanted, self.since_s, self.repeating = 0, 0.0, False

    def waited_s(self, wanted: int, t_s: float) -> float:
        if wanted != self.wanted:
            self.wanted, self.since_s, self.repeating = wanted, t_s, False
        return t_s - self.since_s + 1e-9 if wanted else -inf

    def restart(self, t_s: float) -> None:
        self.since_s, self.repeating = t_s, True


class TapChanger:
    """Moves one tap after the voltage has been out of band for the delay, then one more each tap delay."""

    def __init__(self, settings: Regulator, element: Element) -> None:
        self.settings, self.tap, self._element, self.timer = settings, settings.tap, element, Timer()
        self.remote_nodes = settings.remote_nodes

    def act(self, t_s: float, reading: Reading) -> Move | None:
        s = self.settings
        error_v = self._error_v(reading)
        # Like OpenDSS, it lets be an error of under half a tap, so a narrow band does not make it hunt.
        wanted = (
            0 if abs(error_v) <= max(s.band_v, s.tap_step * s.target_v) / 2 else s.raises if error_v > 0 else -s.raises
        )
        tap = self.tap + wanted * s.tap_step
        if not s.tap_range[0] - 1e-9 <= tap <= s.tap_range[1] + 1e-9:
            wanted = 0
        waited_s = self.timer.waited_s(wanted, t_s)
        delay_s = (
            s.delay_s / min(10, 2 * abs(error_v) / s.band_v) if s.inverse_time and wanted and s.band_v else s.delay_s
        )
        if waited_s < (s.tap_delay_s if self.timer.repeating else delay_s):
            return None
        self.timer.restart(t_s)
        self.tap = tap
        y_s = self._element.y_s + s.y_terms_s[0] * (1 / tap - 1 / s.tap) + s.y_terms_s[1] * (tap**-2 - s.tap**-2)
        data = {"control": s.name, "element": self._element.name, "step": wanted, "tap": round(tap, 9)}
        return Move(s.element, replace(self._element, y_s=y_s), "tap_change", data | {"error_v": round(-error_v, 3)})

    def _error_v(self, reading: Reading) -> float:
        """How far the regulated voltage is below its target, on the 120 V scale."""
        s, phase = self.settings, self.settings.sensor.pt_phase
        volts = reading.remote_v or reading.volts
        if not isinstance(phase, int):
            phase = [abs(v) for v in volts].index(_pick(volts, phase))
        local_v = abs(reading.volts[phase]) / s.sensor.pt_ratio
        if local_v < 0.2 * s.target_v or (s.reversible and _power_va(reading).real > 0):
            return 0.0  # dead, or in reverse flow
        load_pu = -reading.amperes[phase] / s.sensor.ct_ratio
        if reading.remote_v:
            seen_v = abs(volts[phase]) / s.remote_pt_ratio
        elif s.compensator_z_v:
            seen_v = local_v - abs(load_pu) * s.compensator_z_v
        else:
            seen_v = abs(volts[phase] / s.sensor.pt_ratio - s.compensator_v * load_pu)
        if s.limit_v and local_v * (1 - s.tap_step / 2) > s.limit_v:
            return s.limit_v - local_v - s.band_v
        if s.limit_v and local_v * (1 + s.tap_step) > s.limit_v:
            return min(0.0, s.target_v - seen_v)
        return s.target_v - seen_v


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
        data = {"control": s.name, "element": element.name, "step": wanted, "steps_on": self.steps_on}
        return Move(s.element, element, "capacitor_switched", data)

    def _wanted(self, reading: Reading) -> int:
        s, sensor = self.settings, self.settings.sensor
        volts = _pick(reading.volts, sensor.pt_phase) / sensor.pt_ratio
        if volts == 0:
            return 0
        if s.override_v:
            seen_v = abs(reading.remote_v[0]) / sensor.pt_ratio if reading.remote_v else volts
            if not s.override_v[0] <= seen_v <= s.override_v[1]:
                return 1 if seen_v < s.override_v[0] else -1
        if s.kind == "voltage":
            return 1 if volts < s.on else -1 if volts > s.off else 0
        if s.kind == "current":
            level = _pick(reading.amperes, sensor.ct_phase) / sensor.ct_ratio
            return 1 if level > s.on else -1 if level < s.off else 0
        power_kva = _power_va(reading) / 1000
        if s.kind == "kvar":
            return 1 if power_kva.imag > s.on else -1 if power_kva.imag < s.off else 0
        factor = abs(power_kva.real) / abs(power_kva) if power_kva else 1.0
        factor = 2 - factor if power_kva.imag < 0 else factor  # leading runs from 1 to 2
        return 1 if factor < s.on and power_kva.imag > s.min_kvar else -1 if factor > s.off else 0
