"""Sweeps, here and on Dask."""

import csv
import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
from scipy.stats import binomtest

import cosim
from cosim.sweeps.statistics import Proportion
from cosim.sweeps.sweep import split_values
from support import COSIM, cli, free_port, logged, posix_only, script, wait_for, worst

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
import os
class Law:
    def start(self, task):
        if task.units[0].kva == 1:
            os._exit(9)
        if task.units[0].kva == 2:
            raise ValueError("=no good")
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


def test_on_dask_with_a_worker_killed_the_rows_are_the_same(local, tmp_path):
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    address, quiet = f"tcp://127.0.0.1:{port}", {"cwd": tmp_path, "stderr": subprocess.DEVNULL}
    on_loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    cluster = [subprocess.Popen([*dask, "scheduler", "--port", str(port), *on_loopback], **quiet)]
    cluster += [
        subprocess.Popen([*dask, "worker", address, "--no-nanny", "--nthreads", "2", *on_loopback], **quiet)
        for _ in range(2)
    ]
    try:
        from distributed import Client

        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        with subprocess.Popen(
            [*COSIM, *ARGUMENTS, "--scheduler", address, "--out", tmp_path / "out"], stdout=subprocess.DEVNULL
        ) as sweep:
            wait_for(lambda: len(rows_in(tmp_path / "out")) >= 2)
            cluster[1].kill()
            assert len(rows_in(tmp_path / "out")) < 32 and sweep.wait(200) == 0
    finally:
        for process in cluster:
            process.kill()
            process.wait()
    assert (tmp_path / "out" / "results.csv").read_bytes() == (local / "results.csv").read_bytes()


def test_a_crashed_run_is_a_row_and_takes_no_other_with_it(tmp_path):
    (tmp_path / "law.py").write_text(TROUBLE)
    options = ["--vary", "der.kva=1,2,3", "--controller", "law.py:Law", "--set", "duration_s=2", "--out", "out"]
    assert "2 more crashed" in cli("sweep", "twin13", "--seeds", "1", *options, cwd=tmp_path).stdout
    died, raised, ran = rows_in(tmp_path / "out")
    assert "worker process died" in died["error"] and "ValueError: =no good" in raised["error"]
    assert [row["outcome"] for row in (died, raised, ran)] == ["error", "error", "timed_out"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": {"der.kvaa": [1]}}, "nearest is 'kva'"),
        ({"vary": {"links.loss": [0, 2]}}, "links.loss"),
        ({"seeds": 10**7}, "limit"),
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
