"""All of a grid's overcurrent relays, reclosers and fuses, acting on it step by step."""

from dataclasses import replace

import numpy as np

from cosim_plant.arrays import Floats
from cosim_plant.devices.overcurrent import Breaker, Fuse, ProtectionEvent, Sensed
from cosim_plant.devices.pickup import PickupMeter
from cosim_plant.network.element import Element
from cosim_plant.network.trips import OpenPole
from cosim_plant.solver.flow import PowerFlow

__all__ = ["PickupMeter", "ProtectionBank", "ProtectionEvent"]


class _Contacts:
    """The devices that switch one element, and how it would stand without them."""

    def __init__(self, element: Element) -> None:
        self.devices: list[Breaker | Fuse] = []
        self.element = element  # as it was last seen in the flow
        self.untripped = element.closed

    def notice(self, element: Element) -> None:
        """Something else has changed the element: a switching plan if it is a line, and otherwise a control."""
        if element.kind == "line":
            for device in self.devices:
                device.hand_over()
        if not any(device.open_poles for device in self.devices):
            self.untripped = element.closed
        self.element = element

    def apply(self) -> bool:
        """Open the poles that any device holds open, and no others. Whether that changed the element."""
        closed = self.untripped.copy()
        for device in self.devices:
            closed[device.settings.switched.terminal, sorted(device.open_poles)] = False
        if np.array_equal(closed, self.element.closed):
            return False
        self.element = replace(self.element, closed=closed)
        return True


class ProtectionBank:
    """Call `act` straight after each solve, before anything else changes an element."""

    def __init__(self, flow: PowerFlow) -> None:
        self._flow = flow
        self.meter = PickupMeter(flow)
        self._devices = [Fuse(each) if each.is_fuse else Breaker(each) for each in flow.network.protection]
        self._contacts: dict[int, _Contacts] = {}
        for device in self._devices:
            place = device.settings.switched.element
            self._contacts.setdefault(place, _Contacts(flow.element(place))).devices.append(device)
        self._timing: set[int] = set()
        self._moved_s: float | None = None

    def __bool__(self) -> bool:
        return bool(self._devices)

    @property
    def is_timing(self) -> bool:
        """Whether any device is on its way to a trip or a reclose."""
        return bool(self._timing)

    @property
    def reported_open(self) -> tuple[OpenPole, ...]:
        """Relays and reclosers have a link to say that they are open. A fuse has none."""
        return tuple(
            OpenPole(device.settings.switched.element, device.settings.switched.terminal, pole)
            for device in self._devices
            if isinstance(device, Breaker)
            for pole in sorted(device.open_poles)
        )

    def rewire(self) -> None:
        """Call after any element has changed, and before the next solve: a tap change must not undo a trip."""
        for place, contacts in self._contacts.items():
            if (element := self._flow.element(place)) is not contacts.element:
                contacts.notice(element)
                self._switch(place)
        self.meter.rewire()

    def act(self, t_s: float) -> list[ProtectionEvent]:
        """Let each device see the last solution. What it opens or closes shows in the next."""
        picked_up = self.meter.picked_up(self._flow.volts)
        # Currents that follow a trip or a reclose date from it. Otherwise each shot would lag one step more.
        since_s = t_s if self._moved_s is None else self._moved_s
        self._moved_s = None
        if not picked_up and not self._timing:
            return []
        current_a = self.meter.current_a(self._flow.volts)
        busy = sorted(self._timing.union(picked_up))
        events, moved = [], set()
        for index in busy:
            device = self._devices[index]
            if done := device.act(t_s, since_s, self._sensed(index, current_a)):
                events += done
                moved.add(device.settings.switched.element)
        self._timing = {index for index in busy if self._devices[index].is_timing}
        if moved:
            for place in sorted(moved):
                self._switch(place)
            self.meter.rewire()
            self._moved_s = t_s
        return events

    def _sensed(self, index: int, current_a: Floats) -> Sensed:
        settings = self._devices[index].settings
        amperes = current_a[self.meter.rows(index)].tolist()
        ground_a = amperes.pop() if settings.ground else 0.0
        at = settings.switched
        return Sensed(amperes, ground_a, self._flow.element(at.element).closed[at.terminal, : at.phases].tolist())

    def _switch(self, place: int) -> None:
        if self._contacts[place].apply():
            self._flow.replace(place, self._contacts[place].element)
