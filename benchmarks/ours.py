"""Our side of each benchmark."""

import os
import subprocess
import sys
import time
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import numpy as np
import psutil
import tomli_w

import cosim
from cosim.scenario.files import load_study
from cosim_agents.clock import seconds
from cosim_agents.controller.checks.states import StateChecks
from cosim_agents.controller.checks.switching_check import SwitchingCheck
from cosim_agents.controller.closing_loop import loop_for
from cosim_agents.controller.effort.search import EffortSearch
from cosim_agents.controller.energy import EnergyBudget
from cosim_agents.controller.opf.dispatcher import Correction, Dispatcher
from cosim_agents.controller.opf.program import Opf
from cosim_agents.controller.opf.sensitivities import Sensitivities
from cosim_agents.controller.picture.grid_model import GridModel
from cosim_plant.arrays import Floats
from cosim_plant.opendss.reader import read_feeder
from cosim_plant.solver.flow import PowerFlow

read = cache(read_feeder)


def flow_step(feeder: Path, multipliers: Floats) -> float:
    """A warm solve. Each load moves by its own amount, which is the harder case, and setting the loads is timed too."""
    flow, random = PowerFlow(read(feeder)), np.random.default_rng(1)
    moves = np.abs(np.diff(multipliers)).mean() * random.choice([-1, 1], (len(multipliers), len(flow.scale)))
    scales = (multipliers[:, None] + moves / 2) * (1 + 1j)
    flow.solve()
    flow.solve()
    started_s = time.perf_counter()
    for scale in scales:
        flow.scale[:] = scale
        flow.solve()
    return (time.perf_counter() - started_s) / len(scales)


def batch_case(feeder: Path, scales: Floats) -> tuple[float, Floats]:
    network = read(feeder)
    flow = PowerFlow(network)
    started_s = time.perf_counter()
    volts = flow.solve_batch(scales * (1 + 1j))
    return (time.perf_counter() - started_s) / len(scales), np.abs(volts[:, :-1]) / network.base_v


def loop_s(
    scenario: str | Path, transport: Literal["zmq", "inprocess"], overrides: Mapping[str, Any]
) -> tuple[float, int]:
    """The whole loop of a run that closes its tie, logs included, and its steps."""
    with TemporaryDirectory() as folder:
        run = cosim.run(scenario, out=folder, transport=transport, overrides=overrides, report=False)
    assert run.ok, run.operations[0].reason
    return run.summary["timing"]["loop_s"], run.summary["timing"]["steps"]


def opf_resolve(scenario: str | Path, overrides: Mapping[str, Any]) -> float:
    """The OPF with a fresh correction, every node's voltage checked, and no new linearisation."""
    study = load_study(scenario, {"controller.model": "jacobian", **overrides}, read)
    assert len(study.feeder.der) == 14
    dispatcher = Dispatcher(
        Sensitivities(study.feeder, study.scenario.controller), Opf(), study.plan[0], {}, study.windows.closing
    )
    dispatcher.best(Correction())
    errors = np.random.default_rng(1).normal(0, 2e-5, (60, 6))
    started_s = time.perf_counter()
    for error in errors:
        dispatcher.best(Correction(error))
    return (time.perf_counter() - started_s) / len(errors)


def tap_resolve(scenario: Path) -> float:
    """The whole choice from a fresh model: linearisations, mixed-integer programs, and the proof on the exact flow."""
    setup = load_study(scenario, {}, read).controller
    close, *later = setup.plan
    started_s = time.perf_counter()
    model = GridModel(setup.feeder, seconds(setup.last_tick))
    check = SwitchingCheck(StateChecks(model), setup, close, later)
    loop = loop_for(model.grid(model.as_filed), close, setup.windows.closing)
    remedy = EffortSearch(setup, check, EnergyBudget(setup), 0).remedy(model.as_filed, None, loop, 0)
    assert not remedy.shortfall and remedy.lineup.positions != model.as_filed.positions
    return time.perf_counter() - started_s


def command(arguments: Sequence[str], environment: Mapping[str, str] | None = None) -> tuple[float, float]:
    """The wall time of a `cosim` command, and the peak resident megabytes of its largest process."""
    with TemporaryDirectory() as folder:
        started_s, peak = time.perf_counter(), 0
        quiet = subprocess.DEVNULL
        process = psutil.Popen(
            [sys.executable, "-m", "cosim", *arguments],
            cwd=folder,
            env={**os.environ, **(environment or {})},
            stdout=quiet,
            stderr=quiet,
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, *(each.memory_info().rss for each in (process, *process.children(recursive=True))))
            time.sleep(0.02)
        assert process.returncode == 0
        return time.perf_counter() - started_s, peak / 1e6


def write_synthetic(folder: Path, buses: int, ders: int) -> Path:
    """A scenario on two trunks of 25 buses, with laterals. Their load and DER add up the same at any size."""
    lines = [
        "New Circuit.synthetic bus1=source basekv=12.47 pu=1.03",
        "New Linecode.oh nphases=3 units=km r1=0.2 x1=0.4 r0=0.5 x0=1.2",
    ]
    sites = []
    for side, total_kw in (("a", 1500), ("b", 2500)):
        for k in range(each := buses // 2):
            parent = "source" if k == 0 else f"{side}{k - 1 if k < 25 else k - 25}"
            lines.append(
                f"New Line.{side}{k} bus1={parent} bus2={side}{k} linecode=oh length={0.2 if k < 25 else 0.02} units=km"
            )
            lines.append(f"New Load.{side}{k} bus1={side}{k} kv=12.47 kw={total_kw / each} pf=0.95")
        sites += [f"{side}{25 * (k // 10) + 24 - k % 10}" for k in range(ders // 2)]
    lines += ["New Line.tie bus1=a24 bus2=b24 linecode=oh length=0.01 units=km", "Open Line.tie 2"]
    name = f"synthetic-{buses}-{ders}"
    (folder / f"{name}.dss").write_text("\n".join(lines))
    units = "".join(f'[[der]]\nbus = "{bus}"\nkva = {600 / ders}\n' for bus in sites)
    (folder / f"{name}.toml").write_text(f'feeder = "{name}.dss"\n{units}[[operation]]\nclose = "tie"\n')
    return folder / f"{name}.toml"


def write_island_pair(folder: Path, buses: int, ders: int) -> tuple[Path, Path]:
    """A synthetic scenario with its second trunk as an island, and as it is. Both close the tie from 15 s."""
    plain = write_synthetic(folder, buses, ders)
    tables = tomllib.loads(plain.read_text())
    tables["operation"][0]["at_s"] = 15
    mains, island = (plain.with_stem(f"{plain.stem}-{kind}") for kind in ("mains", "island"))
    mains.write_text(tomli_w.dumps(tables))
    island.with_suffix(".dss").write_text(f"Redirect {tables['feeder']}\nOpen Line.b0 2\n")
    for der in tables["der"][ders // 2 :]:
        der |= {"forming": True, "kva": 4000 / ders}
    tables |= {"feeder": island.with_suffix(".dss").name, "relay": {"max_voltage_pu": 0.03, "max_angle_deg": 10}}
    island.write_text(tomli_w.dumps(tables))
    return island, mains
