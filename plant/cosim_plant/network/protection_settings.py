"""The settings of overcurrent relays, reclosers and fuses, in amperes and seconds."""

from dataclasses import dataclass
from math import exp, inf, log

import numpy as np


@dataclass(frozen=True)
class Curve:
    """A time-current curve, with its pick-up and time dial worked in. One point makes it definite time."""

    current_a: tuple[float, ...]
    time_s: tuple[float, ...]

    def operating_s(self, current_a: float) -> float:
        """Never below the first point, straight on log-log paper between points, and flat past the last."""
        if current_a < self.current_a[0]:
            return inf
        return exp(np.interp(log(current_a), np.log(self.current_a), np.log(self.time_s)))


@dataclass(frozen=True)
class Overcurrent:
    """A device's phase element, or its ground element."""

    curves: tuple[Curve | None, ...]  # one for each shot; None where the element is out of service
    instantaneous_a: float = inf  # on the first shot only

    @property
    def pickup_a(self) -> float:
        """The least current at which it would ever operate."""
        return min([self.instantaneous_a, *(curve.current_a[0] for curve in self.curves if curve)])


@dataclass(frozen=True)
class Terminal:
    """The phase conductors at one terminal of an element. They come first among its conductors."""

    element: int
    terminal: int
    phases: int


@dataclass(frozen=True)
class ProtectiveDevice:
    name: str
    monitored: Terminal
    switched: Terminal
    switched_name: str  # as the file has it. A load, generator or source is switched through a lead of its own
    phase: Overcurrent | None
    ground: Overcurrent | None  # it sees the sum of the phase currents
    delay_s: float = 0.0  # added to every operating time
    reclose_intervals_s: tuple[float, ...] = ()  # the trip after the last of these locks it out
    reset_s: float = inf
    starts_locked_out: bool = False  # the file sets it open; once it is closed, it has only its last shot

    @property
    def is_fuse(self) -> bool:
        """A fuse opens each phase by itself, and the others open all together."""
        return self.name.startswith("fuse.")
