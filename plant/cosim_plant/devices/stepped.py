"""What moves in whole steps, by its own control or by order: a regulator's taps, and a capacitor bank's steps."""

from typing import Protocol

from cosim_plant.devices.control import Move
from cosim_plant.network.element import Element


class Stepped(Protocol):
    @property
    def name(self) -> str:
        """Of the regulator's control, or of the bank."""

    @property
    def place(self) -> int:
        """Its element, among the network's."""

    @property
    def position(self) -> int:
        """The tap, counted from the middle of its range, or the steps that are on."""

    @property
    def positions(self) -> range: ...

    def element_at(self, position: int) -> Element: ...

    def nudged(self, position: int) -> tuple[Element, float]:
        """Its element a little way on from a position, and how many steps that is: for a slope."""

    def travel_s(self, step: int, t_s: float) -> float:
        """How long a step up or down takes, if it is ordered at this time."""

    def move_to(self, position: int, t_s: float) -> Move: ...
