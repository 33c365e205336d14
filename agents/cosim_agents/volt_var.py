"""Volt-var units: each acts alone, on its own measured voltage."""

from collections.abc import Sequence

import numpy as np

from cosim_agents.der import lag_gain
from cosim_agents.messages import PmuFrame, VoltVarOutput
from cosim_agents.port import Port, Process
from cosim_plant.arrays import Floats, Ints
from cosim_plant.voltvar import VoltVar


class VoltVarFleet:
    def __init__(
        self, curves: VoltVar, channels: Ints, response_s: Sequence[float], rate_hz: float, kvar: Floats
    ) -> None:
        self.curves, self.channels, self.gain, self.kvar = curves, channels, lag_gain(response_s, rate_hz), kvar

    def run(self, port: Port) -> Process[None]:
        """Move toward the curve on every frame. A unit with no fresh measurement holds its output."""
        port.want_frames(True)
        while True:
            frame: PmuFrame = yield port.receive(PmuFrame)
            gain = self.gain if frame.age_steps is None else self.gain * (frame.age_steps[self.channels] == 0)
            self.kvar = self.kvar + gain * (self.curves.kvar(np.abs(frame.phasors[self.channels])) - self.kvar)
            port.send(VoltVarOutput(self.kvar))
