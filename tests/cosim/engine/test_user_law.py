"""Users' control laws."""

import numpy as np
import pytest

import cosim
from support import SCENARIOS, cli, cli_process, named, script, summary_of

PROBING = f"{SCENARIOS / 'probing.py'}:Probing"
RAISES = """
class Odd(Exception):
    def __init__(self, a, b):
        super().__init__(f"{a} and {b}")

class Law:
    def start(self, task):
        print("hello from the law")

    def step(self, observation):
        if observation.now_s > 2:
            raise Odd("this", "that")
"""


def test_the_model_free_law_closes_twin13_alike_on_both_transports(tmp_path):
    cli("run", "twin13", "--controller", PROBING, "--out", tmp_path / "zmq", "--no-report")
    here = cosim.run("twin13", controller=PROBING, out=tmp_path / "here", transport="inprocess", report=False)
    assert here.ok and (here.folder / "events.jsonl").read_bytes() == (tmp_path / "zmq" / "events.jsonl").read_bytes()


def test_the_comparison_script(tmp_path):
    assert script("compare_controllers.py", cwd=tmp_path).count("closed at") == 2


@pytest.mark.parametrize("transport", ["zmq", "inprocess"])
def test_an_exception_ends_the_run_with_the_users_traceback(transport, tmp_path):
    (tmp_path / "law.py").write_text(RAISES)
    done = cli_process(
        "run",
        "twin13",
        "--controller",
        "law.py:Law",
        "--transport",
        transport,
        "--out",
        "run",
        "--no-report",
        cwd=tmp_path,
        status=1,
    )
    assert 'law.py", line 12, in step' in done.stderr and "Odd: this and that" in done.stderr
    assert "hello from the law" in done.stdout and summary_of(tmp_path / "run")["aborted"]


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("law.py:Lwa", "nearest is 'Law'"),
        ("law.py:Odd", "no method start"),
        ("law.py", "FILE.py:CLASS"),
        ("no.py:Law", "does not exist"),
    ],
)
def test_a_wrong_name_is_bad_input(spec, words, tmp_path, monkeypatch):
    (tmp_path / "law.py").write_text(RAISES)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(cosim.InputError, match=words):
        cosim.run("twin13", controller=spec)


@pytest.mark.parametrize("transport", ["zmq", "inprocess"])
def test_a_local_class_is_clipped_logged_and_kept_from_sending_nan(transport, tmp_path):
    class Wild:
        def start(self, task):
            self.count = len(task.units)
            task.log("hello", units=np.array([self.count]), gain=1j)
            return [1e9j] + [0] * (self.count - 1)

        def step(self, observation):
            return np.full(self.count, np.nan)

    run = cosim.run(
        "twin13", controller=Wild, out=tmp_path, transport=transport, overrides={"duration_s": 8}, report=False
    )
    assert run.plant["der.1632.a.kvar"][-1] == pytest.approx(250, abs=1) and len(named(run, "solve_failed")) == 7
    assert (named(run, "hello")[0]["units"], named(run, "hello")[0]["gain"]) == ([14], [0, 1])


def test_a_scenario_file_cannot_name_code():
    with pytest.raises(cosim.InputError, match="controller: must be a table"):
        cosim.run("twin13", overrides={"controller": f'"{PROBING}"'})
