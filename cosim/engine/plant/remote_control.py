"""The regulators' and capacitor banks' end of their links: manual, a step at a time, and back to automatic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cosim_agents.clock import NEVER, seconds, ticks
from cosim_agents.messages import ControlOrder
from cosim_plant.devices.capacitor_bank import CapacitorBank
from cosim_plant.devices.control import Move
from cosim_plant.devices.control_bank import ControlBank


@dataclass
class _Held:
    """A device that is on manual."""

    found_at: int  # its position before
    target: int
    heard: int
    lets_go: bool = False
    stays_in_loop: bool = False
    arrives: int = NEVER  # when the step that it is taking ends
    step: int = 0


class Changes(NamedTuple):
    """Devices are counted as in `ControlBank.devices`."""

    to_manual: list[int]
    moves: list[tuple[int, Move]]
    to_auto: list[int]
    left_in_loop: list[int]


class RemoteControl:
    """Only the devices in `linked` take orders. After `silence_s` with none, one goes back to automatic."""

    def __init__(self, bank: ControlBank, linked: Sequence[int], silence_s: float) -> None:
        self._linked = linked
        self.bank = bank
        self._silence = ticks(silence_s)
        self._held: dict[int, _Held] = {}
        self._newest: dict[int, int] = {}
        self._newly_held: list[int] = []

    def __bool__(self) -> bool:
        return bool(self._held)

    def banks(self) -> list[CapacitorBank]:
        devices = (self.bank.devices[index] for index in self._linked)
        return [device for device in devices if isinstance(device, CapacitorBank)]

    def found_positions(self) -> dict[int, int]:
        """Where each device that is held stood before."""
        return {index: held.found_at for index, held in self._held.items()}

    def accept(self, tick: int, order: ControlOrder) -> None:
        index = order.device
        if order.tick < self._newest.get(index, -1):
            return
        self._newest[index] = order.tick
        if order.position is None:
            if index in self._held:
                self._held[index].lets_go = True
            return
        device = self.bank.devices[index]
        if index not in self._held:
            self._held[index] = _Held(device.position, device.position, tick)
            self._newly_held.append(index)
        held = self._held[index]
        held.target = min(max(order.position, device.positions[0]), device.positions[-1])
        held.heard = tick
        held.lets_go = held.stays_in_loop = False

    def switched(self) -> None:
        """A loop may have been broken."""
        for held in self._held.values():
            held.stays_in_loop = False

    def act(self, tick: int) -> Changes:
        changes = Changes(self._newly_held, [], [], [])
        self._newly_held = []
        for index in changes.to_manual:
            self.bank.put_on_manual(index)
        for index, held in list(self._held.items()):
            held.lets_go |= tick - held.heard > self._silence
            if held.lets_go:
                has_control = self.bank.has_control(index)
                held.target = self.bank.devices[index].position if has_control else held.found_at
            if move := self._travel(tick, index, held):
                changes.moves.append((index, move))
            elif held.lets_go and held.arrives == NEVER and not held.stays_in_loop:
                self._let_go(index, changes)
        return changes

    def _travel(self, tick: int, index: int, held: _Held) -> Move | None:
        device = self.bank.devices[index]
        step = (held.target > device.position) - (held.target < device.position)
        if step != held.step:
            held.step = step
            held.arrives = tick + ticks(device.travel_s(step, seconds(tick))) if step else NEVER
        if tick < held.arrives:
            return None
        move = self.bank.move(index, device.position + step, seconds(tick))
        held.step = step if device.position != held.target else 0
        held.arrives = tick + ticks(device.travel_s(step, seconds(tick))) if held.step else NEVER
        return move

    def _let_go(self, index: int, changes: Changes) -> None:
        """A regulator inside a closed loop is interlocked: on automatic it would fight the other path."""
        if self.bank.is_in_loop(index):
            self._held[index].stays_in_loop = True
            changes.left_in_loop.append(index)
        else:
            del self._held[index]
            self.bank.put_on_auto(index)
            changes.to_auto.append(index)
