"""How much of the relay's window is left once the sensors have had their share."""

from dataclasses import dataclass
from math import ceil, inf, sqrt
from typing import NamedTuple, Self

from cosim_agents.reasons import Reason
from cosim_agents.switch.settings import RelaySettings
from cosim_plant.sensors.channels import SensorSpec
from cosim_plant.sensors.noise import independent_frames

SIGMAS = 4.0
_DRIFT_SHARE = 0.02  # kept for load that wanders while the breaker travels
_NOISE_SHARE = 0.25  # the average is made long enough that its noise takes no more than this
_LONGEST_AVERAGE_S = 1.0
_CURRENT_AVERAGE_S = 0.5  # at least, with a limit on the closing current: its share of noise depends on the loop


class Quantity(NamedTuple):
    """One quantity that the relay watches on every phase."""

    name: str
    unit: str
    window: float
    accuracy: float  # the most that fixed sensor errors can hide
    noise: float  # standard deviation of one frame
    correlation: float = 0.0  # of one frame's noise with the next

    def margin(self, frames: int) -> float:
        return SIGMAS * self.noise / sqrt(independent_frames(frames, self.correlation)) + _DRIFT_SHARE * self.window

    def usable(self, frames: int) -> float:
        """The limit on the moving average."""
        return self.window - self.accuracy - self.margin(frames)

    def for_newest(self, frames: int) -> float:
        """The limit on a mean of so few frames. Where noise leaves no full margin, only a reading near zero passes."""
        room = self.window - self.accuracy
        noise = self.noise / sqrt(independent_frames(frames, self.correlation))
        return max(room - SIGMAS * noise, min(noise, room / 4))

    def show(self, value: float) -> str:
        return f"{value:.3g}{self.unit}"


@dataclass(frozen=True)
class Window:
    limits: tuple[Quantity, ...]
    frames: int  # in the moving average
    slip: Quantity | None = None  # for a close, where the PMUs measure frequency
    max_closing_current_a: float | None = None
    loop_error: float = 0.0  # the share by which the loop's impedance may be overstated
    most_targets: tuple[float, ...] = (inf, inf)  # what that limit leaves of each quantity, on a given loop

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
        correlation = sensors.noise_correlation
        limits = tuple(limit._replace(correlation=correlation) for limit in limits)
        slip = None
        if close and sensors.noise_hz is not None:
            slip = Quantity("slip", " Hz", relay.max_slip_hz, 0.0, sqrt(2) * sensors.noise_hz, correlation)
        every = [*limits, slip] if slip else limits
        room = [max(limit.window - limit.accuracy, 1e-3 * limit.window) for limit in every]
        for_noise = max((SIGMAS * limit.noise / (_NOISE_SHARE * r)) ** 2 for limit, r in zip(every, room, strict=True))
        for_noise *= (1 + correlation) / (1 - correlation)
        for_trend = 2 * (relay.breaker_s * rate_hz + 1)  # a trend is trusted for half the time that it was seen over
        closing_a = relay.max_closing_current_a if close else None
        frames = max(for_noise, for_trend, _CURRENT_AVERAGE_S * rate_hz if closing_a else 0)
        return cls(
            limits, max(2, ceil(min(frames, _LONGEST_AVERAGE_S * rate_hz))), slip, closing_a, relay.loop_error_pct / 100
        )

    @property
    def usable(self) -> list[float]:
        """The narrowed window of each quantity."""
        return [limit.usable(self.frames) for limit in self.limits]

    @property
    def targets(self) -> list[float]:
        """What a controller should aim within: the narrowed window, or a sliver of the whole if none is left."""
        each = zip(self.limits, self.usable, self.most_targets, strict=False)
        return [min(max(usable, 0.05 * limit.window), most) for limit, usable, most in each]

    def too_coarse(self) -> Reason | None:
        """Why these sensors can never prove the window, if that is so."""
        clauses = [
            f"of the {limit.show(limit.window)} allowed for the {limit.name}, declared accuracy takes "
            f"{limit.show(limit.accuracy)} and noise {limit.show(limit.margin(self.frames))}"
            for limit in filter(None, (*self.limits, self.slip))
            if limit.usable(self.frames) <= 0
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
