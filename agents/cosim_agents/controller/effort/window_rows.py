"""The relay's window as requirements, on the gap or the current as the relay itself will measure it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim_agents.controller.effort.requirements import Rows
from cosim_agents.controller.effort.slopes import Slopes
from cosim_agents.controller.law import Observation
from cosim_agents.controller.picture.grid_model import State
from cosim_agents.controller.picture.load_fit import measured_current_a
from cosim_agents.loop import Loop
from cosim_agents.operation import Operation
from cosim_agents.switch.closing_current import ClosingCurrent, admittance_a_per_pu
from cosim_agents.switch.window import Quantity, Window
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.network.switch import gap
from cosim_plant.sensors.noise import independent_frames

_AIM_SHARE = 0.93  # of what the relay can use of its window: the rest is for the load's drift
_AIM_NOISES = 3.0  # standard deviations
_LEAST_AIM = 0.1
_KEPT = 0.3  # of the way from the aim to the edge, or to twice the aim


class Miss(NamedTuple):
    """The quantity that is furthest out."""

    quantity: Quantity
    value: float
    usable: float

    @property
    def share(self) -> float:
        return self.value / max(self.usable, 1e-3 * self.quantity.window)

    def __str__(self) -> str:
        show = self.quantity.show
        return (
            f"the {self.quantity.name} would be {show(self.value)}, which is {show(self.value - self.usable)} more "
            f"than the relay can prove to be within its limit of {show(self.quantity.window)}"
        )


@dataclass
class WindowRows:
    operation: Operation
    window: Window
    loop: Loop | None
    _dv_pu: Floats | float = 0.0  # these three are measured less modelled
    _dangle_deg: Floats | float = 0.0
    _current_a: Complexes | float = 0.0

    def correct(self, state: State, seen: Observation) -> None:
        switch = self.operation.switch
        if self.operation.close:
            dv_pu, dangle_deg = gap(*state.sides_pu(switch))
            self._dv_pu, self._dangle_deg = seen.dv_pu - dv_pu, seen.dangle_deg - dangle_deg
        elif (measured_a := measured_current_a(switch, state, seen)) is not None:
            self._current_a = measured_a - state.switch_a(switch)

    def miss(self, state: State) -> Miss:
        each = (
            Miss(quantity, float(abs(value)), float(most))
            for quantity, values, usable in self._quantities(state)
            for value, most in np.broadcast(values, usable)
        )
        return max(each, key=lambda miss: miss.share)

    def is_well_inside(self, state: State) -> bool:
        """Whether the relay would dwell here in spite of its noise."""
        for quantity, values, usable in self._quantities(state):
            aim = self._aim(quantity, usable)
            if (np.abs(values) > aim + _KEPT * np.minimum(usable - aim, aim)).any():
                return False
        return True

    def rows(self, slopes: Slopes) -> Rows:
        parts = []
        for (quantity, values, usable), slope in zip(self._quantities(slopes.state), self._slopes(slopes), strict=True):
            aim = self._aim(quantity, usable)
            parts.append(Rows.of(values, slope, aim, np.maximum(usable, 0.05 * quantity.window)))
        return Rows.joined(parts)

    def _aim(self, quantity: Quantity, usable: Floats) -> Floats:
        """The average must pass throughout the dwell, and the newest frame by itself at the end of it."""
        frames = independent_frames(self.window.frames, quantity.correlation)
        for_average = _AIM_SHARE * usable - _AIM_NOISES * quantity.noise / np.sqrt(frames)
        for_newest = usable - quantity.usable(self.window.frames) + quantity.for_newest(1) - quantity.noise
        return np.asarray(np.maximum(np.minimum(for_average, for_newest), _LEAST_AIM * usable))

    def _quantities(self, state: State) -> Iterator[tuple[Quantity, Complexes | Floats, Floats]]:
        """Each, with its value on every phase and the most that the relay will pass."""
        switch, limits, usable = self.operation.switch, self.window.limits, np.array(self.window.usable)
        if not self.operation.close:
            yield limits[0], state.switch_a(switch) + self._current_a, usable[0]
            return
        side1_pu, side2_pu = state.sides_pu(switch)
        dv_pu, dangle_deg = gap(side1_pu, side2_pu)
        dv_pu, dangle_deg = dv_pu + self._dv_pu, dangle_deg + self._dangle_deg
        yield limits[0], dv_pu, usable[0]
        yield limits[1], dangle_deg, usable[1]
        if self.loop:
            relay = ClosingCurrent(switch, self.window, self.loop, side1_pu)
            yield relay.quantity, relay.reading_a(dv_pu, dangle_deg), relay.usable_a

    def _slopes(self, slopes: Slopes) -> Iterator[Complexes | Floats]:
        switch, state = self.operation.switch, slopes.state
        if not self.operation.close:
            yield state.wiring.grid.current_a(switch, slopes.change_v)
            return
        side1_pu, side2_pu = state.sides_pu(switch)
        change1_pu, change2_pu = switch.side1.pu(slopes.change_v), switch.side2.pu(slopes.change_v)
        share1, share2 = change1_pu / side1_pu, change2_pu / side2_pu
        yield share1.real * np.abs(side1_pu) - share2.real * np.abs(side2_pu)
        yield np.degrees(share1.imag - share2.imag)
        if self.loop:
            yield (change1_pu - change2_pu) @ admittance_a_per_pu(switch, self.loop).T
