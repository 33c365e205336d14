"""What any parent needs in order to watch its child processes."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager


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
