"""Closure outcomes, from the command to the run folder."""

import json
import subprocess
from datetime import datetime

import numpy as np
import pytest

import cosim
from support import COSIM, cli, confirmed_by_opendss, logged, named, script, study, summary_of, worst

LOGS = ("events.jsonl", "pmu.csv", "plant.csv")


def by_command(folder, scenario, *sets, status=0):
    cli(
        "run",
        scenario,
        "--out",
        folder,
        "--no-report",
        "--transport=inprocess",
        *(f"--set={each}" for each in sets),
        status=status,
    )
    return summary_of(folder)["operations"]


def test_twin13_closes_as_shipped(tmp_path):
    printed = cli("run", "twin13", cwd=tmp_path).stdout
    (folder,) = (tmp_path / "logs").iterdir()
    assert {"scenario.toml", "summary.json", "report.html", *LOGS} <= {path.name for path in folder.iterdir()}
    run = cosim.load(folder)
    (tie,) = run.operations
    assert (run.ok, tie.outcome, tie.safe, tie.reason) == (True, "closed", True, None)
    assert worst(tie.true.dangle_deg) < 0.1 and worst(tie.true.dv_pu) < 0.001 and worst(tie.current_a) <= 3
    assert tie.uncontrolled_current_a == pytest.approx([88.8, 65.1, 90.0], abs=1)
    assert "tie680 closed safely" in printed and "Before" in printed

    times = [event["t_s"] for event in run.events]
    assert times == sorted(times)
    assert all(
        abs((datetime.fromisoformat(e["time"]) - run.settings["start_time"]).total_seconds() - e["t_s"]) < 1e-6
        for e in run.events
    )
    assert tie.t_s == pytest.approx(named(run, "commanded")[0]["t_s"] + 0.08)
    assert run.pmu["t_s"] == pytest.approx(np.arange(900) / 30, abs=1e-7)
    # The DER let go smoothly, and the loop's own current returns.
    assert np.abs(np.diff(run.plant["der.2671.a.kw"][run.plant["t_s"] > tie.t_s])).max() < 3
    assert run.plant["der.2671.a.kw"][-1] == 0
    assert [run.plant[f"switch.tie680.{phase}.current_a"][-1] for phase in "abc"] == pytest.approx([93, 68, 98], abs=1)


def test_twin13_starts_at_the_papers_gap_and_opendss_confirms_where_it_ends(tmp_path):
    (tie,) = by_command(tmp_path, "twin13", "plant.load_wander_pct=0")
    assert np.round([tie["start"]["dv_pu"], tie["start"]["dangle_deg"]], 4).tolist() == [
        [0.0163, 0.0077, 0.0273],
        [1.6144, 0.7085, 1.4540],
    ]
    confirmed_by_opendss(tie, study())


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("controller.mode=magnitude", "angle gap on phase c"),
        ("controller.mode=none", "magnitude gap on phase c"),
        ("der.kva=50", "kVA more"),
    ],
)
def test_twin13_never_closes_without_enough_phasor_control(setting, words, tmp_path):
    (tie,) = by_command(tmp_path, "twin13", setting, status=3)
    assert (tie["outcome"], tie["t_s"], tie["safe"]) == ("timed_out", None, None)
    assert words in tie["reason"]


def test_twin37_closes_both_ties_in_turn(tmp_path):
    one, two = by_command(tmp_path, "twin37", "plant.load_wander_pct=0")
    assert one["t_s"] < two["started_s"]
    for tie in (one, two, *by_command(tmp_path / "as shipped", "twin37")):
        assert (
            tie["outcome"] == "closed"
            and worst(tie["true"]["dangle_deg"]) < 0.02
            and worst(tie["true"]["dv_pu"]) < 0.0005
        )
    confirmed_by_opendss(two, study("twin37"), "close line.tie731 2")


ROUGH = {
    "links.loss": 0.3,
    "links.jitter_s": 0.4,
    "pmu.accuracy_deg": 0.002,
    "fault": [
        {"kind": "pmu_silent", "target": "1704", "at_s": 1, "until_s": 3},
        {"kind": "load_step", "target": "all", "pct": 5, "at_s": 2},
    ],
}


@pytest.mark.parametrize(
    ("scenario", "overrides"),
    [
        ("twin13", {}),
        ("twin37-transfer", ROUGH),
        ("regulated", {"links.delay_s": 0, "links.jitter_s": 0, "relay.breaker_s": 0, "controller.compute_s": 0}),
    ],
)
def test_both_transports_write_the_same_bytes(scenario, overrides, tmp_path):
    here = cosim.run(scenario, out=tmp_path / "here", overrides=overrides, transport="inprocess", report=False)
    # The saved scenario repeats the run, and two at once load the machine.
    command = [*COSIM, "run", here.folder / "scenario.toml", "--no-report"]
    runs = [subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) for _ in range(2)]
    assert [run.wait(200) for run in runs] == [0, 0]
    folders = list((tmp_path / "logs").iterdir())
    assert len(folders) == 2
    for name in LOGS:
        assert {(folder / name).read_bytes() for folder in folders} == {(here.folder / name).read_bytes()}


def test_the_seed_matters(tmp_path):
    one, two = (logged(tmp_path / str(seed), seed=seed, duration_s=1).pmu["1680.a.pu"] for seed in (1, 2))
    assert (one != two).mean() > 0.9


@pytest.mark.parametrize("curve", ["ieee1547a", "ieee1547b", [[0.96, 1.0], [0.97, -1.0]]])
def test_a_run_starts_in_steady_state(curve, tmp_path):
    quiet = {"plant__load_wander_pct": 0, "pmu__noise_pct": 0, "pmu__noise_deg": 0, "pmu__accuracy_pct": 0.2}
    plant = logged(tmp_path, duration_s=1, operation=[], vvc__curve=curve, **quiet).plant
    assert abs(plant["vvc.2680.c.kvar"][0]) > 10
    assert max(np.ptp(values) for name, values in plant.items() if name.endswith(".pu")) < 2e-7


def test_an_earlier_run_is_never_overwritten(tmp_path):
    (tmp_path / "summary.json").write_text("{}")
    assert "never overwritten" in cli("run", "twin13", "--out", tmp_path, status=2).stderr
    assert [json.loads(path.read_text()) for path in tmp_path.iterdir()] == [{}]


def test_compare_modes_script(tmp_path):
    printed = script("compare_modes.py", cwd=tmp_path)
    assert printed.count("timed_out") == 2 and printed.count("closed at") == 1
