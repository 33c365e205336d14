"""`cosim screen`, and the other commands at an hour."""

import csv
import json
import shlex
import shutil
from dataclasses import replace

import pytest
from distributed import LocalCluster

import cosim
from hourly import a_year
from support import FEEDERS, INPUTS, OpenDss, cli, mini, scenario_on

RIVERBEND = FEEDERS / "riverbend.dss"


@pytest.fixture(scope="module")
def riverbend():
    return cosim.read_feeder(RIVERBEND)


def saved(path, values):
    path.write_text("\n".join(map(str, values)))
    return path


def test_riverbend_must_wait_for_the_evening_to_pass(riverbend):
    result = cosim.screen(riverbend)
    (tie,) = result.ties
    assert result.hours == list(range(1, 25))
    assert [hour for hour, ok in zip(result.hours, tie.ok, strict=True) if not ok] == list(range(17, 23))
    assert set(tie.limited_by[16:22]) == {"recloser.nrecloser"} and tie.limited_by[0] is None
    # OpenDSS's figures at hours 3, 23 and 19
    assert [tie.current_a[hour - 1] for hour in (3, 23, 19)] == pytest.approx([58.8, 110.2, 180.2], abs=0.06)
    assert [1.7 * tie.pickup_pct[hour - 1] for hour in (3, 23, 19)] == pytest.approx([79, 143, 231], abs=0.6)
    assert (tie.ok_pct, tie.worst.hour, tie.worst.reason_code) == (75, 19, "trip")
    assert [(window.first_hour, window.last_hour) for window in tie.windows] == [(1, 16), (23, 24)]
    assert "23:00 to 16:00" in repr(cosim.screen(riverbend, hours=72))
    assert len(result.to_frame()) == 24
    assert replace(tie.worst, value=170.04).why().endswith("170.04 A, pick-up 170.00")


def test_screen_ties_and_a_run_agree_on_an_hour(riverbend, tmp_path):
    screened_a = cosim.screen(riverbend).ties[0].current_a[2]
    (tie,) = cosim.ties(riverbend, hour=3).ties
    assert max(tie.current_a) == pytest.approx(screened_a, abs=2e-3)
    text = 'duration_s = 3\noperation = [{ close = "tie" }]\n[plant]\nhour = 3\nload_wander_pct = 0'
    summary = cosim.simulate(
        scenario_on(shutil.copy(RIVERBEND, tmp_path / "r.dss"), text), overrides={"feeder": riverbend}
    )
    assert summary.operations[0].start.dangle_deg == pytest.approx(tie.dangle_deg, abs=1e-4)


def test_the_command_writes_its_files_and_the_commands_that_it_prints_work(tmp_path):
    feeder = mini(tmp_path, name="my feeder.dss")
    (tmp_path / "p.csv").write_text("Zeit;kW\n" + "".join(f"14.03.2024 0{h}:00;{kw}\n" for h, kw in enumerate("285")))
    limit = ["--set", "limits.loading_pct=90.0"]
    printed = cli("screen", feeder.name, "--profile", "p.csv", "--out", "out", *limit, cwd=tmp_path).stdout
    rows = list(csv.DictReader((tmp_path / "out" / "screen.csv").open()))
    assert [(row["hour"], row["time"], row["ok"]) for row in rows][1] == ("2", "2024-03-14 01:00", "true")
    assert float(rows[1]["current_a"]) == pytest.approx(max(cosim.ties(feeder).ties[0].current_a), abs=2e-3)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "Heat map" in page and "Duration curve" in page
    cli("report", "out", cwd=tmp_path)
    assert (tmp_path / "out" / "report.html").read_text() == page
    init, run = (shlex.split(line)[1:] for line in printed.splitlines()[-2:])
    assert run[2:] == limit
    cli(*init, cwd=tmp_path)
    assert 'hour = 2\nprofile = "../p.csv"' in (tmp_path / run[1]).read_text()
    cli(*run, "--transport", "inprocess", "--no-report", "--set", "duration_s=12", cwd=tmp_path)
    assert "ever overwritten" in cli("screen", feeder, "--out", "out", cwd=tmp_path, status=2).stderr


def test_an_hour_with_no_solution_is_marked_and_the_rest_go_on(tmp_path):
    profile = saved(tmp_path / "p.csv", [0.01, 1, 0.02])
    done = cli("screen", INPUTS / "overloaded.dss", "--profile", profile, "--json", "--out", tmp_path / "out")
    (tie,) = json.loads(done.stdout)["ties"]
    assert (tie["ok"], tie["limited_by"]) == ([True, False, True], [None, "no solution", None])
    assert tie["current_a"][1] is None and tie["current_a"][2] > tie["current_a"][0]
    assert "no power-flow solution at hour 2" in done.stderr


def test_hours_that_are_fine_only_by_the_allowance_are_named(tmp_path):
    spur = "New Line.spur bus1=sub bus2=s linecode=oh length=0.1 units=km normamps=50"
    feeder = mini(tmp_path, f"{spur}\nNew Load.s bus1=s kv=12.47 kw=1000 pf=1")
    result = cosim.screen(feeder, profile=saved(tmp_path / "p.csv", [0.5, 1.5, 2, 1]))
    assert result.ties[0].ok == [True] * 4
    (warning,) = result.warnings
    assert warning.startswith("for tie at hours 2, 3, a limit is passed with the tie open too")
    reference = OpenDss(feeder)
    reference("set loadmult=2", "solve")
    reference.circuit.SetActiveElement("line.spur")
    current_a = max(reference.circuit.ActiveCktElement.CurrentsMagAng[::2])
    assert warning.endswith(f"at hour 3, line.spur has {current_a:.0f} A against 50 A")


def test_threads_and_dask_give_the_same_result(tmp_path):
    feeder, profile = cosim.read_feeder(FEEDERS / "regulated.dss"), saved(tmp_path / "p.csv", a_year(2500))
    steps = []
    alone = cosim.screen(feeder, profile=profile, workers=1, progress=lambda *step: steps.append(step))
    assert len(steps) > 1 and steps[-1] == (2500, 2500)
    assert cosim.screen(feeder, profile=profile, workers=3) == alone
    assert cosim.screen(feeder, profile=profile, hours=5).ties[0].current_a == alone.ties[0].current_a[:5]
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert cosim.screen(feeder, profile=profile, scheduler=cluster.scheduler_address) == alone


def test_limits_can_be_set(riverbend):
    assert "overload" in cosim.screen(riverbend, overrides={"limits.loading_pct": 33}).ties[0].reason_code
    assert cosim.screen(riverbend, overrides={"limits.max_fault_ka": 4}).ties[0].reason_code[0] == "fault_duty"


@pytest.mark.parametrize("limits", [{}, {"limits.loading_pct": 33}])
def test_a_run_finds_harm_at_the_hours_that_a_screen_does(riverbend, limits, tmp_path):
    text = """duration_s = 10
    operation = [{ close = "tie" }]
    plant = { load_wander_pct = 0 }
    controller = { mode = "none" }
    relay = { max_angle_deg = 20, max_voltage_pu = 0.1 }"""
    scenario = scenario_on(shutil.copy(RIVERBEND, tmp_path / "r.dss"), text)
    (tie,) = cosim.screen(riverbend, overrides=limits).ties
    last_fine = tie.ok.index(False)
    for hour in (last_fine, last_fine + 1):
        summary = cosim.simulate(scenario, overrides={"feeder": riverbend, "plant.hour": hour, **limits})
        assert (summary.ok, summary.operations[0].reason_code) == (tie.ok[hour - 1], tie.reason_code[hour - 1])


def test_an_island_is_screened_with_its_droop():
    feeder = cosim.read_feeder(INPUTS / "gfm-island.dss")
    result = cosim.screen(feeder)
    assert result.ties[0].current_a == pytest.approx([max(cosim.ties(feeder).ties[0].current_a)], abs=2e-3)
    assert any("no load shapes" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"switch": "tye"}, "the nearest is 'tie'"),
        ({"hours": 0}, "from 1 to"),
        ({"hours": 10**9}, "from 1 to"),
        ({"profile": "nowhere.csv"}, "does not exist"),
        ({"overrides": {"relay.dwell_s": 1}}, "keys of"),
        ({"overrides": {"limits.min_voltage_pu": 1.2}}, "must be below max_voltage_pu"),
        ({"overrides": {"limits.loading_pct": "nan"}}, "limits.loading_pct"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
    ],
)
def test_bad_input_writes_nothing(riverbend, options, message, tmp_path):
    with pytest.raises(cosim.InputError, match=message):
        cosim.screen(riverbend, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_shapes_play_on_in_a_run(tmp_path):
    feeder, profile = mini(tmp_path), saved(tmp_path / "p.csv", [0.4, 1.2])
    text = 'duration_s = 9\n[plant]\nhour = 1.499\nprofile = "p.csv"\nload_wander_pct = 0'
    lowest_pu = cosim.run(scenario_on(feeder, text), out=tmp_path / "run", transport="inprocess", report=False).plant[
        "voltage.min_pu"
    ]
    then, later = (min(node.pu for node in cosim.powerflow(feeder, hour=h, profile=profile).nodes) for h in (1, 2))
    assert (lowest_pu[90], lowest_pu[150]) == pytest.approx((then, later), abs=1e-6) and later < then - 0.005
