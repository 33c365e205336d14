"""Starts a run's four processes, watches them, and leaves none behind."""

import json
import pickle
import queue
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from cosim.engine.agents import AgentFactory, agent_factories
from cosim.engine.host import ROLES
from cosim.engine.reporting import Pulse
from cosim.engine.transport.sockets import Addresses
from cosim.engine.transport.supervision import (
    EXIT_S,
    RUN_PROCESS,
    Child,
    Silence,
    child_for,
    interrupts_held,
)
from cosim.engine.user_law import LawFactory
from cosim.errors import InputError, RunError
from cosim.outlets.settings import Outlets
from cosim.record.summary import Timing
from cosim.scenario.study import Study


def run_in_processes(
    study: Study, law: LawFactory | None, folder: Path, outlets: Outlets, silence_s: float, pulse: Pulse
) -> Timing:
    children: dict[str, Child] = {}
    try:
        with interrupts_held():
            for role in ("plant", *ROLES):
                children[role] = child_for(RUN_PROCESS, role)
        secret = secrets.token_bytes(16)
        children["plant"].order((study, folder, outlets, secret, silence_s))
        for status in _statuses(children, silence_s):
            if "addresses" in status:
                addresses = Addresses(*status["addresses"])
                for role, agent_factory in agent_factories(study, law, np.array(status["vvc_kvar"], float)).items():
                    children[role].order((_packed(agent_factory), addresses, secret))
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
                child.end(EXIT_S if role == "plant" else 0.3)


def _packed(agent_factory: AgentFactory) -> bytes:
    try:
        return bytes(cloudpickle.dumps(agent_factory))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"the controller cannot be sent to its process: {error}") from None


def _statuses(children: dict[str, Child], silence_s: float) -> Iterator[dict[str, Any]]:
    """What the plant reports, until it closes its output. Raises if an agent dies or the plant falls silent."""
    silence = Silence(silence_s)
    while True:
        for role in ROLES:
            if children[role].process.poll() is not None:
                raise RunError(_death(role, children[role]))
        try:
            line = children["plant"].lines.get(timeout=0.1)
        except queue.Empty:
            if silence.is_too_long():
                raise RunError(f"the plant process was silent for {silence_s:g} s") from None
            continue
        if not line.endswith(b"\n"):
            return
        if line.startswith(b'{"'):
            yield json.loads(line)
        silence.reset()


def _death(role: str, child: Child) -> str:
    return f"the {role} process died, {child.death()}"
