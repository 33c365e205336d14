"""Warns of a tie that truly carries more than its operation's `max_current_a`."""

import numpy as np

from cosim.record.events import PlantWarning
from cosim.record.log import Log
from cosim_agents.operation import Operation
from cosim_plant.arrays import Complexes
from cosim_plant.sensors.channels import Channels


class TieCurrents:
    def __init__(self, channels: Channels, log: Log) -> None:
        self._channels = channels
        self._log = log
        self.watched: list[Operation] = []

    def closed(self, operation: Operation) -> None:
        if operation.close and operation.max_current_a:
            self.watched.append(operation)

    def check(self, tick: int, true: Complexes) -> None:
        for operation in list(self.watched):
            current_a = np.abs(true[self._channels.of(operation.switch).current]).max()
            if current_a > operation.max_current_a:
                limit = f"its max_current_a of {operation.max_current_a:g} A"
                self._log.event(
                    tick, PlantWarning(f"line.{operation.switch.name} carries {current_a:.0f} A, past {limit}")
                )
                self.watched.remove(operation)
