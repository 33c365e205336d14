"""Serves the PMUs as IEEE C37.118.2 over TCP. It never blocks, and does a bounded amount of work on each frame."""

import os
import socket
from contextlib import suppress

from cosim.errors import InputError
from cosim.outlets.c37118 import Command, CommandParser, Stream
from cosim.outlets.source import PmuSource
from cosim_agents.messages import PmuFrame

MAX_CLIENTS = 32
MAX_BACKLOG_BYTES = 2_000_000
_MAX_JUNK_BYTES = 20_000
_READ_BYTES = 512


def bind(address: str) -> socket.socket:
    """`[HOST:]PORT`, on loopback unless a host is named."""
    host, _, port = address.rpartition(":")
    if not (port.isdecimal() and 0 < int(port) < 65536):
        raise InputError(f"cannot serve C37.118 on '{address}': give [HOST:]PORT, with a port from 1 to 65535")
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    if os.name == "posix":  # on Windows the same option would let us take a port that is in use
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host.strip("[]") or "127.0.0.1", int(port)))
    except (OSError, UnicodeError, TypeError) as error:
        listener.close()
        raise InputError(f"cannot serve C37.118 on '{address}': {getattr(error, 'strerror', error)}") from None
    return listener


class _Client:
    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connection, self.parser, self.backlog = connection, CommandParser(), bytearray()
        self.streaming, self.talking = False, True

    def listen(self, stream: Stream, tick: int) -> None:
        with suppress(BlockingIOError):
            data = self.connection.recv(_READ_BYTES)
            self.talking = bool(data)
            for command in self.parser.feed(data):
                if command in (Command.START, Command.STOP):
                    self.streaming = command is Command.START
                else:
                    self.backlog += stream.answer(command, tick)

    def flush(self) -> bool:
        """Send what the connection will take. False if the client is finished, too slow or talking nonsense."""
        if self.backlog:
            with suppress(BlockingIOError):
                del self.backlog[: self.connection.send(self.backlog)]
        wanted = self.talking or self.streaming or bool(self.backlog)
        return wanted and len(self.backlog) <= MAX_BACKLOG_BYTES and self.parser.skipped <= _MAX_JUNK_BYTES


class Server:
    def __init__(self, address: str, source: PmuSource) -> None:
        self._stream, self._listener = Stream(source), bind(address)
        self._listener.listen(MAX_CLIENTS)
        self._listener.setblocking(False)
        self._clients: list[_Client] = []

    def send(self, frame: PmuFrame) -> None:
        self._admit()
        data = b""
        for client in list(self._clients):
            try:
                client.listen(self._stream, frame.tick)
                if client.streaming:
                    data = data or self._stream.data(frame)
                    client.backlog += data
                stays = client.flush()
            except OSError:
                stays = False
            if not stays:
                self._drop(client)

    def _admit(self) -> None:
        with suppress(OSError):  # usually just that nobody is waiting
            for _ in range(MAX_CLIENTS):
                self._clients.append(_Client(self._listener.accept()[0]))
                if len(self._clients) > MAX_CLIENTS:  # the oldest idle client makes room, or else the newcomer goes
                    self._drop(next(client for client in self._clients if not client.streaming))

    def _drop(self, client: _Client) -> None:
        self._clients.remove(client)
        client.connection.close()

    def close(self) -> None:
        for client in list(self._clients):
            self._drop(client)
        self._listener.close()
