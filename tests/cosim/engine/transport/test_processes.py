"""The program itself: deaths, hangs, interrupts, strangers and a full disk."""

import json
import os
import re
import signal
import subprocess
import sys
import tracemalloc
from contextlib import suppress

import msgpack
import numpy as np
import psutil
import pytest
import zmq
from hypothesis import example, given, settings
from hypothesis import strategies as st

import cosim
from armed_limit import ArmedLimit
from cosim.engine import simulation
from cosim.engine.host import Reply, Turn
from cosim.engine.transport import processes, sockets, supervision, wire
from cosim.engine.transport.message_check import MessageCheck
from cosim_agents import messages as m
from cosim_agents.events import LawEvent
from cosim_agents.gap import Gap
from support import COSIM, cli, cli_process, free_port, posix_only, summary_of, wait_for

ROLES = ("plant", "controller", "devices", "switch")
PATIENT = ("--silence-limit", "9999")
STOPS_ITSELF = """
import os, pathlib, signal
class Law:
    def start(self, task):
        pathlib.Path(__file__).with_name("hung").touch()
        os.kill(os.getpid(), signal.SIGSTOP)
    def step(self, observation):
        pass
"""
WAITS_FOR_A_FILE = """
import pathlib, time
class Law:
    def start(self, task):
        while not pathlib.Path(__file__).with_name("go").exists():
            time.sleep(0.01)
    def step(self, observation):
        pass
"""
pytestmark = posix_only


class LongRun:
    def __init__(self, folder, *arguments):
        self.folder = folder
        command = [
            *COSIM,
            "run",
            "twin13",
            "--out",
            folder,
            "--no-report",
            "--set",
            "duration_s=3e6",
            *PATIENT,
            *arguments,
        ]
        self.parent = psutil.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True
        )
        self.children = wait_for(self._all_children)

    def _all_children(self):
        with suppress(psutil.Error):
            found = {child.cmdline()[-1]: child for child in self.parent.children() if child.cmdline()}
            return found if set(found) == set(ROLES) else None

    def until(self, event):
        log = self.folder / "events.jsonl"
        wait_for(lambda: log.exists() and f'"{event}"' in log.read_text())
        return self

    def ends(self, status):
        _, errors = self.parent.communicate()
        assert self.parent.returncode == status and "Traceback" not in errors
        wait_for(lambda: not any(map(alive, self.children.values())))
        return errors


def assert_aborted(folder):
    run = cosim.load(folder)
    assert run.summary["aborted"] and not run.ok
    for line in (folder / "events.jsonl").read_text().splitlines():
        json.loads(line)
    assert all(np.isfinite(values).all() for values in run.plant.values())
    return run


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


@pytest.fixture
def start(tmp_path):
    runs = []
    yield lambda *arguments: runs.append(LongRun(tmp_path / "run", *arguments)) or runs[-1]
    for process in (process for run in runs for process in (run.parent, *run.children.values())):
        with suppress(psutil.NoSuchProcess):
            process.kill()


@pytest.fixture
def disturbed(tmp_path, monkeypatch):
    """The error of a run, with this process as its parent, one of whose children is sent a signal."""

    def run(role, number, when, *arguments):
        children, flag, events = {}, tmp_path / "hung", tmp_path / "run" / "events.jsonl"

        def disturb():
            if not flag.exists():
                children[role].send_signal(number)
                flag.touch()

        def start(module, name, start=supervision.start, **options):
            children[name] = start(module, name, **options)
            if (name, when) == (role, "start-up"):
                disturb()
            return children[name]

        def run_watched(*arguments, run=cosim.run, silence_limit_s, progress, **options):
            def progress(*_):
                if when == "mid-run" and '"releasing"' in events.read_text():
                    disturb()

            limit = ArmedLimit(silence_limit_s, flag, here=role == "plant")
            return run(*arguments, silence_limit_s=limit, progress=progress, **options)

        monkeypatch.setattr(supervision, "start", start)
        monkeypatch.setattr(processes, "EXIT_S", 0.2 if number == signal.SIGSTOP else processes.EXIT_S)
        monkeypatch.setattr(cosim, "run", run_watched)
        options = ["--out", events.parent, "--no-report", "--set", "duration_s=3e6", *arguments]
        errors = cli("run", "twin13", *options, status=1).stderr
        assert set(children) == set(ROLES) and all(child.poll() is not None for child in children.values())
        return errors, assert_aborted(events.parent)

    return run


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("when", ["start-up", "mid-run"])
def test_a_death_ends_the_run(disturbed, role, when):
    errors, run = disturbed(role, signal.SIGKILL, when, *PATIENT)
    assert f"the {role} process died" in errors
    assert run.operations[0].outcome == ("failed" if when == "start-up" else "closed")


@pytest.mark.parametrize(("role", "when"), [("plant", "start-up"), ("switch", "start-up"), ("plant", "mid-run")])
def test_a_hang_ends_the_run(disturbed, role, when):
    errors, _ = disturbed(role, signal.SIGSTOP, when, "--silence-limit", 0.2)
    assert f"{role} process was silent for 0.2 s" in errors


def test_an_agent_that_hangs_in_its_turn_ends_the_run(disturbed, tmp_path):
    (tmp_path / "law.py").write_text(STOPS_ITSELF)
    law = ["--controller", f"{tmp_path / 'law.py'}:Law"]
    errors, _ = disturbed("controller", signal.SIGSTOP, "by itself", "--silence-limit", 0.2, *law)
    assert re.search("the controller (and .* )?process was silent for 0.2 s", errors)


@pytest.mark.parametrize("when", ["start-up", "mid-run"])
def test_ctrl_c_leaves_nothing_behind(start, when):
    run = start() if when == "start-up" else start().until("armed")
    os.killpg(run.parent.pid, signal.SIGINT)
    run.ends(130)
    assert assert_aborted(run.folder).summary["error"] == "interrupted"


def test_children_exit_when_the_parent_is_killed(start):
    run = start().until("releasing")
    run.parent.kill()
    run.ends(-signal.SIGKILL)
    assert assert_aborted(run.folder).operations[0].outcome == "closed"
    cli("report", run.folder)
    assert "aborted" in (run.folder / "report.html").read_text()


@pytest.mark.parametrize("transport", ["zmq", "inprocess"])
def test_a_full_disk_is_a_clear_error(transport, tmp_path):
    import resource

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))

    options = ["--out", tmp_path, "--transport", transport, "--no-report", *PATIENT]
    errors = cli_process("run", "twin13", *options, status=1, preexec_fn=small_disk).stderr
    assert "cannot write" in errors and "Traceback" not in errors
    assert summary_of(tmp_path)["aborted"] and (tmp_path / "plant.csv").read_text().endswith("\n")


def test_strangers_change_nothing(start, tmp_path):
    """The law keeps the run going until the plant has read all that they sent."""
    (tmp_path / "law.py").write_text(WAITS_FOR_A_FILE)
    law, port = f"{tmp_path / 'law.py'}:Law", free_port()
    run = start("--set", "duration_s=8", "--controller", law, "--c37118", str(port)).until("run_started")
    everywhere = [c for child in run.children.values() for c in child.net_connections()]
    listening = [c.laddr for c in everywhere if c.status == psutil.CONN_LISTEN]
    assert port in {address.port for address in listening}
    assert {address.ip for address in listening} == {"127.0.0.1"}
    close_now = wire.encode(
        wire.Envelope("switch", Reply([m.MoveBreaker(0, False, "tie680", True, Gap())], 2**62, [], False))
    )
    with zmq.Context() as context:
        for address in [address for address in listening if address.port != port]:
            for kind in (zmq.PUSH, zmq.XSUB):
                # Each is cut off in the end: for its kind, or for a message that is too long.
                with context.socket(kind) as stranger, stranger.get_monitor_socket(zmq.EVENT_DISCONNECTED) as cut_off:
                    stranger.linger = 0
                    stranger.connect(f"tcp://127.0.0.1:{address.port}")
                    junk = (close_now, bytes(16) + close_now, b"", b"\xc1" * 99, b"\x02" * (wire.MAX_BYTES + 1))
                    for data in junk:
                        with suppress(zmq.Again):
                            stranger.send(data, zmq.NOBLOCK)
                    cut_off.recv_multipart()
                    stranger.disable_monitor()
    (tmp_path / "go").touch()
    run.ends(3)
    assert summary_of(run.folder)["timing"]["rejected_messages"] >= 1
    options = {"overrides": {"duration_s": 8}, "controller": law, "transport": "inprocess", "report": False}
    undisturbed = cosim.run("twin13", out=tmp_path / "undisturbed", **options).folder
    assert (run.folder / "events.jsonl").read_bytes() == (undisturbed / "events.jsonl").read_bytes()


def test_the_plant_drops_unsound_messages_even_with_the_secret():
    plant = sockets.PlantSockets(MessageCheck((3, 3, 2, 3, 3), 12, ("tie680",)), b"secret", 9999, lambda: None)
    good = m.DerOutput(np.ones(14, complex))
    unsound = [
        m.DerOutput(np.full(14, np.nan + 0j)),
        m.DerOutput(np.ones(13, complex)),
        m.MoveBreaker(0, False, "tie680", True, Gap()),  # not the devices' to send
        m.Note(LawEvent("x", {"value": float("inf")})),
    ]
    with zmq.Context() as context, context.socket(zmq.PUSH) as devices:
        devices.connect(plant.addresses.replies)
        for message in (*unsound, good):
            devices.send(b"secret" + wire.encode(wire.Envelope("devices", Reply([message], 9, [], False))))
        (passed,) = plant({"devices": Turn(0, [])})["devices"].outbox
    plant.close()
    assert (passed.kva == good.kva).all() and plant.rejected == len(unsound)


SAMPLE = wire.encode(
    Turn(5, [m.PmuFrame(5, np.ones(3, complex), None, np.ones(1, complex)), m.Arm(1, 1, 0, "tie", True, 9)])
)
PACKABLE = st.recursive(
    st.none() | st.integers(-9, 9) | st.floats() | st.sampled_from(["Dispatch", "Arm", b""]), st.lists, max_leaves=8
)


@settings(max_examples=400)
@given(
    st.binary(max_size=40)
    | PACKABLE.map(msgpack.packb)
    | st.dictionaries(st.integers(0, len(SAMPLE) - 1), st.integers(0, 255), max_size=3).map(
        lambda changes: bytes(changes.get(at, byte) for at, byte in enumerate(SAMPLE))
    )
)
@example(SAMPLE[:65] + b"\x81" + SAMPLE[66:])  # a map whose key is an array
def test_fuzzed_messages_decode_soundly_or_are_refused(data):
    with suppress(wire.BadMessageError):
        for message in wire.Decoder(Turn)(data).inbox:
            assert isinstance(message, m.Message)
            assert not isinstance(message, m.PmuFrame) or np.isfinite(message.phasors).all()


def test_memory_does_not_grow_with_a_runs_length(tmp_path, monkeypatch):
    monkeypatch.setattr(simulation, "_PULSE_S", 1e9)  # so that the log is never flushed by the clock

    def peak_bytes(duration_s):
        def restart(step, _):
            if not started:
                started.append(tracemalloc.start())

        started = []
        overrides = {"duration_s": duration_s, "operation.timeout_s": 9999, "controller.mode": "none"}
        cosim.run(
            "twin13",
            out=tmp_path / str(duration_s),
            overrides=overrides,
            transport="inprocess",
            report=False,
            progress=restart,
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(200) < 1.2 * peak_bytes(20)


@pytest.mark.parametrize(
    ("modules", "absent"),
    [
        ("cosim.cli", {"numpy", "scipy", "pydantic", "zmq", "rich"}),
        ("cosim.runner", {"cvxpy", "matplotlib", "dss", "numba", "scipy"}),
        (
            "cosim.engine.transport.worker, cosim_agents.switch.agent, cosim_agents.volt_var, cosim_agents.der",
            {"numba", "scipy"},
        ),
    ],
)
def test_heavy_imports_wait_until_they_are_needed(modules, absent):
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"import sys, {modules}; print(*sys.modules)"], text=True
    ).split()
    assert not absent & set(loaded)
