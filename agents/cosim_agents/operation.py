"""One step of a switching plan."""

from dataclasses import dataclass
from typing import Literal

from cosim_plant.network.switch import Switch


@dataclass(frozen=True)
class Operation:
    """One step of a switching plan, with its switch found in the network."""

    switch: Switch
    close: bool
    at_s: float = 0.0
    timeout_s: float = 20.0
    max_current_a: float | None = None

    @property
    def action(self) -> Literal["close", "open"]:
        return "close" if self.close else "open"

    @property
    def watched_phases(self) -> tuple[str, ...]:
        """Of the gap for a close, and of the current for an open."""
        return self.switch.phases if self.close else self.switch.current_phases

    def __str__(self) -> str:
        return f"{self.action} of {self.switch.name}"
