"""Run folders, written and read back."""

import hashlib
import json
import shutil
from importlib.metadata import version
from pathlib import Path

import numpy as np

import cosim
from cosim.record import series
from support import DATA, cli, logged, quick, summary_of


def test_log_filters_and_defaults_to_the_latest_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "no run under" in cli("log", status=2).stderr
    for scenario in ("twin37", "twin13"):
        cosim.run(scenario, transport="inprocess", report=False)
    assert [line.split()[3] for line in cli("log", "--source", "switch").stdout.splitlines()] == ["armed", "commanded"]
    events = json.loads(cli("log", "--event", "dispatch,closed", "--since", "2", "--until", "3", "--json").stdout)[
        "events"
    ]
    assert [(event["t_s"], len(event["kw"])) for event in events] == [(2, 14), (3, 14)]


def test_the_csv_formatter_agrees_with_pythons():
    random = np.random.default_rng(1)
    table = random.normal(size=(50, 20)) * 10.0 ** random.integers(-9, 6, (50, 20))
    table[0, :4] = 0, -1e-9, 9.99999999, -100
    expected = "".join(",".join(f"{round(x, 7) + 0.0:.7f}" for x in row) + "\n" for row in table.tolist())
    assert series._text(table).decode() == expected
    assert series._text(np.array([[1, np.nan, np.nan]])) == b"1.0000000,,\n"


def test_a_format_1_run_folder_always_opens(tmp_path):
    run = cosim.load(shutil.copytree(DATA / "format1" / "run", tmp_path / "run"))
    assert run.ok and (run.operations[0].outcome, run.operations[0].phases) == ("closed", ["a", "b", "c"])
    assert len(run.pmu["a2.a.pu"]) == len(run.plant["der.b2.a.kw"]) == 50 and run.events[-1]["event"] == "run_ended"
    assert "tie, inside its window" in cli("log", run.folder).stdout
    cli("report", run.folder)
    assert "tie closed safely" in (run.folder / "report.html").read_text()
    assert quick(DATA / "format1" / "run" / "scenario.toml")["ok"]


def test_a_format_1_scenario_always_runs():
    assert [record["outcome"] for record in quick(DATA / "format1" / "scenario.toml")["operations"]] == [
        "closed",
        "opened",
    ]


def test_a_reader_on_the_summary_does_not_abort_the_run(tmp_path, monkeypatch):
    def replace_as_windows_would(path, target, real=Path.replace):
        if target.name == "summary.json" and target.exists():
            raise PermissionError(13, "Permission denied")
        return real(path, target)

    monkeypatch.setattr(Path, "replace", replace_as_windows_would)
    monkeypatch.setattr("cosim.record.folder._WAITS_S", ())
    assert logged(tmp_path, duration_s=8).ok and summary_of(tmp_path)["ok"]
    assert not list(tmp_path.glob("*.new.*"))


def test_the_summary_says_what_it_came_from(tmp_path):
    provenance = logged(tmp_path, duration_s=0.1).summary["provenance"]
    hashes = {Path(file["path"]): file["sha256"] for file in provenance["files"]}
    assert {"twin13.toml", "twin13.dss"} <= {path.name for path in hashes}
    assert all(hashlib.sha256(path.read_bytes()).hexdigest() == sha256 for path, sha256 in hashes.items())
    assert provenance["version"].startswith(version("phasor-cosim")) and provenance["versions"]["cvxpy"] == version(
        "cvxpy"
    )
