"""What regulators and capacitor controls share: their readings, their timer and their moves."""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from cosim_plant.network.control_settings import Pick
from cosim_plant.network.element import Element


@dataclass(frozen=True)
class TapChange:
    control: str
    element: str
    step: int  # +1 or −1
    tap: float
    error_v: float | None  # how far above its target the regulated voltage was; None if the move was ordered


@dataclass(frozen=True)
class CapacitorSwitched:
    control: str  # empty for a bank that has none
    element: str
    step: int  # +1 or −1
    steps_on: int


class Move(NamedTuple):
    """A control's action: the element as it now stands, and what to log."""

    place: int  # among the network's elements
    element: Element
    event: TapChange | CapacitorSwitched


class Reading(NamedTuple):
    """One step's voltages and currents at a control's sensor, and at its remote bus if it has one."""

    volts: list[complex]
    amperes: list[complex]
    remote_v: list[complex]


def picked_magnitude(values: list[complex], how: Pick) -> float:
    if isinstance(how, int):
        return abs(values[how])
    sizes = [abs(value) for value in values]
    return {"avg": sum(sizes) / len(sizes), "max": max(sizes), "min": min(sizes)}[how]


def total_power_va(reading: Reading) -> complex:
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
