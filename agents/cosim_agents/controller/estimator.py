"""Filters the PMU frames that reach the controller into one observation a period."""

from collections.abc import Iterable

import numpy as np

from cosim_agents.clock import seconds
from cosim_agents.controller.law import Observation
from cosim_agents.messages import PmuFrame
from cosim_agents.operation import Operation
from cosim_agents.switch.window import Window
from cosim_plant.network.switch import gap
from cosim_plant.sensors.channels import Channels


class Estimator:
    """Uses only frames stamped after the tick `since`, and no more than `span` ticks of them at a time."""

    def __init__(self, operation: Operation, channels: Channels, window: Window, since: int, span: int) -> None:
        self.close, self.at, self.targets = operation.close, channels.of(operation.switch), window.targets
        self.names, self.since, self.span = channels.names[: len(channels.voltages)], since, span

    def observe(self, arrived: Iterable[PmuFrame], now: int) -> Observation | None:
        every = self.at.every
        frames = [f for f in arrived if f.tick > self.since and (f.age_steps is None or not f.age_steps[every].any())]
        if not frames:
            return None
        self.since = max(frame.tick for frame in frames)
        frames = [frame for frame in frames if frame.tick > self.since - self.span]
        mean = np.array([frame.phasors for frame in frames]).mean(axis=0)
        stale = np.zeros(len(mean), bool)
        for frame in frames:
            if frame.age_steps is not None:
                stale |= frame.age_steps != 0
        dv_pu, dangle_deg = gap(mean[self.at.side1], mean[self.at.side2])
        current_a = mean[self.at.current]
        if self.close:
            error = np.concatenate([dv_pu / self.targets[0], dangle_deg / self.targets[1]])
        else:
            error = np.concatenate([current_a.real, current_a.imag]) / self.targets[0]
        return Observation(
            now_s=seconds(now),
            measured_s=seconds(self.since),
            error=error,
            dv_pu=dv_pu,
            dangle_deg=dangle_deg,
            current_a=current_a,
            der_kva=np.array([frame.der_kva for frame in frames]).mean(axis=0),
            voltage_pu={
                name: value for name, value, old in zip(self.names, mean.tolist(), stale, strict=False) if not old
            },
        )
