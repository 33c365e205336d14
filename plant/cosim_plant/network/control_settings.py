"""The settings of voltage regulators and capacitor controls, as the feeder file gives them."""

from dataclasses import dataclass, replace
from typing import Literal

from cosim_plant.arrays import Complexes, Ints

Pick = int | Literal["avg", "max", "min"]  # a phase counted from zero, or a rule over all phases
Aim = Literal["load side", "source side", "neutral"]  # the voltage that a regulator holds, or else a tap of 1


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
class Reverse:
    """What a regulator does once power has flowed back through it, past the threshold and for the delay."""

    aim: Aim
    target_v: float
    band_v: float
    compensator_v: complex
    compensator_z_v: float
    threshold_w: float  # either way
    delay_s: float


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
    remote_nodes: Ints | None  # a regulated bus elsewhere: its one plus and one minus node
    remote_pt_ratio: float
    delay_s: float
    tap_delay_s: float
    inverse_time: bool
    tap: float
    tap_range: tuple[float, float]
    tap_step: float
    raises: int  # +1 if a higher tap raises the regulated voltage, else −1
    y_terms_s: Complexes  # Y is a quadratic in 1/tap; these multiply 1/tap and 1/tap²
    winding_v: float  # the rated voltage of the winding that it measures
    max_taps: int  # in one move of OpenDSS's static mode
    aim: Aim = "load side"
    reverse: Reverse | None = None
    is_reversed: bool = False

    @property
    def reversible(self) -> bool:
        return self.reverse is not None

    def in_reverse(self) -> "Regulator":
        """The settings that hold while it is reversed."""
        assert self.reverse
        back = self.reverse
        if back.aim == "neutral":
            return replace(self, aim=back.aim, band_v=0.0, delay_s=self.tap_delay_s, inverse_time=False)
        return replace(
            self,
            aim=back.aim,
            target_v=back.target_v,
            band_v=back.band_v,
            compensator_v=back.compensator_v,
            compensator_z_v=back.compensator_z_v,
            raises=-self.raises if back.aim == "source side" else self.raises,
        )


@dataclass(frozen=True)
class CapacitorControl:
    name: str
    element: int
    sensor: Sensor
    kind: str  # "voltage", "current", "kvar" or "pf"
    on: float
    off: float
    override_v: tuple[float, float] | None
    override_nodes: Ints | None  # a bus elsewhere that the override watches: its plus and minus nodes
    is_delta: bool
    bank_phases: int
    watched_phases: int  # of the sensor's conductors, which may end with a neutral
    delay_s: float
    delay_off_s: float
    dead_time_s: float
    min_kvar: float  # under "pf", no step is added below this flow
    steps_on: int
    y_steps_s: Complexes  # with 0, 1, … steps on


@dataclass(frozen=True)
class PlainBank:
    """A capacitor bank with no control."""

    element: int
    steps_on: int
    y_steps_s: Complexes  # with 0, 1, … steps on
