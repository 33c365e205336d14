"""The relay for a close where the sides can have different frequencies, so that the gap can turn.

It judges the angle as it will be when the contacts meet. That is how it commands early by the advance angle.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cosim_agents.gap import Gap
from cosim_agents.messages import PmuFrame
from cosim_agents.operation import Operation
from cosim_agents.reasons import Reason
from cosim_agents.switch.averages import MovingAverages
from cosim_agents.switch.relay import Relay
from cosim_agents.switch.settings import RelaySettings
from cosim_agents.switch.window import Quantity, Window
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.network.switch import wrapped_deg
from cosim_plant.sensors.channels import Channels
from cosim_plant.sensors.noise import noise_shares

_NEAR_ZERO = 0.05  # of the window: no better instant is worth waiting for
_PATIENCE_S = 2.0  # it waits for the angle to reach zero if that is due so soon


class _Estimates(NamedTuple):
    """Ways to estimate one quantity, as weights on past frames. The first must last the dwell, and all hold at once."""

    weights: Floats
    limits: Floats
    noise_shares: Floats  # of one frame's

    @classmethod
    def of(cls, quantity: Quantity, weights: Floats, extra_noise: Floats | float = 0.0) -> "_Estimates":
        """Each gives up four of its own standard deviations."""
        noises = np.hypot(quantity.noise * noise_shares(weights, quantity.correlation), extra_noise)
        limits = [quantity._replace(noise=noise).for_newest(1) for noise in noises.tolist()]
        limits[0] = quantity.window - quantity.accuracy - quantity._replace(noise=noises[0]).margin(1)
        return cls(weights, np.array(limits)[:, None], noises / (quantity.noise or np.inf))


class SlipRelay(Relay):
    """Each frame's values are the magnitude gaps, the angle gaps without their jumps at ±180°, and then the slip."""

    def __init__(
        self, operation: Operation, settings: RelaySettings, window: Window, channels: Channels, rate_hz: float
    ) -> None:
        super().__init__(operation, settings, window, channels, rate_hz)
        assert window.slip
        count, frames = self._per_side, window.frames
        self._quantities = (*window.limits, window.slip)
        self._parts = slice(count), slice(count, 2 * count), slice(2 * count, None)
        self._pmus = [channels.pmus.index(bus) for bus in (self.switch.bus1, self.switch.bus2)]
        self._averages = MovingAverages(frames, 2 * count + 1, settings.breaker_s * rate_hz)

        age_s = np.arange(2 * frames - 1, -1, -1) / rate_hz
        ahead_s = age_s + settings.breaker_s
        lengths = dict.fromkeys([frames, *self._averages.newest_lengths])
        means = np.array([(age_s * rate_hz < length - 0.5) / length for length in lengths])
        self._mean = means[0]
        self._per_s = (self._mean - self._mean[::-1]) * rate_hz / frames
        self._now = self._mean + self._per_s * (self._mean @ age_s)
        trend = self._mean + self._per_s * (self._mean @ ahead_s)
        levels = np.array([self._mean, trend, *means[1:]])

        # The angle at contact: by its own trend, by each mean and its slip, and by the slip's trend as well.
        self._advance = 360 * np.vstack([0 * trend, means * (means @ ahead_s)[:, None], 0 * trend])
        self._advance[-1] = self._advance[1] + 180 * self._per_s * (self._mean @ ahead_s) ** 2
        advance_noise = window.slip.noise * noise_shares(self._advance, window.slip.correlation)
        self._estimates = (
            _Estimates.of(window.limits[0], levels),
            _Estimates.of(window.limits[1], np.array([trend, *means, self._mean]), advance_noise),
            _Estimates.of(window.slip, levels),
        )
        self._values = [np.zeros_like(each.limits) for each in self._estimates]
        self._limits = [each.limits for each in self._estimates]
        self._frame_slip_hz = 0.0

    def observe(self, frame: PmuFrame) -> None:
        assert frame.hz is not None
        self._frame_slip_hz = frame.hz[self._pmus[0]] - frame.hz[self._pmus[1]]
        super().observe(frame)

    def _add_to_averages(self, phasors: Complexes, sizes: Floats) -> None:
        count, (magnitudes, angles, slip) = self._per_side, self._parts
        row = self._averages.next_row()  # it still holds the frame before
        expected_deg = row[angles] + 360 * row[slip] / self._rate_hz
        angle_deg = np.angle(phasors[:count] * phasors[count : 2 * count].conj(), deg=True)
        row[magnitudes] = sizes[:count] - sizes[count : 2 * count]
        row[angles] = expected_deg + wrapped_deg(angle_deg - expected_deg)
        row[slip] = self._frame_slip_hz

    def _compare(self, level_pu: float) -> bool:
        magnitudes, angles, slip = (self._averages.history[:, part] for part in self._parts)
        of_magnitude, of_angle, of_slip = self._estimates
        contact_deg = wrapped_deg(of_angle.weights @ angles + self._advance @ slip)
        slip_hz = of_slip.weights @ slip
        self._values = [np.abs(of_magnitude.weights @ magnitudes), np.abs(contact_deg), np.abs(slip_hz)]
        # A ratio error is a share of the voltage.
        self._limits[0] = of_magnitude.limits - self.window.limits[0].accuracy * max(0, level_pu - 1)
        # The angle's own rate of change counts too: loads and DER move it with no change in frequency.
        self._slip_hz = max(map(abs, (self._per_s @ angles).tolist())) / 360
        self._newest_inside = False
        outside = [values > limits for values, limits in zip(self._values, self._limits, strict=True)]
        if self._slip_hz > self._provable_slip_hz or any(np.count_nonzero(each[0]) for each in outside):
            return False
        if not any(map(np.count_nonzero, outside)):
            self._newest_inside = not self._is_coming_closer(float(contact_deg[0].mean()), float(slip_hz[0, 0]))
        return True

    def _gap_estimates(self) -> tuple[Floats, Floats, Floats]:
        """Each estimate of the angle at contact, with the magnitude over the same frames."""
        magnitudes, angles, slip = (self._averages.history[:, part] for part in self._parts)
        of_magnitude, of_angle, _ = self._estimates
        rows = [0, 0, *range(2, len(of_magnitude.weights)), 1]
        shares = np.maximum(of_magnitude.noise_shares[rows], of_angle.noise_shares)
        return of_magnitude.weights[rows] @ magnitudes, of_angle.weights @ angles + self._advance @ slip, shares

    def _is_coming_closer(self, contact_deg: float, slip_hz: float) -> bool:
        """The least current is at the top of the dial."""
        closing_deg_per_s = -360 * slip_hz * np.sign(contact_deg)
        near_deg = max(_NEAR_ZERO * self.window.limits[1].window, closing_deg_per_s / self._rate_hz / 2)
        return bool(near_deg < abs(contact_deg) < _PATIENCE_S * closing_deg_per_s)

    def measured(self) -> Gap:
        """The moving average, with the angle carried on to the newest frame."""
        mean = self._averages.signed_mean()
        if mean is None:
            return Gap()
        history = self._averages.history
        magnitudes, angles, _ = self._parts
        angle_deg = self._now @ history[:, angles] if self._averages.is_full else history[-1, angles]
        dv_pu, dangle_deg = np.round([mean[magnitudes], wrapped_deg(angle_deg)], 9).tolist()
        return Gap(dv_pu, dangle_deg, slip_hz=round(float(mean[-1]), 9))

    def obstacle(self) -> Reason | None:
        if self._blocked or self.dead_bus:
            return self._blocked
        if clauses := list(self._outside()):
            return Reason("out_of_reach", "; ".join(clauses))
        if self._closing_obstacle:
            return self._closing_obstacle
        if self._slip_hz > self._provable_slip_hz:
            most_hz = max(0, self._provable_slip_hz)
            text = (
                f"the angle was turning at {self._slip_hz:.3g} Hz against the {most_hz:.3g} Hz that the relay can prove"
            )
            return Reason("not_steady", text)
        if not self._newest_inside:
            return Reason("not_steady", "the average was inside the window, but the gap was still moving")
        return None

    def _outside(self) -> Iterator[str]:
        """The slip first. While that is too high the angle means nothing."""
        magnitude, angle, slip = zip(self._quantities, self._values, self._limits, strict=True)
        slips = slip[1][0, 0] > slip[2][0, 0]
        for quantity, values, limits in (slip, magnitude) if slips else (magnitude, angle):
            at = int(np.argmax(values[0]))
            if (value := values[0, at]) > (allowed := limits[0, 0]):
                where = "" if quantity is self.window.slip else f" on phase {self.phases[at]}"
                yield (
                    f"the {quantity.name}{where} was {quantity.show(value)}, against the {quantity.show(allowed)} "
                    f"that the relay can prove of its {quantity.show(quantity.window)} window"
                )
