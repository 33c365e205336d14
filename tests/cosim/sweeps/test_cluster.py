"""Sweeps on a Dask cluster of real processes."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest
from distributed import Client

import cosim
from support import ROOT, free_port, wait_for

ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WITHOUT_OUR_PACKAGE = "import sys; sys.modules['cosim'] = None; "
SWEEP = {"seeds": 6, "vary": {"der.kva": [50, 300]}, "overrides": {"duration_s": 8}, "report": False}


@contextmanager
def dask(*arguments, first="", cwd):
    start = [sys.executable, "-c", f"{first}from dask.__main__ import main; main()"]
    with subprocess.Popen([*start, *arguments, *ON_LOOPBACK], cwd=cwd, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    port = free_port()
    with dask("scheduler", "--port", str(port), first=WITHOUT_OUR_PACKAGE, cwd=tmp_path_factory.mktemp("scheduler")):
        yield f"tcp://127.0.0.1:{port}"


@contextmanager
def worker(address, cwd, first=""):
    with Client(address, timeout=60) as client:
        before = len(client.nthreads())
        with dask("worker", address, "--no-nanny", "--nthreads", "1", first=first, cwd=cwd) as process:
            client.wait_for_workers(before + 1, timeout=60)
            yield process
        wait_for(lambda: len(client.nthreads()) <= before)


def test_the_rows_are_the_same_though_workers_are_lost(address, tmp_path):
    cosim.sweep("twin13", out=tmp_path / "here", workers=1, **SWEEP)
    there = {"out": tmp_path / "there", "scheduler": address, "silence_limit_s": 6, **SWEEP}
    with worker(address, tmp_path) as only, pytest.raises(cosim.RunError, match="lost its last worker"):
        cosim.sweep("twin13", progress=lambda *_: only.kill(), **there)
    with worker(address, tmp_path), worker(address, tmp_path) as second:
        cosim.sweep("twin13", progress=lambda *_: second.kill(), **there | {"silence_limit_s": 30})
    assert (tmp_path / "there" / "results.csv").read_bytes() == (tmp_path / "here" / "results.csv").read_bytes()


def test_a_run_that_kills_its_process_does_so_twice_and_spares_the_worker(address, tmp_path):
    class Fatal:
        def start(self, task):
            with (tmp_path / "deaths").open("a") as deaths:
                deaths.write("x")
            os._exit(9)

        def step(self, observation):
            pass

    with worker(address, tmp_path) as process:
        (row,) = cosim.sweep("twin13", seeds=1, controller=Fatal, scheduler=address, out=tmp_path / "out", report=False)
        assert "exit status 9" in row["error"] and (tmp_path / "deaths").read_text() == "xx" and process.poll() is None


def test_a_worker_with_other_code_is_refused(address, tmp_path):
    shutil.copytree(ROOT / "cosim", tmp_path / "cosim", ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / "cosim" / "text.py").open("a") as source:
        source.write("# changed\n")
    with worker(address, tmp_path), pytest.raises(cosim.InputError, match="Install the same version"):
        cosim.sweep("twin13", out=tmp_path / "out", scheduler=address, **SWEEP)
