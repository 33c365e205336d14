"""How much of the relay's window is left once the sensors have had their share."""

from dataclasses import dataclass
from math import ceil, sqrt
from typing import NamedTuple, Self

from cosim_agents.switch.settings import RelaySettings
from cosim_plant.sensors.channels import SensorSpec

SIGMAS = 4.0
_DRIFT_SHARE = 0.02  # kept for load that wanders while the breaker travels
_NOISE_SHARE = 0.25  # the average is made long enough that its noise takes no more than this
_LONGEST_AVERAGE_S = 1.0


class Limit(NamedTuple):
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
        room, noise = self.window - self.accuracy, self.noise / sqrt(frames)
        return max(room - SIGMAS * noise, min(noise, room / 4))

    def show(self, value: float) -> str:
        return f"{value:.3g}{self.unit}"


@dataclass(frozen=True)
class Window:
    limits: tuple[Limit, ...]
    frames: int  # in the moving average

    @classmethod
    def of(cls, close: bool, relay: RelaySettings, sensors: SensorSpec, rate_hz: float) -> Self:
        accuracy, noise = sensors.accuracy_pct / 100, sensors.noise_pct / 100
        if close:  # two sensors face each other, so their errors add
            limits: tuple[Limit, ...] = (
                Limit("magnitude gap", " pu", relay.max_voltage_pu, 2 * accuracy / (1 - accuracy), sqrt(2) * noise),
                Limit("angle gap", "°", relay.max_angle_deg, 2 * sensors.accuracy_deg, sqrt(2) * sensors.noise_deg),
            )
        else:
            most_a = relay.max_open_current_a
            limits = (Limit("current", " A", most_a, accuracy * most_a, noise * most_a),)
        room = [max(limit.window - limit.accuracy, 1e-3 * limit.window) for limit in limits]
        for_noise = max((SIGMAS * limit.noise / (_NOISE_SHARE * r)) ** 2 for limit, r in zip(limits, room, strict=True))
        for_trend = 2 * (relay.breaker_s * rate_hz + 1)  # a trend is trusted for half the time that it was seen over
        return cls(limits, max(2, ceil(min(max(for_noise, for_trend), _LONGEST_AVERAGE_S * rate_hz))))

    @property
    def usable(self) -> list[float]:
        """The narrowed window of each quantity."""
        return [limit.window - limit.accuracy - limit.margin(self.frames) for limit in self.limits]

    @property
    def targets(self) -> list[float]:
        """What a controller should aim within: the narrowed window, or a sliver of the whole if none is left."""
        return [max(usable, 0.05 * limit.window) for limit, usable in zip(self.limits, self.usable, strict=True)]

    def too_coarse(self) -> str | None:
        """Why these sensors can never prove the window, if that is so."""
        clauses = [
            f"of the {limit.show(limit.window)} allowed for the {limit.name}, declared accuracy takes "
            f"{limit.show(limit.accuracy)} and noise {limit.show(limit.margin(self.frames))}"
            for limit, usable in zip(self.limits, self.usable, strict=True)
            if usable <= 0
        ]
        return f"The sensors are too coarse to prove the window: {'; '.join(clauses)}." if clauses else None
