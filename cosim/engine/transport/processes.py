"""Starts a run's four processes, watches them, and leaves none behind."""

import json
import os
import pickle
import queue
import secrets
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import cloudpickle

import cosim_agents
import cosim_plant
from cosim.engine.agents import agent_factories
from cosim.engine.hub import ROLES
from cosim.engine.simulation import Pulse
from cosim.engine.transport.sockets import Addresses, Silence
from cosim.engine.user_law import LawFactory
from cosim.errors import InputError, RunError
from cosim.outlets.settings import Outlets
from cosim.record.summary import Timing
from cosim.scenario.study import Study

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_EXIT_S = 2.0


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


class _Child:
    def __init__(self, role: str) -> None:
        homes = [
            Path(__file__).parents[3],
            *(Path(package.__path__[0]).parent for package in (cosim_agents, cosim_plant)),
        ]
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "cosim.engine.transport.worker", role],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE if role == "plant" else None,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(dict.fromkeys(map(str, homes)))},
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._orders: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        threading.Thread(target=self._feed, daemon=True).start()
        self.order(sys.path)

    def order(self, orders: object) -> None:
        self._orders.put(pickle.dumps(orders))

    def _feed(self) -> None:
        """In a thread, since a child that has hung does not read."""
        assert self.process.stdin
        with suppress(OSError), self.process.stdin as pipe:
            while (data := self._orders.get()) is not None:
                pipe.write(data)
                pipe.flush()

    def let_go(self) -> None:
        self._orders.put(None)

    def end(self, patience_s: float) -> None:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(patience_s)
        self.process.kill()
        self.process.wait()


def run_in_processes(
    study: Study, law: LawFactory | None, folder: Path, outlets: Outlets, silence_s: float, pulse: Pulse
) -> Timing:
    children: dict[str, _Child] = {}
    try:
        with interrupts_held():
            for role in ("plant", *ROLES):
                children[role] = _Child(role)
        secret = secrets.token_bytes(16)
        children["plant"].order((study, folder, outlets, secret, silence_s))
        try:
            packed = {
                role: cloudpickle.dumps(agent_factory) for role, agent_factory in agent_factories(study, law).items()
            }
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(f"the controller cannot be sent to its process: {error}") from None
        for status in _statuses(children, silence_s):
            if "addresses" in status:
                for role, agent_factory in packed.items():
                    children[role].order((agent_factory, Addresses(*status["addresses"]), secret))
            elif "error" in status:
                raise RunError(status["error"])
            elif "timing" in status:
                return Timing(**status["timing"])
            elif status["step"] is not None:
                pulse(status["step"])
        raise RunError(_death("plant", children["plant"]))
    finally:
        with interrupts_held():
            for child in children.values():
                child.let_go()
            for role, child in children.items():
                child.end(_EXIT_S if role == "plant" else 0.3)


def _statuses(children: dict[str, _Child], silence_s: float) -> Iterator[dict[str, Any]]:
    """What the plant reports, until it closes its output. Raises if an agent dies or the plant falls silent."""
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_read_lines, args=(children["plant"].process.stdout, lines), daemon=True).start()
    silence = Silence(silence_s)
    while True:
        for role in ROLES:
            if children[role].process.poll() is not None:
                raise RunError(_death(role, children[role]))
        try:
            line = lines.get(timeout=0.1)
        except queue.Empty:
            if silence.is_too_long():
                raise RunError(f"the plant process was silent for {silence_s:g} s") from None
            continue
        if not line.endswith(b"\n"):
            return
        if line.startswith(b'{"'):
            yield json.loads(line)
        silence.reset()


def _read_lines(pipe: IO[bytes], lines: queue.SimpleQueue[bytes]) -> None:
    with pipe:
        for line in pipe:
            lines.put(line)
    lines.put(b"")


def _death(role: str, child: _Child) -> str:
    child.end(_EXIT_S)
    status = child.process.returncode
    return f"the {role} process died, " + (
        f"killed by signal {-status}" if status < 0 else f"with exit status {status}"
    )
