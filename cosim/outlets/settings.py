"""Which outlets a run has."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass

from cosim.outlets.c37118 import Stream
from cosim.outlets.c37118_server import Server, bind
from cosim.outlets.publisher import Publisher
from cosim.outlets.source import PmuSource
from cosim_agents.messages import PmuFrame


@dataclass(frozen=True)
class Outlets:
    """How a run meets the world outside."""

    realtime: bool = False
    publish: str | None = None
    c37118: str | None = None

    def open(self, source: PmuSource, stack: ExitStack) -> list[Callable[[PmuFrame], None]]:
        senders: list[Callable[[PmuFrame], None]] = []
        if self.publish is not None:
            senders.append(stack.enter_context(closing(Publisher(self.publish, source))).send)
        if self.c37118 is not None:
            senders.append(stack.enter_context(closing(Server(self.c37118, source))).send)
        return senders

    def check(self, source: PmuSource) -> None:
        """Find a bad or busy address before anything is written, without letting a client connect yet."""
        if self.publish is not None:
            Publisher(self.publish, source).close()
        if self.c37118 is not None:
            Stream(source)
            bind(self.c37118).close()
