"""Sweeps, here and on Dask."""

import csv
import multiprocessing
import os
import signal
import subprocess
import time
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest
from scipy.stats import binomtest

import cosim
from cosim.provenance import version
from cosim.sweeps.statistics import Proportion
from cosim.sweeps.sweep import split_values
from cosim.sweeps.workers import LocalWorkers
from support import COSIM, cli, logged, mini, posix_only, scenario_on, script, wait_for, worst

ARGUMENTS = [
    "sweep",
    "twin13",
    "--seeds",
    "8",
    "--vary",
    "der.kva=50,300",
    "--vary",
    "links.loss=0,0.2",
    "--set",
    "duration_s=12",
    "--no-report",
]
TROUBLE = """
import os, time
class Law:
    def start(self, task):
        if task.units[0].kva == 1:
            os._exit(9)
        if task.units[0].kva == 2:
            raise ValueError("=no good")
        while task.units[0].kva == 3 and not os.path.exists("go"):
            time.sleep(0.1)
    def step(self, observation):
        pass
"""


def rows_in(folder):
    with suppress(FileNotFoundError), (folder / "results.csv").open() as file:
        return list(csv.DictReader(file))
    return []


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    assert "tie680 closed in 50 %" in cli(*ARGUMENTS, "--out", folder).stdout
    return folder


def test_a_row_is_what_a_run_gives(local, tmp_path):
    rows = rows_in(local)
    (row,) = (row for row in rows if (row["der.kva"], row["links.loss"], row["seed"]) == ("300", "0.2", "5"))
    (tie,) = logged(tmp_path, der__kva=300, links__loss=0.2, seed=5, duration_s=12).operations
    assert len(rows) == 32 and (row["outcome"], row["safe"]) == ("closed", "true")
    assert [float(row[key]) for key in ("t_s", "dangle_deg", "current_a")] == [
        tie.t_s,
        worst(tie.true.dangle_deg),
        worst(tie.current_a),
    ]


@posix_only
def test_an_interrupted_sweep_resumes(local, tmp_path):
    with psutil.Popen(
        [*COSIM, *ARGUMENTS, "--out", tmp_path, "--workers", "1"], stderr=subprocess.PIPE, start_new_session=True
    ) as sweep:
        wait_for(lambda: len(rows_in(tmp_path)) >= 3)
        children = sweep.children()
        os.killpg(sweep.pid, signal.SIGINT)
        assert b"Traceback" not in sweep.communicate(timeout=30)[1] and sweep.returncode == 130
    wait_for(lambda: not any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children), 10)
    saved = (tmp_path / "results.csv").read_text()
    assert 4 <= saved.count("\n") < 33
    # A mark on a saved row shows that it is not run again, and a torn last line must do no harm.
    (tmp_path / "results.csv").write_text(saved.replace("When the run", "MARK", 1) + "300,0,7,0,clo")
    cli(*ARGUMENTS, "--out", tmp_path)
    assert (tmp_path / "results.csv").read_text() == (local / "results.csv").read_text().replace(
        "When the run", "MARK", 1
    )


def test_another_sweeps_folder_is_left_alone(local):
    before = (local / "results.csv").read_bytes()
    assert "other settings" in cli(*ARGUMENTS, "--set", "relay.dwell_s=2", "--out", local, status=2).stderr
    assert (local / "results.csv").read_bytes() == before


def test_a_run_that_crashes_or_hangs_is_a_row_and_takes_no_other_with_it(tmp_path):
    (tmp_path / "law.py").write_text(TROUBLE)
    options = ["--vary", "der.kva=1,2,3,4", "--controller", "law.py:Law", "--set", "duration_s=2", "--out", "out"]
    command = ["sweep", "twin13", "--seeds", "1", "--no-report", *options]
    assert "3 more crashed" in cli(*command, "--silence-limit", "6", cwd=tmp_path).stdout
    died, raised, hung, ran = rows_in(tmp_path / "out")
    assert "worker process died" in died["error"] and "ValueError: =no good" in raised["error"]
    assert "never returned" in hung["error"]
    assert [row["outcome"] for row in (died, raised, hung, ran)] == ["error", "error", "error", "timed_out"]
    (tmp_path / "go").touch()
    assert "2 more crashed" in cli(*command, cwd=tmp_path).stdout  # a longer limit gives it another try


def test_numpy_values_serve_and_the_callers_own_children_live(tmp_path):
    child = multiprocessing.get_context("spawn").Process(target=time.sleep, args=(300,))
    rows = cosim.sweep(
        "twin13",
        seeds=np.int64(1),
        workers=np.int32(100),
        vary={"der.kva": np.array([300], np.float32)},
        overrides={"duration_s": np.float64(2)},
        out=tmp_path,
        report=False,
        progress=lambda *_: child.start(),
    )
    assert child.is_alive() and [(row["der.kva"], row["version"]) for row in rows] == [("300.0", version())]
    child.kill()


def test_more_workers_than_windows_allows_a_pool():
    with closing(LocalWorkers(None, 100, 30)) as workers:
        assert workers.capacity() >= 100


def test_harm_is_in_the_rows_and_the_report(tmp_path):
    feeder = mini(tmp_path, "New Load.heavy bus1=b2 kv=12.47 kw=3000", "Edit Line.tie normamps=200")
    plan = 'operation = [{ close = "tie" }]\nrelay = { max_angle_deg = 10, max_voltage_pu = 0.1 }\nduration_s = 8'
    scenario, unchecked = scenario_on(feeder, plan), {"controller.checks": False, "limits.loading_pct": 45}
    (row,) = cosim.sweep(scenario, seeds=1, overrides=unchecked, out=tmp_path / "out")
    summary = cosim.simulate(scenario, overrides=unchecked)
    (tie,), (violation,) = summary.operations, summary.violations
    assert (row["in_window"], row["safe"], row["reason_code"]) == (True, False, "overload")
    assert (row["violations"], row["harm"], row["judged"]) == (1, "overload line.tie", "grid")
    assert row["loading_pct"] == pytest.approx(100 * violation.peak / 200, rel=1e-4)
    assert [row["ground_a"], row["surge_a"], row["fault_closed_ka"]] == [
        tie.ground_a,
        max(tie.surge_a),
        max(tie.fault_closed_ka),
    ]
    assert "most often overload line.tie" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": {"der.kvaa": [1]}}, "nearest is 'kva'"),
        ({"vary": {"links.loss": [0, 2]}}, "links.loss"),
        ({"seeds": 10**7}, "limit"),
        ({"seeds": 1.5}, "whole"),
        ({"silence_limit_s": 0}, "above zero"),
        ({"vary": {"seed": [1]}}, "--seeds"),
    ],
)
def test_bad_sweeps_are_refused_before_anything_runs(options, words, tmp_path):
    with pytest.raises(cosim.InputError, match=words):
        cosim.sweep("twin13", **{"seeds": 1, "out": tmp_path / "out", **options})
    assert not (tmp_path / "out").exists()


def test_values_split_outside_brackets_and_quotes():
    assert split_values('1, [[1,2],[3,4]],{a=1,b=2},"x,y"') == ["1", "[[1,2],[3,4]]", "{a=1,b=2}", '"x,y"']


@pytest.mark.parametrize(("count", "total"), [(0, 20), (7, 20), (20, 20)])
def test_the_interval_is_wilsons(count, total):
    assert Proportion.of(count, total)[1:] == pytest.approx(
        binomtest(count, total).proportion_ci(method="wilson"), abs=1e-6
    )


def test_the_design_script(tmp_path):
    finest, *_, coarsest = script("design_question.py", "--seeds", "1", cwd=tmp_path).splitlines()[3:9]
    assert finest.split()[2:7:4] == ["0%", "100%"] and "none of these" in coarsest
