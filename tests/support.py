"""What many tests share: paths, quick runs, the command line, and OpenDSS as an independent reference."""

import io
import json
import os
import re
import runpy
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from dss import DSS

from cosim.cli import main
from cosim.engine.host import Host, Turn
from cosim.engine.transport.in_process import run_unlogged
from cosim.scenario.files import load_study
from cosim_agents.clock import ticks
from cosim_plant.opendss.reader import read_feeder

ROOT = Path(__file__).resolve().parents[1]
DATA, SCENARIOS = ROOT / "tests" / "data", ROOT / "scenarios"
INPUTS, FEEDERS = DATA / "inputs", SCENARIOS / "feeders"
SHARED = ROOT.parent / "shared"
PUBLIC = SHARED / "feeders" / "opendss"
COSIM = [sys.executable, "-m", "cosim"]

needs_public = pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public feeders are not beside this checkout")
posix_only = pytest.mark.skipif(os.name != "posix", reason="uses signals")
read = cache(read_feeder)


def program(*names):
    """A tool that CI installs, and that may be missing elsewhere."""
    found = next(filter(None, map(shutil.which, names)), None)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")
    return found


def keys(settings):
    """`relay__dwell_s` for `relay.dwell_s`."""
    return {key.replace("__", "."): value for key, value in settings.items()}


def study(scenario="twin13", **settings):
    return load_study(scenario, keys(settings), read)


def quick(scenario="twin13", **settings):
    """The summary of a run in this process."""
    return run_unlogged(study(scenario, **settings)).to_dict()


def first(scenario="twin13", **settings):
    return quick(scenario, **settings)["operations"][0]


def logged(folder, scenario="twin13", **settings):
    import cosim

    return cosim.run(scenario, out=folder, overrides=keys(settings), transport="inprocess", report=False)


def named(run, name):
    return [event for event in run.events if event["event"] == name]


def outcomes(summary):
    return [record["outcome"] for record in summary["operations"]]


def worst(values):
    return max(map(abs, values))


def play(agents, inbox_at, steps):
    """What the agents sent, with its step. `inbox_at` gives each step's messages."""
    host = Host(agents)
    return [
        (step, message) for step in range(steps) for message in host.take(Turn(ticks(step / 30), inbox_at(step))).outbox
    ]


def cli(*arguments, cwd=None, status=0):
    """The command, in this process."""
    out, errors = io.StringIO(), io.StringIO()
    with (
        patch.object(sys, "argv", ["cosim", *map(str, arguments)]),
        patch.object(signal, "signal"),
        chdir(cwd or "."),
        redirect_stdout(out),
        redirect_stderr(errors),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    assert ended.value.code == status, out.getvalue() + errors.getvalue()
    return subprocess.CompletedProcess(arguments, status, out.getvalue(), errors.getvalue())


def cli_process(*arguments, cwd=None, status=0, **options):
    """The command, in a process of its own."""
    done = subprocess.run(
        [*COSIM, *map(str, arguments)], cwd=cwd, capture_output=True, encoding="utf-8", timeout=240, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert status == 1 or "Traceback" not in done.stderr
    return done


def script(name, *arguments, cwd):
    """What a script of scenarios/ prints, run in this process."""
    out = io.StringIO()
    with patch.object(sys, "argv", [name, *arguments]), chdir(cwd), redirect_stdout(out):
        runpy.run_path(str(SCENARIOS / name))["main"]()
    return out.getvalue()


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, patience_s=90):
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def mini(folder, *lines, name="feeder.dss", tie=True):
    """The two short feeders of inputs/net.dss, with more lines."""
    ties = ["New Line.tie bus1=a2 bus2=b2 linecode=oh length=0.01 units=km", "Open Line.tie 2"] * tie
    text = [
        (INPUTS / "net.dss").read_text(),
        *ties,
        *lines,
        "Set voltagebases=[12.47 4.16 0.48 0.208]",
        "CalcVoltageBases",
    ]
    (folder / name).write_text("\n".join(text), encoding="utf-8")
    return folder / name


def scenario_on(
    feeder, text='der = [{ bus = "a2", kva = 600 }, { bus = "b2", kva = 600 }]\noperation = [{ close = "tie" }]'
):
    path = feeder.with_suffix(".toml")
    path.write_text(f'feeder = "{feeder.name}"\n{text}\n', encoding="utf-8")
    return path


class OpenDss:
    """A feeder in OpenDSS itself, solved with its controls and then held. It uses none of our reader."""

    def __init__(self, feeder):
        self.dss, here = DSS.NewContext(), Path.cwd()
        self.circuit = self.dss.ActiveCircuit
        try:
            self._run(Path(feeder))
        finally:
            os.chdir(here)
        self("set maxiterations=200 maxcontroliter=200", "solve", "set controlmode=off tolerance=1e-10")

    def _run(self, path):
        if not path.name.lower().startswith("run_"):
            self(f'redirect "{path}"')
            return
        for line in path.read_text().splitlines():  # a run script, less its reports
            if match := re.match(r"compile \(?([^\s)]+)", line, re.I):
                self._run(path.with_name(match[1]))
            elif re.match("solve", line, re.I):
                self("set maxiterations=200 maxcontroliter=200", line)
            elif not re.match(r"\s*(show|plot|export|summary|help|buscoords|interpolate|set show|/\*|\*/)", line, re.I):
                self(line)

    def __call__(self, *commands):
        for command in commands:
            self.dss.Text.Command = command

    def ask(self, question):
        self(question)
        return self.dss.Text.Result

    def volts(self):
        self.circuit.Solution.Solve()
        return dict(zip(self.circuit.AllNodeNames, self.circuit.AllBusVolts.view(complex), strict=True))

    def apply(self, record, network):
        """Put an operation's inverter outputs, taps and capacitor states in."""
        for at, unit in enumerate(record["der"] + record["vvc"]):
            nodes = "".join(f".{'abc'.index(phase) + 1}" for phase in unit["phase"])
            self(
                f"new load.unit{at} phases=1 bus1={unit['bus']}{nodes} "
                f"kv={base_v(network, unit['bus']) / 1000} model=1 "
                f"kw={-unit.get('kw', 0)} kvar={-unit['kvar']} vminpu=0.5 vmaxpu=3 status=fixed"
            )
        self(*(f"edit {name} wdg=2 tap={tap}" for name, tap in record.get("taps", {}).items()))

    def gap(self, bus1, bus2, phases, network):
        volts = self.volts()

        def side(bus):
            ends = [[volts[f"{bus}.{'abc'.index(letter) + 1}"] for letter in phase] for phase in phases]
            return np.array([(v[0] - v[1]) / np.sqrt(3) if len(v) > 1 else v[0] for v in ends]) / base_v(network, bus)

        return np.abs(side(bus1)) - np.abs(side(bus2)), np.angle(side(bus1) / side(bus2), deg=True)


def time_mode_actions(feeder, switching, duration_s, step_s):
    """Each device's actions in OpenDSS's event log. `switching` maps a step to lines; it takes five to each."""
    reference = OpenDss(feeder)
    reference("batchedit relay..* eventlog=yes")
    reference(f"set mode=time controlmode=time stepsize={step_s / 5}s number=1 hour=0 sec=0 tolerance=1e-6")
    for step in range(round(duration_s / step_s)):
        for name, close in switching.get(step, {}).items():
            reference(f"{'close' if close else 'open'} line.{name} 2")
        for _ in range(5):
            reference.circuit.Solution.Solve()
    actions = {}
    for line in reference.circuit.Solution.EventLog:
        if found := re.search(
            r"sec=([\d.e-]+),.*element=(\S+), action=(opened|closed|phase \d blown)(.*)", line.lower()
        ):
            events = ["reclosed" if found[3] == "closed" else "tripped"] + ["locked_out"] * ("locked" in found[4])
            actions.setdefault(found[2], []).extend((float(found[1]), event) for event in events)
    return actions


def base_v(network, bus):
    return network.base_v[next(iter(network.buses[bus].values()))]


def error_against_opendss(feeder):
    """The largest phasor difference in per unit, from a flat start. Line to line where a bus has no ground."""
    from dataclasses import replace

    from cosim_plant.solver.flow import PowerFlow

    network, theirs = read(Path(feeder)), OpenDss(feeder).volts()
    flow = PowerFlow(replace(network, start_v=None))
    ours = flow.solve()
    assert set(theirs) <= {f"{bus}.{number}" for bus, number in zip(network.node_bus, network.node_number, strict=True)}
    errors = []
    for bus, nodes in network.buses.items():
        at = list(nodes.values())
        miss = ours[at] - [theirs.get(f"{bus}.{number}", 0) for number in nodes]
        floats = len(at) > 1 and not flow.topology.grounded[at].any()
        errors.append(np.abs(miss - miss.mean() * floats).max() / network.base_v[at[0]])
    return max(errors)


def confirmed_by_opendss(record, plan, *commands):
    """Assert that OpenDSS, given the record's outputs, finds the record's true gap."""
    network, switch = plan.feeder.network, plan.feeder.switches[record["switch"]]
    reference = OpenDss(plan.scenario.feeder)
    reference(*commands)
    reference.apply(record, network)
    dv_pu, dangle_deg = reference.gap(switch.bus1, switch.bus2, record["phases"], network)
    assert dv_pu == pytest.approx(record["true"]["dv_pu"], abs=2e-5)
    assert dangle_deg == pytest.approx(record["true"]["dangle_deg"], abs=1e-3)
