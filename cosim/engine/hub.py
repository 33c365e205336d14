"""The clock and the post office. It moves to the next tick at which anything happens, and wakes only those with work.

Nothing runs ahead of it, so no message can arrive in anyone's past, and wall time cannot change a result.
"""

import heapq
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import count

from cosim.engine.host import ROLES, Reply, Turn
from cosim.engine.links import Link, Links
from cosim.engine.plant.steps import Plant
from cosim_agents import messages as m
from cosim_agents.clock import NEVER

_OVER_LINKS = frozenset({m.Dispatch, m.ControlOrder, m.Arm, m.Outcome})

Exchange = Callable[[dict[str, Turn]], Mapping[str, Reply]]
"""A transport: gives each named host its turn, and returns all their replies."""


@dataclass(slots=True)
class _Peer:
    role: str
    inbox: list[m.Message] = field(default_factory=list)
    next_tick: int = 0
    awaited: list[str] = field(default_factory=list)
    wants_frames: bool = False

    def deliver(self, tick: int, message: m.Message) -> None:
        """A message that no agent is waiting for rides along with the next turn."""
        self.inbox.append(message)
        if type(message).__name__ in self.awaited:
            self.next_tick = tick


class Hub:
    def __init__(self, plant: Plant, links: Links, exchange: Exchange) -> None:
        self.plant = plant
        self.links = links
        self.exchange = exchange
        self.peers = tuple(_Peer(role) for role in ROLES)
        self.controller, self.devices, self.switch = self.peers
        self.in_flight: list[tuple[int, int, _Peer | None, m.Message]] = []
        self.serial = count()

    def run(self, last_tick: int, on_frame: Callable[[m.PmuFrame], None]) -> None:
        plant, in_flight, peers = self.plant, self.in_flight, self.peers
        controller, devices, switch = peers
        self.wake(0, [devices])  # volt-var must be listening by the first frame
        while True:
            tick = min(
                plant.next_tick,
                controller.next_tick,
                devices.next_tick,
                switch.next_tick,
                in_flight[0][0] if in_flight else NEVER,
            )
            if tick > last_tick:
                return
            while plant.next_tick == tick:
                message = plant.advance()
                if isinstance(message, m.PmuFrame):
                    on_frame(message)
                    self.publish(message)
                elif message:
                    switch.deliver(tick, message)
            while in_flight and in_flight[0][0] == tick:
                _, _, peer, arrived = heapq.heappop(in_flight)
                (peer.deliver if peer else plant.accept)(tick, arrived)
            if controller.next_tick <= tick or switch.next_tick <= tick:
                self.wake(tick, [peer for peer in peers if peer.next_tick <= tick])
            elif devices.next_tick <= tick:  # as in most steps
                self.wake(tick, [devices])

    def publish(self, frame: m.PmuFrame) -> None:
        for wired in (self.devices, self.switch):
            if wired.wants_frames:
                wired.deliver(frame.tick, frame)
        if self.controller.wants_frames:
            self.post(frame.tick, self.links.frames, self.controller, frame)

    def wake(self, tick: int, due: list[_Peer]) -> None:
        replies = self.exchange({peer.role: Turn(tick, peer.inbox) for peer in due})
        for peer in due:  # in a fixed order, whichever answered first
            reply = replies[peer.role]
            peer.inbox = []
            peer.next_tick = reply.next_tick
            peer.awaited = reply.awaited
            peer.wants_frames = reply.wants_frames
            for message in reply.outbox:
                self.route(tick, message)

    def route(self, tick: int, message: m.Message) -> None:
        if type(message) not in _OVER_LINKS:
            self.plant.accept(tick, message)
        elif isinstance(message, m.Dispatch):
            self.post(tick, self.links.dispatches[message.der], self.devices, message)
        elif isinstance(message, m.ControlOrder):
            self.post(tick, self.links.to_control(message.device), None, message)
        elif isinstance(message, m.Arm):
            self.post(tick, self.links.arming, self.switch, message)
        else:
            self.plant.accept(tick, message)
            self.post(tick, self.links.outcomes, self.controller, message)

    def post(self, tick: int, link: Link, peer: _Peer | None, message: m.Message) -> None:
        """With no peer, it goes to the plant's own devices."""
        if (arrival := link.arrival(tick)) is not None:
            heapq.heappush(self.in_flight, (arrival, next(self.serial), peer, message))
