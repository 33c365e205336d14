"""Filters the PMU frames that reach the controller into one observation a period."""

from collections.abc import Iterable, Sequence

import numpy as np

from cosim_agents.clock import seconds
from cosim_agents.controller.law import Observation
from cosim_agents.controller.turning import TurningFrames
from cosim_agents.messages import PmuFrame
from cosim_agents.operation import Operation
from cosim_agents.switch.window import Window
from cosim_plant.arrays import Bools
from cosim_plant.network.switch import gap
from cosim_plant.sensors.channels import Channels


class Estimator:
    """Uses only frames stamped after the tick `since`, and no more than `span` ticks of them at a time."""

    def __init__(self, operation: Operation, channels: Channels, window: Window, since: int, span: int) -> None:
        self._turning = TurningFrames(operation.switch, channels, window.slip.noise if window.slip else 0.0)
        self._close = operation.close
        self._at = channels.of(operation.switch)
        self._switches = {switch.name: channels.of(switch) for switch in channels.switches}
        self._targets = window.targets
        self._voltage_names = channels.names[: len(channels.voltages)]
        self._since = since
        self._span = span

    def update(self, arrived: Iterable[PmuFrame], now: int) -> Observation | None:
        """None if no frame is new, and fresh at the switch."""
        frames = self._usable(arrived)
        if not frames:
            return None
        turning = None if frames[0].hz is None else self._turning
        mean = turning.mean(frames) if turning else np.array([frame.phasors for frame in frames]).mean(axis=0)
        slip_hz, newest_slip_hz = turning.slips_hz(frames) if turning else (0.0, 0.0)
        dv_pu, dangle_deg = gap(mean[self._at.side1], mean[self._at.side2])
        current_a = mean[self._at.current]
        stale = _stale(frames)
        voltages = zip(self._voltage_names, mean.tolist(), stale, strict=False)
        if self._close:
            error = np.concatenate([dv_pu / self._targets[0], dangle_deg / self._targets[1]])
        else:
            error = np.concatenate([current_a.real, current_a.imag]) / self._targets[0]
        return Observation(
            now_s=seconds(now),
            measured_s=seconds(self._since),
            error=error,
            dv_pu=dv_pu,
            dangle_deg=dangle_deg,
            current_a=current_a,
            der_kva=np.array([frame.der_kva for frame in frames]).mean(axis=0),
            voltage_pu={name: voltage_pu for name, voltage_pu, is_stale in voltages if not is_stale},
            slip_hz=slip_hz,
            newest_slip_hz=newest_slip_hz,
            output_kva=np.array([frame.output_kva for frame in frames]).mean(axis=0) if turning else None,
            frames=len(frames),
            switch_currents_a={
                name: mean[at.current] for name, at in self._switches.items() if not stale[at.every].any()
            },
            controls=max(frames, key=lambda frame: frame.tick).controls,
        )

    def _usable(self, arrived: Iterable[PmuFrame]) -> list[PmuFrame]:
        at_switch = self._at.every
        new = (frame for frame in arrived if frame.tick > self._since)
        fresh = [frame for frame in new if frame.age_steps is None or not frame.age_steps[at_switch].any()]
        self._since = max((frame.tick for frame in fresh), default=self._since)
        # Frames from before a tap moved are of another network.
        newest = next((frame.controls for frame in fresh if frame.tick == self._since), None)
        return [frame for frame in fresh if frame.tick > self._since - self._span and frame.controls == newest]


def _stale(frames: Sequence[PmuFrame]) -> Bools:
    """The channels that were not fresh in every frame."""
    stale = np.zeros(len(frames[0].phasors), bool)
    for frame in frames:
        if frame.age_steps is not None:
            stale |= frame.age_steps != 0
    return stale
