"""Runs a flattened script in OpenDSS. `reader` starts this as a process of its own, in a temporary folder."""

import gc
import os
import pickle
import re
import shutil
import sys
import threading
from collections import deque
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from dss import DSS, DSSException

from cosim_plant import child
from cosim_plant.errors import InputError
from cosim_plant.opendss import policy
from cosim_plant.opendss.extract import extract
from cosim_plant.opendss.jumpers import give_jumpers_impedance, keeping_active, may_hide_a_jumper
from cosim_plant.opendss.protection_engine import protection_held
from cosim_plant.opendss.script import Command, Script, Vocabulary, flatten
from cosim_plant.opendss.snapshot import Snapshot
from cosim_plant.opendss.syntax import Names
from cosim_plant.text_files import read_text

_ITERATIONS = 200
_REDEFINED = 266  # OpenDSS's number for a second `New` of one name
_OPEN = 1
_CONTROLS_OFF, _CONTROLS_STATIC = -1, 0


def vocabulary() -> Vocabulary:
    """The names that this OpenDSS knows, in its own order, which decides what an abbreviation means."""
    dss = DSS.NewContext()
    dss.Text.Command = "new circuit.probe"
    properties = {}
    for kind in dss.Classes:
        with suppress(DSSException):  # a control with nothing to control complains, but is made
            dss.Text.Command = f"new {kind}.probe"
        dss.SetActiveClass(kind)
        dss.ActiveClass.Name = "probe"
        properties[kind.lower()] = Names(dss.ActiveCircuit.ActiveDSSElement.AllPropertyNames)
    executive = dss.Executive
    commands = [executive.Command(i + 1) for i in range(executive.NumCommands)]
    return Vocabulary(
        Names(commands), Names([executive.Option(i + 1) for i in range(executive.NumOptions)]), properties
    )


def take_snapshot(path: Path) -> Snapshot:
    DSS.AllowEditor = DSS.AllowDOScmd = DSS.AllowForms = False
    script = flatten(path, vocabulary())
    for source, alias in script.data_files.items():
        if policy.plain_suffix(source):
            Path(alias).write_text(read_text(source, policy.MAX_BYTES).lower(), encoding="utf-8")
        else:
            shutil.copyfile(source, alias)
    dss = _run(script, path, solve=True)
    control_mode = dss.ActiveCircuit.Solution.ControlMode
    solved = _solve(dss, script.warnings) and _tighten(dss)
    if not solved:
        dss = _run(script, path, solve=False)
        script.warnings.append("OpenDSS cannot solve this feeder, so taps and capacitors start as the file sets them")
    for control in dss.ActiveCircuit.SwtControls:
        if control.IsLocked and control.Action == _OPEN != control.State:
            script.warnings.append(
                f"swtcontrol.{control.Name} is locked before it can act, so its switch is closed; use state=open"
            )
    snapshot = extract(dss, script, solved)
    snapshot.controls_on = control_mode != _CONTROLS_OFF
    snapshot.controls_at_rest = solved and control_mode == _CONTROLS_STATIC
    return snapshot


def _run(script: Script, path: Path, solve: bool) -> Any:
    dss = DSS.NewContext()
    pending = deque(script.commands)
    while pending:
        command = pending.popleft()
        _leave_trace(command.origin)
        try:
            _execute(dss, command, path, solve, script.warnings)
        except DSSException as error:
            text, origin = command.text, command.origin
            problem = f"{origin}: {_complaint(error)}"
            if error.args[0] == _REDEFINED:  # EPRI's own program goes on to edit the element, and files count on that
                script.warnings.append(
                    f"{origin}: {text.split(chr(34))[1]} is defined again, which is taken as an edit"
                )
                pending.appendleft(command._replace(text="edit" + text.removeprefix("new")))
            elif command.optional:
                script.warnings.append(problem)
            elif not command.kind and give_jumpers_impedance(dss, script.warnings):
                pending.appendleft(command)
            else:
                raise InputError(problem) from None
    _leave_trace("solving it")
    if not dss.NumCircuits:
        raise InputError(f"{path.name} defines no circuit; name the master file, which holds 'New Circuit'")
    _check_size(dss, path)
    if not solve or dss.ActiveCircuit.Solution.ControlMode == _CONTROLS_OFF:
        _open(dss, _opened_by_controls(dss))
    return dss


def _complaint(error: DSSException) -> str:
    words = " ".join(str(error.args[1]).split())
    if wrapped := re.search("ProcessCommand: .* Error Description: (.*) Probable Cause:", words):
        words = wrapped[1]  # the rest only repeats the command
    return f"OpenDSS says: {words}"


def _execute(dss: Any, command: Command, path: Path, solve: bool, warnings: list[str]) -> None:
    text = command.text
    if text in ("solve", "calcvoltagebases"):
        _check_size(dss, path)
    if text == "solve":
        if solve:
            _solve(dss, warnings)
    elif text == "set mode=snapshot":  # this resets every SwtControl
        with keeping_active(dss):
            opened = _opened_by_controls(dss)
            dss.Text.Command = text
            _open(dss, opened)
    elif text.startswith("more ") and dss.ActiveClass.ActiveClassName.lower() != command.kind:
        # Its properties were checked for one class, and could mean anything in another.
        raise InputError(f"{command.origin}: cannot tell which element this line continues; name it with 'Edit'")
    else:
        dss.Text.Command = text


@cache
def _trace_file() -> BinaryIO:
    return Path("doing").open("wb", buffering=0)


def _leave_trace(doing: str) -> None:
    """So that a crash can be put down to a line."""
    _trace_file().seek(0)
    _trace_file().write(doing.encode(errors="replace") + b"\n")


def _check_size(dss: Any, path: Path) -> None:
    dss.Text.Command = "makebuslist"
    if (count := dss.ActiveCircuit.NumNodes) > policy.MAX_NODES:
        raise InputError(f"{path.name} has {count:,} nodes; the limit is {policy.MAX_NODES:,}")


def _opened_by_controls(dss: Any) -> list[str]:
    return [control.Name for control in dss.ActiveCircuit.SwtControls if control.Action == _OPEN]


def _open(dss: Any, controls: list[str]) -> None:
    for name in controls:
        dss.Text.Command = f'edit "swtcontrol.{name}" state=open action=open'


def _solve(dss: Any, warnings: list[str]) -> bool:
    """One snapshot solve at the file's own tolerance, since the taps depend on it."""
    solution = dss.ActiveCircuit.Solution
    solution.MaxIterations = solution.MaxControlIterations = _ITERATIONS
    solved = False
    with protection_held(dss), suppress(DSSException):
        dss.Text.Command = "solve"
        solved = bool(solution.Converged and np.isfinite(dss.ActiveCircuit.AllBusVolts).all())
    if (solved and not may_hide_a_jumper(dss)) or not give_jumpers_impedance(dss, warnings):
        return solved
    dss.Text.Command = "init"
    return _solve(dss, warnings)


def _tighten(dss: Any) -> bool:
    """Solve on with the controls held, until the voltages stop improving: a floating delta never converges."""
    circuit, solution = dss.ActiveCircuit, dss.ActiveCircuit.Solution
    solution.ControlMode, solution.Tolerance, solution.MaxIterations = _CONTROLS_OFF, 1e-10, 40
    dss.Text.Command = "buildy"  # AllocateLoads leaves the matrix out of step with the loads
    last_change = np.inf
    for _ in range(25):
        before = circuit.AllBusVolts
        with suppress(DSSException):
            solution.Solve()
        change = np.abs(circuit.AllBusVolts - before).sum()
        if solution.Converged or not change < last_change / 2:
            break
        last_change = change
    return bool(np.isfinite(circuit.AllBusVolts).all())


def _exit_with_parent() -> None:
    child.wait_for_parent_to_go()
    os._exit(1)


def main() -> None:
    gc.disable()  # nothing here is garbage before the end
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    if sys.platform == "linux":
        import resource

        with suppress(ValueError):  # the limit is lower already
            resource.setrlimit(resource.RLIMIT_AS, (policy.MAX_MEMORY_BYTES, policy.MAX_MEMORY_BYTES))
    path = Path(sys.argv[1])
    result: Snapshot | InputError
    try:
        result = take_snapshot(path)
    except InputError as error:
        result = error
    except DSSException as error:
        result = InputError(f"{path.name}: {_complaint(error)}")
    Path("snapshot").write_bytes(pickle.dumps(result, pickle.HIGHEST_PROTOCOL))
    os._exit(0)  # freeing a large circuit takes as long as reading it


if __name__ == "__main__":
    main()
