"""Frames from an island turn at its slip, so their plain mean would shrink, and point anywhere."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosim_agents.clock import TICKS_PER_S
from cosim_agents.controller.law import Observation
from cosim_agents.messages import PmuFrame
from cosim_agents.switch.window import SIGMAS
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.grid import Grid
from cosim_plant.network.switch import Switch
from cosim_plant.sensors.channels import Channels


class TurningFrames:
    def __init__(self, switch: Switch, channels: Channels, noise_hz: float) -> None:
        place = {bus: at for at, bus in enumerate(channels.pmus)}
        self._pmu_of_channel = np.array([place[bus] for bus in channels.buses], np.int64)
        self._pmus = len(place)
        self._ends = place[switch.bus1], place[switch.bus2]
        self._nominal_hz = channels.nominal_hz
        self._noise_hz = noise_hz

    def mean(self, frames: Sequence[PmuFrame]) -> Complexes:
        """Each frame is first turned on to the newest one's time, by the frequency that its PMU measured since."""
        frames = sorted(frames, key=lambda frame: frame.tick)
        hz = self._hz(frames)
        slip_hz = np.where(hz > 0, hz - self._nominal_hz, 0)
        slip_hz *= np.abs(slip_hz).max(axis=0) > SIGMAS * self._noise_hz  # on the mains, it would only add noise
        steps_s = np.diff([frame.tick for frame in frames], append=frames[-1].tick) / TICKS_PER_S
        turns = np.cumsum((slip_hz * steps_s[:, None])[::-1], axis=0)[::-1]
        turned = np.array([frame.phasors for frame in frames]) * np.exp(2j * np.pi * turns)[:, self._pmu_of_channel]
        return np.asarray(turned.mean(axis=0))

    def slips_hz(self, frames: Sequence[PmuFrame]) -> tuple[float, float]:
        """The mean slip across the switch, and the newest. Zero where a side is dead."""
        first_hz, second_hz = self._hz(sorted(frames, key=lambda frame: frame.tick)).T[list(self._ends)]
        slip_hz = (first_hz - second_hz) * (first_hz * second_hz > 0)
        return float(slip_hz.mean()), float(slip_hz[-1])

    def _hz(self, frames: Sequence[PmuFrame]) -> Floats:
        return np.array([frame.hz for frame in frames], float)[:, : self._pmus]


def in_frame_of(model: Grid, switch: Switch, seen: Observation) -> Observation:
    """An island's own angle is arbitrary. For a switch inside one, this turns all phasors to the solved model's."""
    if not model.forming or not model.forming.islands.of_node[switch.side1.plus[0]] or model.slips(switch):
        return seen
    measured_pu = [seen.voltage_pu[point.name] for point in switch.side1.each]
    turn = complex(np.exp(1j * np.angle(np.vdot(measured_pu, switch.side1.pu(model.volts)))))
    voltage_pu = {name: value * turn for name, value in seen.voltage_pu.items()}
    return replace(seen, current_a=seen.current_a * turn, voltage_pu=voltage_pu)
