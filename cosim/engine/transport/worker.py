"""A run's child process, whose one argument is its role.

Its orders come from its parent on standard input, and it exits when that closes, so it cannot outlive the parent.
The plant reports to the parent in lines of JSON on standard output.
"""

import json
import os
import pickle
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from cosim.engine.transport.message_check import MessageCheck
from cosim.engine.transport.sockets import PlantSockets, serve
from cosim.errors import InputError, RunError, describe_os_error
from cosim.record.plain import plain
from cosim_plant import child

if TYPE_CHECKING:
    from cosim.outlets.settings import Outlets
    from cosim.scenario.study import Study

_GRACE_S = 1.5  # for the plant to write out its last rows
_NEEDS = {
    "plant": ("cosim.engine.simulation", "cosim.record.writer", "cosim_plant.solver.frozen"),
    "controller": ("cosim_agents.controller.sequence", "cosim_agents.controller.opf.feedback"),
    "devices": ("cosim_agents.der", "cosim_agents.volt_var"),
    "switch": ("cosim_agents.switch.agent",),
}
_orphaned = threading.Event()


def _watch_parent(grace_s: float) -> None:
    child.wait_for_parent_to_go()
    _orphaned.set()
    time.sleep(grace_s)
    _exit()


def _exit() -> NoReturn:
    with suppress(OSError, ValueError):
        sys.stdout.flush()
    os._exit(0)


def _tell(**status: object) -> None:
    with suppress(OSError):  # the parent has gone, and `_orphaned` is about to say so
        print(json.dumps(status), flush=True)


def _run_plant(study: "Study", folder: Path, outlets: "Outlets", secret: bytes, silence_s: float) -> None:
    from cosim.engine.host import failure
    from cosim.engine.simulation import run_loop
    from cosim.record.writer import FileLog
    from cosim_plant.jit import while_compiling

    told_s = 0.0

    def pulse(step: int | None = None) -> None:
        nonlocal told_s
        if _orphaned.is_set():
            raise RunError("the parent process has gone")
        if step is not None or time.monotonic() > told_s + 0.1:
            told_s = time.monotonic()
            log.flush()
            _tell(step=step)

    check = MessageCheck(
        der_phases=tuple(der.units.stop - der.units.start for der in study.ders),
        volt_var_phases=len(study.feeder.volt_var.points),
        switches=tuple(operation.switch.name for operation in study.plan),
        remote_devices=study.feeder.remote_devices,
    )
    try:
        with (
            while_compiling(lambda: _tell(step=None)),
            FileLog(folder, study.scenario.start_time, study.columns) as log,
        ):
            sockets = PlantSockets(check, secret, silence_s, pulse)
            _tell(addresses=sockets.addresses, vvc_kvar=study.plant.starting_grid()[0].vvc_kvar.tolist())
            timing = run_loop(study, log, sockets.connect, outlets, pulse)
        _tell(timing=plain(replace(timing, rejected_messages=sockets.rejected)))
    except OSError as error:
        _tell(error=describe_os_error(error, folder))
    except (RunError, InputError) as error:
        _tell(error=str(error))
    except Exception as error:
        _tell(error=failure("plant", error))


def main() -> None:
    role = sys.argv[1]
    child.load(*_NEEDS[role])
    try:
        orders = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        _exit()
    threading.Thread(target=_watch_parent, args=(_GRACE_S if role == "plant" else 0,), daemon=True).start()
    if role == "plant":
        _run_plant(*orders)
        _exit()
    agent_factory, addresses, secret = orders
    serve(role, lambda: pickle.loads(agent_factory)(), addresses, secret)


if __name__ == "__main__":
    main()
