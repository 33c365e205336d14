"""Runs agents in SimPy, one turn at a time. The same host serves both transports."""

import traceback
from collections import defaultdict, deque
from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from typing import cast

import simpy
from msgspec import Struct

from cosim_agents.clock import NEVER
from cosim_agents.messages import Message, PmuFrame
from cosim_agents.port import Agent, Kind, Process

ROLES = ("controller", "devices", "switch")  # each has a host
_NAME = attrgetter("__name__")


class Turn(Struct, array_like=True, gc=False):
    """Advance to this tick, with these messages arrived."""

    tick: int
    inbox: list[Message]


class Reply(Struct, array_like=True, gc=False):
    """What the agents sent, and what would give them more work: a tick, or a message of one of these kinds."""

    outbox: list[Message]
    next_tick: int
    awaited: list[str]
    wants_frames: bool


def failure(role: str, error: BaseException) -> str:
    """An agent's exception, with the traceback of where it was first raised."""
    return f"the {role} raised an exception:\n" + "".join(traceback.format_exception(error)).strip()


class _AgentError(Exception):
    """Carries an exception through SimPy, which would otherwise rebuild it from its arguments, and may fail to."""


def _guarded(process: Process[None]) -> Process[None]:
    try:
        yield from process
    except Exception as error:
        raise _AgentError(error) from None


class Host:
    """The agents' `Port`. Each kind of message has one reader among a host's agents."""

    def __init__(self, agents: Sequence[Agent]) -> None:
        self.now = 0  # SimPy's own clock lags behind this until a timer fires, which spares an event a turn
        self._env = simpy.Environment()
        self._arrived: dict[type, deque[Message]] = defaultdict(deque)
        self._waiting: dict[type, simpy.Event] = {}
        self._outbox: list[Message] = []
        self._wants_frames = False
        for agent in agents:
            self._env.process(_guarded(agent.run(self)))

    def take(self, turn: Turn) -> Reply:
        env, arrived, waiting = self._env, self._arrived, self._waiting
        self.now = turn.tick
        for message in turn.inbox:
            arrived[type(message)].append(message)
        for kind in tuple(waiting):
            if arrived[kind]:
                waiting.pop(kind).succeed(arrived[kind].popleft())
        try:
            while (next_tick := env.peek()) <= turn.tick:
                env.step()
        except _AgentError as carrier:
            raise carrier.args[0] from carrier.args[0].__cause__
        outbox, self._outbox = self._outbox, []
        return Reply(outbox, int(next_tick) if next_tick < NEVER else NEVER, [*map(_NAME, waiting)], self._wants_frames)

    def wait_until(self, tick: int) -> simpy.Event:
        return self._env.timeout(max(tick, self.now) - self._env.now)

    def receive(self, kind: type[Message], until: int | None = None) -> simpy.Event:
        event = simpy.Event(self._env)
        if self._arrived[kind]:
            return event.succeed(self._arrived[kind].popleft())
        self._waiting[kind] = event
        if until is not None:
            self.wait_until(until).callbacks.append(partial(self._give_up, kind, event))
        return event

    def _give_up(self, kind: type[Message], event: simpy.Event, _: simpy.Event) -> None:
        if self._waiting.get(kind) is event:
            self._waiting.pop(kind).succeed(None)

    def collect(self, kind: type[Kind]) -> list[Kind]:
        return cast(list[Kind], list(self._arrived.pop(kind, ())))

    def send(self, message: Message) -> None:
        self._outbox.append(message)

    def want_frames(self, wanted: bool) -> None:
        self._wants_frames = wanted
        if not wanted:
            self._arrived.pop(PmuFrame, None)
