"""A process that does jobs one at a time, and its parent's hold on it. A job that kills or hangs it costs only itself.

The work, and then each job, goes to it on standard input. It answers in lines on standard output.
"""

import os
import pickle
import queue
import sys
import threading
import time
from base64 import b64decode, b64encode
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn

from cosim.engine.transport.supervision import SWEEP_PROCESS, Child, Silence, child_for, interrupts_held
from cosim.errors import RunError
from cosim.provenance import version
from cosim_plant import child

NEVER_RETURNED = "the run never returned"
_TRIES = 2  # the first death may have had another cause, such as a lack of memory
_PULSE_S = 0.05
_PULSE, _RESULT, _ERROR = (f"\x02{word} ".encode() for word in ("pulse", "result", "error"))

Pulse = Callable[[], None]  # a sign of life. The silence limit holds from a job's first


class Crash(NamedTuple):
    """In place of a job's result."""

    why: str


class Worker:
    """The parent's end. `work` is a pickle of an object with `do(job, pulse)`."""

    def __init__(self, work: bytes, program: str, silence_s: float) -> None:
        self._orders = program, work
        self._silence_s = silence_s
        self._child: Child | None = None
        self._lock = threading.Lock()  # another thread may close it
        self._is_closed = False

    def do(self, job: tuple[Any, ...]) -> Any:
        """The job's result, or a `Crash`."""
        for _ in range(_TRIES):
            process = self._started()
            process.order(job)
            try:
                return self._await_result(process)
            except TimeoutError:
                self._end()
                return Crash(f"{NEVER_RETURNED}: it was silent for {self._silence_s:g} s (--silence-limit)")
            except EOFError:
                death = process.death()
                self._end()
        return Crash(f"its worker process died each time that it was run, {death}")

    def close(self) -> None:
        self._is_closed = True
        self._end()

    def _started(self) -> Child:
        with self._lock, interrupts_held():
            if self._is_closed:
                raise RunError("the workers have been closed")
            if self._child is None:
                self._child = child_for(SWEEP_PROCESS)
                self._child.order(self._orders)
            return self._child

    def _await_result(self, process: Child) -> Any:
        silence = None
        while True:
            try:
                line = process.lines.get(timeout=0.1)
            except queue.Empty:
                if process.process.poll() is not None:  # though a process that it started may still hold the pipe
                    raise EOFError from None
                if silence and silence.is_too_long():
                    raise TimeoutError from None
                continue
            if not line.endswith(b"\n"):
                raise EOFError
            if line.startswith(_PULSE):
                silence = Silence(self._silence_s)
            elif line.startswith(_RESULT):
                return pickle.loads(b64decode(line.removeprefix(_RESULT)))
            elif line.startswith(_ERROR):
                self._end()
                raise RunError(pickle.loads(b64decode(line.removeprefix(_ERROR))))

    def _end(self) -> None:
        with self._lock:
            if self._child:
                self._child.let_go()
                self._child.end(0)
            self._child = None


class _Reports:
    """The child's end. What a control law prints goes to standard error, and so cannot break into a report."""

    def __init__(self) -> None:
        self._pipe = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)
        self._pulsed_s: float | None = None
        self._pipe.write(b"\n")

    def pulse(self) -> None:
        if self._pulsed_s is None or time.monotonic() > self._pulsed_s + _PULSE_S:
            self._pulsed_s = time.monotonic()
            self.send(_PULSE, None)

    def pulse_again(self) -> None:
        if self._pulsed_s is not None:
            self.pulse()

    def send(self, kind: bytes, value: object) -> None:
        if kind != _PULSE:
            self._pulsed_s = None
            sys.stdout.flush()
        self._pipe.write(kind + b64encode(pickle.dumps(value)) + b"\n")
        self._pipe.flush()


def _exit_with_parent() -> NoReturn:
    child.wait_for_parent_to_go()
    os._exit(0)


def main() -> None:
    reports = _Reports()
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    program_here = version()  # before any more of it is loaded
    child.load("cosim.sweeps.work", "cosim_agents.controller.opf.feedback")
    with suppress(EOFError, BrokenPipeError):
        program, packed = pickle.load(sys.stdin.buffer)
        if program != program_here:
            reports.send(_ERROR, f"phasor-cosim was {program} when this began, and is now {program_here} on disk")
            return
        from cosim_plant.jit import while_compiling

        try:
            work = pickle.loads(packed)
        except Exception as error:
            reports.send(_ERROR, f"a worker cannot load the work, or what its controller imports: {error!r}")
            return
        with while_compiling(reports.pulse_again):
            while True:
                job = pickle.load(sys.stdin.buffer)
                reports.send(_RESULT, work.do(job, reports.pulse))


if __name__ == "__main__":
    main()
