"""How much of the relay's window is left once the sensors have had their share."""

from dataclasses import dataclass
from math import ceil, sqrt
from typing import NamedTuple, Self

from cosim_agents.reasons import Reason
from cosim_agents.switch.settings import RelaySettings
from cosim_plant.sensors.channels import SensorSpec

SIGMAS = 4.0
_DRIFT_SHARE = 0.02  # kept for load that wanders while the breaker travels
_NOISE_SHARE = 0.25  # the average is made long enough that its noise takes no more than this
_LONGEST_AVERAGE_S = 1.0


class Quantity(NamedTuple):
    """One quantity that the relay watches on every phase."""

    name: str
    unit: str
    window: float
    accuracy: float  # the most that fixed sensor errors can hide
    noise: float  # standard deviation of one frame

    def margin(self, frames: int) -> float:
        return SIGMAS * self.noise / sqrt(frames) + _DRIFT_SHARE * self.window

    def for_newest(self, frames: int) -> float:
        """The limit on a mean of so few frames. Where noise leaves no full margin, only a reading near zero passes."""
        room = self.window - self.accuracy
        noise = self.noise / sqrt(frames)
        return max(room - SIGMAS * noise, min(noise, room / 4))

    def show(self, value: float) -> str:
        return f"{value:.3g}{self.unit}"


@dataclass(frozen=True)
class Window:
    limits: tuple[Quantity, ...]
    frames: int  # in the moving average
    slip: Quantity | None = None  # for a close, where the PMUs measure frequency

    @classmethod
    def of(cls, close: bool, relay: RelaySettings, sensors: SensorSpec, rate_hz: float) -> Self:
        accuracy = sensors.accuracy_pct / 100
        noise = sensors.noise_pct / 100
        if close:  # two sensors face each other, so their errors add
            limits: tuple[Quantity, ...] = (
                Quantity("magnitude gap", " pu", relay.max_voltage_pu, 2 * accuracy / (1 - accuracy), sqrt(2) * noise),
                Quantity("angle gap", "°", relay.max_angle_deg, 2 * sensors.accuracy_deg, sqrt(2) * sensors.noise_deg),
            )
        else:
            most_a = relay.max_open_current_a
            limits = (Quantity("current", " A", most_a, accuracy * most_a, noise * most_a),)
        slip = None
        if close and sensors.noise_hz is not None:
            slip = Quantity("slip", " Hz", relay.max_slip_hz, 0.0, sqrt(2) * sensors.noise_hz)
        every = [*limits, slip] if slip else limits
        room = [max(limit.window - limit.accuracy, 1e-3 * limit.window) for limit in every]
        for_noise = max((SIGMAS * limit.noise / (_NOISE_SHARE * r)) ** 2 for limit, r in zip(every, room, strict=True))
        for_trend = 2 * (relay.breaker_s * rate_hz + 1)  # a trend is trusted for half the time that it was seen over
        return cls(limits, max(2, ceil(min(max(for_noise, for_trend), _LONGEST_AVERAGE_S * rate_hz))), slip)

    @property
    def usable(self) -> list[float]:
        """The narrowed window of each quantity."""
        return [limit.window - limit.accuracy - limit.margin(self.frames) for limit in self.limits]

    @property
    def targets(self) -> list[float]:
        """What a controller should aim within: the narrowed window, or a sliver of the whole if none is left."""
        return [max(usable, 0.05 * limit.window) for limit, usable in zip(self.limits, self.usable, strict=True)]

    def too_coarse(self) -> Reason | None:
        """Why these sensors can never prove the window, if that is so."""
        clauses = [
            f"of the {limit.show(limit.window)} allowed for the {limit.name}, declared accuracy takes "
            f"{limit.show(limit.accuracy)} and noise {limit.show(limit.margin(self.frames))}"
            for limit in filter(None, (*self.limits, self.slip))
            if limit.window - limit.accuracy - limit.margin(self.frames) <= 0
        ]
        if not clauses:
            return None
        return Reason("sensors_too_coarse", f"The sensors are too coarse to prove the window: {'; '.join(clauses)}.")


@dataclass(frozen=True)
class Windows:
    """The relay's window for a close, and for an open."""

    closing: Window
    opening: Window

    @classmethod
    def of(cls, relay: RelaySettings, sensors: SensorSpec, rate_hz: float) -> Self:
        return cls(Window.of(True, relay, sensors, rate_hz), Window.of(False, relay, sensors, rate_hz))

    def to(self, close: bool) -> Window:
        return self.closing if close else self.opening
