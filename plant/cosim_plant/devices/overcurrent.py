"""Relays, reclosers and fuses, as they act while time passes. They keep time as OpenDSS's do.

The operating time is fixed by the current at the moment of pick-up, and the device trips if it is picked up then.
"""

from collections.abc import Sequence
from math import inf
from typing import Literal, NamedTuple

from cosim_plant.network.protection_settings import Overcurrent, ProtectiveDevice

_INSTANTANEOUS_S = 0.01
_ROUNDING_S = 1e-9


class ProtectionEvent(NamedTuple):
    """What a device did. A reclose repeats the figures of the trip before it."""

    event: Literal["tripped", "reclosed", "locked_out"]
    device: str
    element: str  # the one that it switches
    unit: Literal["phase", "ground"]  # which of the device's elements operated
    instantaneous: bool
    current_a: float  # in that element, as the contacts opened
    pickup_a: float
    shot: int  # counted from 1
    poles: tuple[int, ...]  # the switched terminal's conductors that moved, counted from 0


class Sensed(NamedTuple):
    """One step's amperes at a device, and which poles of its switched terminal are closed."""

    phase_a: Sequence[float]
    ground_a: float
    closed: Sequence[bool]


class _Pickup(NamedTuple):
    operating_s: float
    unit: Literal["phase", "ground"]
    instantaneous: bool
    current_a: float
    pickup_a: float


class Fuse:
    """Each phase times and blows by itself."""

    def __init__(self, settings: ProtectiveDevice) -> None:
        self.settings = settings
        self.open_poles: set[int] = set()
        self._blows_s: dict[int, float] = {}

    @property
    def is_timing(self) -> bool:
        return bool(self._blows_s)

    def act(self, t_s: float, since_s: float, sensed: Sensed) -> list[ProtectionEvent]:
        """`since_s` is when these currents began to flow."""
        s = self.settings
        assert s.phase
        events = []
        for pole, (current_a, closed) in enumerate(zip(sensed.phase_a, sensed.closed, strict=False)):
            pickup = _pickup(s, s.phase, "phase", 0, current_a)
            if pickup is None or not closed:
                self._blows_s.pop(pole, None)
            elif self._blows_s.setdefault(pole, since_s + pickup.operating_s) <= t_s + _ROUNDING_S:
                del self._blows_s[pole]
                self.open_poles.add(pole)
                events.append(_trip(s, pickup, 0, (pole,)))
        return events

    def hand_over(self) -> None:
        """An operator has switched the line, which now stands as they left it."""
        self.open_poles.clear()


class Breaker:
    """A recloser, or a relay with its breaker. It trips all phases, and recloses until its shots are spent."""

    def __init__(self, settings: ProtectiveDevice) -> None:
        self.settings = settings
        self.open_poles: set[int] = set()
        self._last_shot = len(settings.reclose_intervals_s)
        self._shot = self._last_shot if settings.starts_locked_out else 0
        self._picked_up = False
        self._trips_s: list[float] = []  # one from each pick-up: a dip in the current does not start the time afresh
        self._resets_s: list[float] = []
        self._recloses_s = inf
        self._reclosed_s = inf  # when the last step's reclose fell due, so that rounding to steps does not add up
        self._tripped: ProtectionEvent | None = None

    @property
    def is_timing(self) -> bool:
        return self._picked_up or min(self._recloses_s, self._reclosed_s) < inf

    def act(self, t_s: float, since_s: float, sensed: Sensed) -> list[ProtectionEvent]:
        """`since_s` is when these currents began to flow."""
        now_s = t_s + _ROUNDING_S
        if self.open_poles:
            return self._reclose(t_s) if self._recloses_s <= now_s else []
        since_s, self._reclosed_s = min(since_s, self._reclosed_s), inf
        if not self._picked_up:
            self._catch_up(since_s)
        pickup = self._fastest(sensed) if any(sensed.closed) else None
        if pickup and not self._picked_up:
            self._trips_s.append(since_s + pickup.operating_s)
        elif self._picked_up and not pickup:
            self._resets_s = [due_s for due_s in self._resets_s if due_s > t_s] + [t_s + self.settings.reset_s]
        self._picked_up = pickup is not None
        if pickup and min(self._trips_s) <= now_s:
            return self._open(pickup, tuple(range(len(sensed.closed))))
        return []

    def hand_over(self) -> None:
        """An operator has switched the line, which now stands as they left it. No reclose follows."""
        self.open_poles.clear()
        self._recloses_s = inf

    def _catch_up(self, t_s: float) -> None:
        """Account for the times that ran out while the current was below pick-up."""
        if any(due_s <= t_s for due_s in self._resets_s):
            self._shot = 0
        self._resets_s = [due_s for due_s in self._resets_s if due_s > t_s]
        self._trips_s = [due_s for due_s in self._trips_s if due_s > t_s]

    def _fastest(self, sensed: Sensed) -> _Pickup | None:
        s = self.settings
        pickups = [_pickup(s, s.phase, "phase", self._shot, amperes) for amperes in sensed.phase_a if s.phase]
        if s.ground:
            pickups.append(_pickup(s, s.ground, "ground", self._shot, sensed.ground_a))
        return min(filter(None, pickups), key=lambda each: (each.operating_s, -each.current_a), default=None)

    def _open(self, pickup: _Pickup, poles: tuple[int, ...]) -> list[ProtectionEvent]:
        due_s = min(self._trips_s)
        self._trips_s.clear()
        self._picked_up = False
        self.open_poles.update(poles)
        self._tripped = _trip(self.settings, pickup, self._shot, poles)
        if self._shot == self._last_shot:
            return [self._tripped, self._tripped._replace(event="locked_out")]
        self._recloses_s = due_s + self.settings.reclose_intervals_s[self._shot]
        return [self._tripped]

    def _reclose(self, t_s: float) -> list[ProtectionEvent]:
        assert self._tripped
        self._resets_s = [due_s for due_s in self._resets_s if due_s > t_s]
        self._reclosed_s, self._recloses_s = self._recloses_s, inf
        self._shot += 1
        self.open_poles.clear()
        return [self._tripped._replace(event="reclosed")]


def _pickup(
    device: ProtectiveDevice, element: Overcurrent, unit: Literal["phase", "ground"], shot: int, current_a: float
) -> _Pickup | None:
    """How this element answers this current, or None if it would never operate."""
    if shot == 0 and current_a >= element.instantaneous_a:
        # OpenDSS counts the delay twice in an instantaneous trip.
        return _Pickup(_INSTANTANEOUS_S + 2 * device.delay_s, unit, True, current_a, element.instantaneous_a)
    curve = element.curves[shot]
    if curve is None or current_a < curve.current_a[0]:
        return None
    return _Pickup(curve.operating_s(current_a) + device.delay_s, unit, False, current_a, curve.current_a[0])


def _trip(device: ProtectiveDevice, pickup: _Pickup, shot: int, poles: tuple[int, ...]) -> ProtectionEvent:
    return ProtectionEvent(
        event="tripped",
        device=device.name,
        element=device.switched_name,
        unit=pickup.unit,
        instantaneous=pickup.instantaneous,
        current_a=pickup.current_a,
        pickup_a=pickup.pickup_a,
        shot=shot + 1,
        poles=poles,
    )
