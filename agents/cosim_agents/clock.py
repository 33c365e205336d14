"""Simulated time is whole nanoseconds, so that sums of delays compare exactly."""

from dataclasses import dataclass

TICKS_PER_S = 1_000_000_000
NEVER = 2**62


def ticks(time_s: float) -> int:
    return round(time_s * TICKS_PER_S)


def seconds(tick: int) -> float:
    """To the seven decimals of the logs."""
    return round(tick / TICKS_PER_S, 7)


@dataclass(frozen=True)
class Clock:
    """When the plant's steps fall."""

    rate_hz: float
    steps: int

    def tick_of(self, step: int) -> int:
        return round(step * TICKS_PER_S / self.rate_hz)

    def step_at(self, tick: int) -> int:
        """The first step at or after this tick."""
        step = int(tick * self.rate_hz / TICKS_PER_S)
        return step + (self.tick_of(step) < tick)

    @property
    def last_tick(self) -> int:
        return self.tick_of(self.steps - 1)
