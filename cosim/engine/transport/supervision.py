"""What any parent needs in order to watch its child processes."""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from cosim_plant.child import start

SILENCE_LIMIT_S = 30.0
EXIT_S = 2.0
RUN_PROCESS, SWEEP_PROCESS = "cosim.engine.transport.worker", "cosim.sweeps.worker"


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Ctrl-C waits until the block ends, and children started in it never see one: the parent ends them in order."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Silence:
    """Time without a sign of life. A long gap between two looks counts little: the whole machine may have slept."""

    def __init__(self, limit_s: float) -> None:
        self.limit_s = limit_s
        self.reset()

    def reset(self) -> None:
        self._looked_s, self._total_s = time.monotonic(), 0.0

    def is_too_long(self) -> bool:
        now_s = time.monotonic()
        self._looked_s, self._total_s = now_s, self._total_s + min(now_s - self._looked_s, 1.0)
        return self._total_s > self.limit_s


class Child:
    """Runs a module, with pickled orders on its input. The plant and a sweep's worker report in `lines`."""

    def __init__(self, module: str, *arguments: str) -> None:
        self.command = (module, *arguments)
        reports = self.command in ((RUN_PROCESS, "plant"), (SWEEP_PROCESS,))
        self.process = start(module, *arguments, stdout=subprocess.PIPE if reports else None)
        self.lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()  # the last one has no newline
        self._orders: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        threading.Thread(target=self._feed, daemon=True).start()
        if reports:
            threading.Thread(target=self._listen, daemon=True).start()

    def order(self, orders: object) -> None:
        self._orders.put(pickle.dumps(orders))

    def let_go(self) -> None:
        self._orders.put(None)

    def end(self, patience_s: float) -> None:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(patience_s)
        self.process.kill()
        self.process.wait()

    def death(self) -> str:
        """How it ended, in words."""
        self.end(EXIT_S)
        status = self.process.returncode
        return f"killed by signal {-status}" if status < 0 else f"with exit status {status}"

    def _feed(self) -> None:
        """In a thread, since a child that has hung does not read."""
        assert self.process.stdin
        with suppress(OSError), self.process.stdin as pipe:
            while (data := self._orders.get()) is not None:
                pipe.write(data)
                pipe.flush()

    def _listen(self) -> None:
        assert self.process.stdout
        with self.process.stdout as pipe:
            for line in pipe:
                self.lines.put(line)
        self.lines.put(b"")


_ahead: list[Child] = []
_ahead_lock = threading.Lock()


@contextmanager
def started_ahead(commands: Sequence[tuple[str, ...]]) -> Iterator[None]:
    """Start children that `child_for` will hand out, so that they load their libraries while we load ours."""
    try:
        with interrupts_held():
            _ahead.extend(Child(*command) for command in commands)
        yield
    finally:
        with interrupts_held(), _ahead_lock:
            while _ahead:
                _ahead[-1].let_go()
                _ahead.pop().end(0)


def child_for(*command: str) -> Child:
    with _ahead_lock:
        for child in _ahead:
            if child.command == command:
                _ahead.remove(child)
                return child
    return Child(*command)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
