"""Starts a run's four processes, watches them, and leaves none behind."""

import json
import pickle
import queue
import secrets
import subprocess
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import cloudpickle

from cosim.engine.agents import agent_factories
from cosim.engine.hub import ROLES
from cosim.engine.simulation import Pulse
from cosim.engine.transport.sockets import Addresses
from cosim.engine.transport.supervision import Silence, interrupts_held
from cosim.engine.user_law import LawFactory
from cosim.errors import InputError, RunError
from cosim.outlets.settings import Outlets
from cosim.record.summary import Timing
from cosim.scenario.study import Study
from cosim_plant.child import start

_EXIT_S = 2.0


class _Child:
    def __init__(self, role: str) -> None:
        output = subprocess.PIPE if role == "plant" else None
        self.process = start("cosim.engine.transport.worker", role, stdout=output)
        self._orders: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        threading.Thread(target=self._feed, daemon=True).start()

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
