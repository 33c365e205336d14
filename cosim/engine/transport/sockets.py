"""The ZeroMQ transport. The plant publishes each turn, frames included, under its reader's name.

Agents only connect, so nothing but the plant can speak to them. The plant hears only messages that open with the
run's secret, which is never published.
"""

import hmac
import os
import time
from collections.abc import Callable, Collection, Mapping
from math import inf
from typing import TYPE_CHECKING, NamedTuple

import zmq

from cosim.engine.host import Host, Reply, Turn, failure
from cosim.engine.transport import wire
from cosim.engine.transport.message_check import MAY_SEND, MessageCheck
from cosim.engine.transport.supervision import Silence
from cosim.errors import RunError

if TYPE_CHECKING:
    from cosim.engine.agents import AgentFactory

_POLL_MS = 20
_SPIN_S, _CROWDED_S = 5e-4, 1.5e-3
_EVENTS = int(zmq.EVENTS)


class Addresses(NamedTuple):
    turns: str
    replies: str


def _socket(context: zmq.Context[zmq.Socket[bytes]], kind: int, max_bytes: int) -> zmq.Socket[bytes]:
    socket = context.socket(kind)
    socket.linger, socket.maxmsgsize, socket.rcvhwm = 0, max_bytes, 8
    return socket


class _Receiver:
    """In lock-step the next message is usually close, and waking an idle core costs more than yielding until it comes.

    If yields keep taking long, other programs want the core, and it is quicker to sleep, for longer each time.
    """

    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self._socket, self._spin_from_s = socket, 0.0 if hasattr(os, "sched_yield") else inf
        self._pause_s = _CROWDED_S

    def __call__(self) -> bytes:
        started_s = now_s = time.perf_counter()
        while self._spin_from_s <= now_s < started_s + _SPIN_S and not self._socket.get(_EVENTS):
            os.sched_yield()
            now_s = time.perf_counter()
        if now_s - started_s > _CROWDED_S:
            self._pause_s = min(2 * self._pause_s, 0.5)
            self._spin_from_s = now_s + self._pause_s
        elif now_s > started_s:
            self._pause_s = max(0.98 * self._pause_s, _CROWDED_S)
        return self._socket.recv()


class PlantSockets:
    """The plant's end: an `Exchange`. `waiting` is called often while a reply is awaited."""

    def __init__(self, check: MessageCheck, secret: bytes, silence_s: float, waiting: Callable[[], None]) -> None:
        self._check = check
        self._secret = secret
        self._silence = Silence(silence_s)
        self._waiting = waiting
        self._context = zmq.Context()
        self._turns = _socket(self._context, zmq.PUB, 1024)
        self._replies = _socket(self._context, zmq.PULL, wire.MAX_BYTES)
        self._replies.rcvtimeo = _POLL_MS
        ports = [socket.bind_to_random_port("tcp://127.0.0.1") for socket in (self._turns, self._replies)]
        self.addresses = Addresses(*(f"tcp://127.0.0.1:{port}" for port in ports))
        self._receive, self._decode = _Receiver(self._replies), wire.Decoder(wire.Envelope)
        self.rejected = 0

    def close(self) -> None:
        self._context.destroy()

    def connect(self) -> "PlantSockets":
        """A new subscriber misses early messages, so call each by name until it answers."""
        absent = set(MAY_SEND)
        self._silence.reset()
        while absent:
            for role in absent:
                self._turns.send(_topic(role))
            while envelope := self._next(absent):
                absent.discard(envelope.role)
        return self

    def __call__(self, turns: dict[str, Turn]) -> Mapping[str, Reply]:
        for role, turn in turns.items():
            self._turns.send(_topic(role) + wire.encode(turn))
        replies: dict[str, Reply] = {}
        self._silence.reset()
        while len(replies) < len(turns):
            envelope = self._next(turns.keys() - replies.keys())
            if envelope and envelope.reply:
                is_awaited = envelope.role in turns and envelope.role not in replies
                if is_awaited and self._check.is_sound(envelope.role, envelope.reply, turns[envelope.role]):
                    replies[envelope.role] = envelope.reply
                else:
                    self.rejected += 1
        return replies

    def _next(self, awaited: Collection[str]) -> wire.Envelope | None:
        try:
            data = self._receive()
            if not hmac.compare_digest(data[: len(self._secret)], self._secret):
                raise wire.BadMessageError
            envelope = self._decode(data[len(self._secret) :])
        except (zmq.Again, wire.BadMessageError) as problem:
            self.rejected += isinstance(problem, wire.BadMessageError)
            self._waiting()
            if awaited and self._silence.is_too_long():
                raise RunError(
                    f"the {' and '.join(sorted(awaited))} process was silent for {self._silence.limit_s:g} s"
                ) from None
            return None
        if envelope.error:
            raise RunError(envelope.error)
        return envelope


def _topic(role: str) -> bytes:
    return f"{role} ".encode()


def serve(role: str, agent_factory: "AgentFactory", addresses: Addresses, secret: bytes) -> None:
    """An agent process's whole life. It ends when its parent lets go of it."""
    context = zmq.Context()
    # A turn can hold a whole period of frames, and only the plant can send one, so its cap is wider.
    turns, replies = _socket(context, zmq.SUB, 64 * wire.MAX_BYTES), _socket(context, zmq.PUSH, 1024)
    topic, receive, decode = _topic(role), _Receiver(turns), wire.Decoder(Turn)
    turns.subscribe(topic)
    replies.connect(addresses.replies)
    try:
        host = Host(agent_factory())
        turns.connect(addresses.turns)
        while True:
            data = receive()[len(topic) :]
            replies.send(secret + wire.encode(wire.Envelope(role, host.take(decode(data)) if data else None)))
    except (Exception, SystemExit) as error:
        replies.send(
            secret
            + wire.encode(wire.Envelope(role, error=failure(role, error)[-100_000:].encode(errors="replace").decode()))
        )
        while True:  # the plant reports it, and the parent then ends us
            time.sleep(1)
