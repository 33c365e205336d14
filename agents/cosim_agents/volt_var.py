"""Volt-var units: each acts alone, on its own measured voltage."""

import numpy as np

from cosim_agents.messages import PmuFrame, VoltVarOutput
from cosim_agents.port import Port, Process
from cosim_plant.arrays import Floats, Ints
from cosim_plant.devices.volt_var import VoltVar

_SIGMAS = 4.0
_MOST_SLACK = 0.002  # of the rating


class VoltVarFleet:
    """A unit does not chase its sensor's noise: its output moves only once the filtered curve has left that behind."""

    def __init__(
        self, curves: VoltVar, channels: Ints, gain: Floats, noise_pu: float, kvar: Floats, correlation: float = 0.0
    ) -> None:
        self.curves = curves
        self.channels = channels
        self.gain = gain
        self.kvar = self.filtered_kvar = kvar
        kept = correlation * (1 - gain)
        passed = gain / (2 - gain) * (1 + kept) / (1 - kept)  # the share of the noise's variance that the lag passes
        self.slack_kvar = _SIGMAS * noise_pu * curves.steepest_kvar_per_pu * np.sqrt(passed)
        self.slack_kvar = np.minimum(self.slack_kvar, _MOST_SLACK * curves.rating_kvar)

    def run(self, port: Port) -> Process[None]:
        """Move toward the curve on every frame. A unit with no fresh measurement holds its output."""
        port.want_frames(True)
        while True:
            frame: PmuFrame = yield port.receive(PmuFrame)
            gain = self.gain if frame.age_steps is None else self.gain * (frame.age_steps[self.channels] == 0)
            wanted_kvar = self.curves.kvar(np.abs(frame.phasors[self.channels]))
            self.filtered_kvar = self.filtered_kvar + gain * (wanted_kvar - self.filtered_kvar)
            at_least_kvar = np.maximum(self.kvar, self.filtered_kvar - self.slack_kvar)
            self.kvar = np.minimum(at_least_kvar, self.filtered_kvar + self.slack_kvar)
            port.send(VoltVarOutput(self.kvar))
