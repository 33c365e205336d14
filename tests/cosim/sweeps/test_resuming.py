"""Which folders a sweep takes up. Its runs are done in this process."""

import json
import shutil
import sys
from importlib import import_module
from pathlib import Path

import pytest

import cosim
from cosim import provenance
from cosim.record import folder
from cosim.sweeps.statistics import verdict
from support import FEEDERS, ROOT

RELEASED = ROOT / "tests" / "data" / "sweep-0.1.0"  # never to be regenerated
LAW = """
from tuning import GAIN
class Law:
    def start(self, task):
        pass
    def step(self, observation):
        return [GAIN] * len(observation.der_kva)
"""


@pytest.fixture(autouse=True)
def ran(monkeypatch):
    """The jobs that were run."""
    jobs_run = []

    def run_all(runs, workers, scheduler, silence_s, jobs):
        for job in jobs:
            jobs_run.append(job)
            yield job, runs.do(job, lambda: None)

    monkeypatch.setattr(import_module("cosim.sweeps.sweep"), "_run_all", run_all)
    return jobs_run


@pytest.fixture
def feeder(tmp_path):
    return Path(shutil.copy(FEEDERS / "twin13.dss", tmp_path))


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def sweep(feeder, out, seeds=1, **options):
    overrides = {"feeder": feeder, "duration_s": 1.5, **options.pop("overrides", {})}
    return cosim.sweep("twin13", seeds=seeds, out=out, overrides=overrides, **{"report": False, **options})


def as_released(feeder, tmp_path, seeds=3, kva=(50, 300), report=False, **overrides):
    if not (tmp_path / "out").exists():
        shutil.copytree(RELEASED, tmp_path / "out")
    overrides = {"duration_s": 12, **overrides}
    return sweep(feeder, tmp_path / "out", seeds, vary={"der.kva": kva}, overrides=overrides, report=report)


def test_another_tie_is_refused_and_another_comment_is_not(feeder, tmp_path, ran):
    sweep(feeder, tmp_path / "out")
    edit(feeder, "Open Line.tie680", "! a note\nOpen Line.tie680")
    assert len(sweep(feeder, tmp_path / "out", seeds=2)) == len(ran) == 2
    edit(feeder, "bus2=2680 linecode=601 length=500", "bus2=2680 linecode=601 length=900")
    with pytest.raises(cosim.InputError, match="another feeder"):
        sweep(feeder, tmp_path / "out", seeds=3)


def test_a_feeder_edited_in_memory_is_another(feeder, tmp_path):
    read = cosim.read_feeder(feeder)
    sweep(read, tmp_path / "out")
    with pytest.raises(cosim.InputError, match="another feeder"):
        sweep(type(read)(read.path, read.network.with_impedance_scale(1.1)), tmp_path / "out")


@pytest.mark.parametrize(("file", "old", "new"), [("law.py", "[GAIN]", "[-GAIN]"), ("tuning.py", "1.0", "20.0")])
def test_other_code_in_a_law_or_its_imports_is_refused(file, old, new, feeder, tmp_path, monkeypatch, ran):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "law.py").write_text(LAW)
    (tmp_path / "tuning.py").write_text("GAIN = 1.0")
    try:
        for _ in range(2):
            sweep(feeder, tmp_path / "out", controller=f"{tmp_path / 'law.py'}:Law")
        edit(tmp_path / file, old, new)
        with pytest.raises(cosim.InputError, match="another controller"):
            sweep(feeder, tmp_path / "out", controller=f"{tmp_path / 'law.py'}:Law")
    finally:
        sys.modules.pop("tuning", None)
    assert len(ran) == 1


def test_a_law_from_python_counts_with_its_values(feeder, tmp_path, ran):
    class Steady:
        def __init__(self, kw):
            self.kw = kw

        def start(self, task):
            pass

        def step(self, observation):
            return [self.kw] * len(observation.der_kva)

    for _ in range(2):
        sweep(feeder, tmp_path / "out", controller=Steady(1))
    with pytest.raises(cosim.InputError, match="another controller"):
        sweep(feeder, tmp_path / "out", controller=Steady(2))
    assert len(ran) == 1


def test_another_version_resumes_and_each_row_has_its_own(feeder, tmp_path, monkeypatch):
    sweep(feeder, tmp_path / "out")
    first = provenance.version()
    monkeypatch.setattr(provenance, "code_hash", lambda: "later")
    manifest = json.loads((tmp_path / "out" / "sweep.json").read_text())
    edit(tmp_path / "out" / "sweep.json", manifest["fingerprint"]["feeder_model"], "as that version built it")
    assert [row["version"] for row in sweep(feeder, tmp_path / "out", seeds=2)] == [first, provenance.version()]


def test_the_releases_rows_are_kept_and_counted_apart(feeder, tmp_path):
    rows = as_released(feeder, tmp_path, report=True)
    lines = (tmp_path / "out" / "results.csv").read_text().splitlines()
    assert all(
        any(line.startswith(old) for line in lines) for old in (RELEASED / "results.csv").read_text().splitlines()
    )
    assert [(row["judged"], row["violations"], row["in_window"], row["version"]) for row in rows[4:]] == [
        ("window", None, True, "0.1.0"),
        ("grid", 0, True, provenance.version()),
    ]
    assert (rows.tally().window_alone, rows.tally().whole_grid) == (4, 2)
    assert "4 of them, from an earlier release, is about the window alone" in verdict(rows)
    assert "about the window alone" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_releases_folder_opens_as_it_is(tmp_path):
    page = cosim.write_report(shutil.copytree(RELEASED, tmp_path / "out")).read_text(encoding="utf-8")
    assert "not judged" in page and 'class="good"' not in page


def test_the_releases_folder_refuses_other_inputs(feeder, tmp_path):
    for other in ({"relay.dwell_s": 2}, {"limits.loading_pct": 90}, {"kva": (50, 301)}):
        with pytest.raises(cosim.InputError, match="other settings"):
            as_released(feeder, tmp_path, **other)
    edit(feeder, "bus2=2680 linecode=601 length=500", "bus2=2680 linecode=601 length=900")
    with pytest.raises(cosim.InputError, match="tie680 no longer carries"):
        as_released(feeder, tmp_path)
    assert all((tmp_path / "out" / file.name).read_bytes() == file.read_bytes() for file in RELEASED.iterdir())


def test_no_row_is_lost_while_a_spreadsheet_has_the_file(feeder, tmp_path, monkeypatch, ran):
    held = tmp_path / "out" / "results.csv"
    real_open, real_replace = Path.open, Path.replace

    def open_unless_held(path, mode="r", *arguments, **options):
        if path == held and mode[0] != "r":
            raise PermissionError(13, "Permission denied")
        return real_open(path, mode, *arguments, **options)

    def replace_unless_held(path, target):
        if target == held:
            raise PermissionError(13, "Permission denied")
        return real_replace(path, target)

    def hold(*_):
        windows.setattr(Path, "open", open_unless_held)
        windows.setattr(Path, "replace", replace_unless_held)

    with monkeypatch.context() as windows:
        windows.setattr(folder, "_WAITS_S", ())
        rows = sweep(feeder, tmp_path / "out", seeds=4, progress=hold)
    assert [row["seed"] for row in rows] == [1, 2, 3, 4] and "results.new.csv" in folder.held_open(held)[0]
    assert sweep(feeder, tmp_path / "out", seeds=4) == rows and len(ran) == 4
    assert held.read_text().count("\n") == 5 and not folder.held_open(held)
