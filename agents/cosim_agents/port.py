"""An agent's only view of the world."""

from collections.abc import Generator
from typing import Any, Protocol, TypeVar

import simpy

from cosim_agents.messages import Message

Result = TypeVar("Result")
Kind = TypeVar("Kind", bound=Message)
Process = Generator[simpy.Event, Any, Result]


class Port(Protocol):
    @property
    def now(self) -> int:
        """In ticks."""

    def wait_until(self, tick: int) -> simpy.Event: ...

    def receive(self, kind: type[Message], until: int | None = None) -> simpy.Event:
        """Gives the next message of this kind, or None if none has come by the tick `until`."""

    def collect(self, kind: type[Kind]) -> list[Kind]:
        """The messages of this kind that have arrived, without waiting."""

    def send(self, message: Message) -> None: ...

    def want_frames(self, wanted: bool) -> None:
        """PMU frames are delivered only while they are wanted."""


class Agent(Protocol):
    def run(self, port: Port) -> Process[None]: ...
