"""The same run with no switching and no dispatch, against which a plan's harm is judged."""

from collections.abc import Sequence
from contextlib import suppress

from cosim.engine.host import Host, Turn
from cosim.engine.plant.steps import Plant
from cosim.engine.verdict.watch import GridWatch
from cosim.errors import RunError
from cosim_agents.messages import PmuFrame
from cosim_agents.port import Agent


class LeftAlone:
    """`plant` has the run's own loads, faults and seed, and no plan. Of the `devices`, only volt-var units will act."""

    def __init__(self, plant: Plant, devices: Sequence[Agent]) -> None:
        self._plant = plant
        self._devices = Host(devices)
        self._wants_frames = self._devices.take(Turn(0, [])).wants_frames
        self._has_solution = True

    def watch_at(self, tick: int) -> GridWatch:
        """Should it lose its power-flow solution, it stays at the last one."""
        with suppress(RunError):
            while self._has_solution and self._plant.next_tick <= tick:
                self._has_solution = False
                self._step()
                self._has_solution = True
        return self._plant.watch

    def _step(self) -> None:
        frame = self._plant.advance()
        if self._wants_frames and isinstance(frame, PmuFrame):
            for message in self._devices.take(Turn(frame.tick, [frame])).outbox:
                self._plant.accept(frame.tick, message)
