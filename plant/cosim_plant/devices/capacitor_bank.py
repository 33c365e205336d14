"""A capacitor bank's steps, whether or not it has a control."""

from dataclasses import replace
from math import inf

import numpy as np

from cosim_plant.arrays import Complexes
from cosim_plant.devices.control import CapacitorSwitched, Move
from cosim_plant.network.element import Element

_SWITCHING_S = 1.0  # a motor-operated switch, with its confirmation


class CapacitorBank:
    """`y_steps_s` is its admittance with 0, 1, … steps on. After a step is removed, none is added for `dead_time_s`."""

    def __init__(
        self,
        place: int,
        element: Element,
        steps_on: int,
        y_steps_s: Complexes,
        control: str = "",
        dead_time_s: float = 0,
    ) -> None:
        self.name = element.name
        self.place = place
        self.position = steps_on
        self.positions = range(len(y_steps_s))
        self.discharged_s = -inf
        self._element = element
        self._y_steps_s = y_steps_s
        self._control = control
        self._dead_time_s = dead_time_s

    def element_at(self, position: int) -> Element:
        return replace(self._element, y_s=self._y_steps_s[position], closed=np.ones_like(self._element.closed))

    def nudged(self, position: int) -> tuple[Element, float]:
        step = 1 if position + 1 in self.positions else -1
        return self.element_at(position + step), step

    def travel_s(self, step: int, t_s: float) -> float:
        return max(_SWITCHING_S, self.discharged_s - t_s) if step > 0 else _SWITCHING_S

    def begin_dead_time(self, t_s: float) -> None:
        self.discharged_s = t_s + self._dead_time_s

    def move_to(self, position: int, t_s: float) -> Move:
        step = position - self.position
        self.position = position
        if step < 0:
            self.begin_dead_time(t_s)
        return Move(self.place, self.element_at(position), CapacitorSwitched(self._control, self.name, step, position))
