"""Every command as a function, and what its result offers."""

import ast
import json
import sys

import numpy as np
import pytest
import typer

import cosim
from cosim.cli import app
from support import FEEDERS, INPUTS, SCENARIOS, OpenDss, cli, logged

TWIN13 = FEEDERS / "twin13.dss"


def test_every_name_loads_and_every_command_has_a_function():
    assert all(getattr(cosim, name) for name in cosim.__all__)
    assert set(typer.main.get_command(app).commands) - set(cosim.__all__) == {"report"}  # it is `write_report`


@pytest.mark.parametrize("path", sorted(SCENARIOS.glob("*.py")), ids=lambda path: path.stem)
def test_the_example_scripts_import_cosim_alone(path):
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    modules = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    froms = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {name for name in modules | {node.module for node in froms} if name.startswith("cosim")} <= {"cosim"}
    assert {alias.name for node in froms if node.module == "cosim" for alias in node.names} <= set(cosim.__all__)


@pytest.mark.parametrize(
    ("call", "arguments", "rows", "shown"),
    [
        (lambda: cosim.ties(TWIN13), ["ties", TWIN13], 1, "tie680"),
        (lambda: cosim.powerflow(TWIN13, linear=True), ["powerflow", TWIN13, "--linear"], 67, "more rows"),
        (
            lambda: cosim.dispatch("twin13", overrides={"der.kva": 99}),
            ["dispatch", "twin13", "--set=der.kva=99"],
            26,
            "kvar",
        ),
    ],
    ids=["ties", "powerflow", "dispatch"],
)
def test_a_result_is_what_the_command_prints(call, arguments, rows, shown):
    result = call()
    assert result.to_dict() == json.loads(cli(*arguments, "--json").stdout)
    assert len(result.to_frame()) == rows and shown in repr(result)


def test_init_returns_its_trial(tmp_path):
    result = cosim.init(INPUTS / "open-command.dss", out=tmp_path / "a.toml")
    printed = json.loads(cli("init", INPUTS / "open-command.dss", "--out", tmp_path / "b.toml", "--json").stdout)
    assert result.to_dict() | {"path": printed["path"]} == printed
    assert result.trial.safe and "closed safely" in repr(result)


def test_a_run_its_log_and_its_report(tmp_path):
    run = logged(tmp_path, duration_s=10)
    summary = cosim.simulate("twin13", overrides={"duration_s": 10, "feeder": cosim.read_feeder(TWIN13)})
    assert summary.operations == run.operations and run.result.to_dict() == run.to_dict()
    assert "tie680 closed safely" in repr(run) and run.to_frame().shape == (300, len(run.plant))
    events = cosim.log(run, source="switch")
    assert list(events.to_frame()["event"]) == ["armed", "commanded"]
    assert repr(events).splitlines() == cli("log", tmp_path, "--source=switch").stdout.splitlines()
    assert "closed safely" in cosim.write_report(run).read_text(encoding="utf-8")


def test_batch_flows_agree_with_opendss():
    feeder = cosim.read_feeder(FEEDERS / "single13.dss")
    multipliers = np.where(feeder.load_varies, [[1.0], [0.5]], 1.0)
    reference = OpenDss(feeder.path)
    reference("set loadmult=0.5")
    volts = reference.volts()
    exact, linear = feeder.exact_flows(multipliers), feeder.linear_flows(multipliers)
    assert exact.v_pu[1] * feeder.network.base_v == pytest.approx([volts[node] for node in feeder.nodes], rel=1e-7)
    assert feeder.voltages_pu(multipliers) == pytest.approx(exact.v_pu, abs=1e-7)
    assert linear.delivered_kva[1] == pytest.approx(exact.delivered_kva[1], rel=0.05, abs=1)
    with pytest.raises(cosim.InputError, match=f"rows of {len(feeder.loads)} finite numbers"):
        feeder.voltages_pu([1, 2])


def test_a_frame_without_pandas_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"phasor-cosim\[pandas\]"):
        cosim.ties(TWIN13).to_frame()


def test_a_bundled_feeder_has_a_name_that_never_hides_the_users_own_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "twin13").mkdir()  # such as a run's folder
    assert cosim.read_feeder("Twin13").path == TWIN13
    assert json.loads(cli("ties", "twin13", "--json").stdout) == cosim.ties(TWIN13).to_dict()
    (tmp_path / "Riverbend.DSS").write_text(TWIN13.read_text())
    with pytest.raises(cosim.InputError, match="riverbend does not exist"):
        cosim.read_feeder("riverbend")
    (tmp_path / "campus").write_text(TWIN13.read_text())
    assert cosim.read_feeder("campus").path == tmp_path / "campus"
