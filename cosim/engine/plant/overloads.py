"""The plant's watch on true line currents."""

import numpy as np

from cosim.record.events import PlantWarning
from cosim.record.log import Log
from cosim_agents.clock import NEVER, TICKS_PER_S
from cosim_agents.operation import Operation
from cosim_plant.grid import Grid
from cosim_plant.limits.line_loading import LineLoading


class OverloadWatch:
    """Looks each second, and after each switching, for a line that is truly past a given limit."""

    def __init__(self, grid: Grid, log: Log) -> None:
        self.grid, self.log = grid, log
        self.loading = LineLoading(grid.flow)
        self.allowed_a = np.where(
            self.loading.is_default, np.inf, self.loading.allowed_a(self.loading.current_a(grid.volts))
        )
        self.next_tick = TICKS_PER_S if np.isfinite(self.allowed_a).any() else NEVER

    def restart(self, tick: int, done: Operation) -> None:
        if done.close and done.max_current_a:
            self.allowed_a[done.switch.element] = min(self.allowed_a[done.switch.element], done.max_current_a)
        if np.isfinite(self.allowed_a).any():
            self.loading, self.next_tick = LineLoading(self.grid.flow), tick

    def check(self, tick: int) -> None:
        self.next_tick = tick + TICKS_PER_S
        current_a = self.loading.current_a(self.grid.volts)
        if (over := current_a > self.allowed_a).any():
            line = self.grid.network.elements[at := int(np.argmax(current_a / self.allowed_a))]
            others = f", and {over.sum() - 1} more lines are past theirs" if over.sum() > 1 else ""
            is_rating = not line.rating_is_default and self.allowed_a[at] >= line.rating_a
            limit = f"rating of {line.rating_a:g}" if is_rating else f"max_current_a of {self.allowed_a[at]:g}"
            message = f"{line.name} carries {current_a[at]:.0f} A, past its {limit} A"
            self.log.event(tick, PlantWarning(message + others))
            self.allowed_a[over] = np.inf
