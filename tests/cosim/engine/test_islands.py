"""Whole runs with islands: reconnecting, handing back, leaving, splitting and collapsing."""

import tomllib

import numpy as np
import pytest

import cosim
import island_draws
from support import FEEDERS, INPUTS, cli, first, logged, named, outcomes, quick, scenario_on, worst

CLOSE = [{"close": "pcc", "at_s": 3, "timeout_s": 40}]


@pytest.fixture(scope="module")
def campus(tmp_path_factory):
    return logged(tmp_path_factory.mktemp("campus"), "campus")


def kw(run, bus):
    return sum(run.plant[f"der.{bus}.{phase}.kw"] for phase in "abc")


def inside(record, slip_hz=0.1, voltage_pu=0.03, angle_deg=10):
    true = record["true"]
    return (
        abs(true["slip_hz"]) < slip_hz and worst(true["dv_pu"]) < voltage_pu and worst(true["dangle_deg"]) < angle_deg
    )


def test_the_campus_reconnects_inside_its_window_and_leaves_on_at_most_10_a(campus):
    close, leave = campus.summary["operations"]
    assert campus.ok and inside(close) and max(leave["current_a"]) <= 10
    assert close["start"]["slip_hz"] == pytest.approx(0.24, abs=2e-3)
    for step in (0, -1):
        assert campus.plant["der.labs.hz"][step] == pytest.approx(59.76, abs=2e-3)
        assert kw(campus, "plant")[step] == pytest.approx(2 * kw(campus, "labs")[step], rel=1e-4)


def test_the_grid_takes_the_load_back_smoothly(campus):
    t_s, current_a = campus.plant["t_s"], campus.plant["switch.pcc.a.current_a"]
    tied = (t_s > campus.operations[0].t_s + 0.1) & (t_s < 55)
    assert current_a[tied][0] < 10 and current_a[tied][-1] == pytest.approx(40, abs=1)
    assert np.abs(np.diff(current_a[tied])).max() < 0.5
    assert kw(campus, "plant")[tied][-1] == pytest.approx(0, abs=0.01)


def test_the_angle_turns_at_the_measured_frequency(campus):
    early = slice(0, 90)
    turning_hz = np.diff(np.unwrap(campus.pmu["gate.a.deg"][early], period=360)).mean() * 30 / 360
    error_hz = campus.pmu["gate.hz"][early] - campus.plant["der.plant.hz"][early]
    assert campus.pmu["gate.hz"][early].mean() - 60 == pytest.approx(turning_hz, abs=2e-4)
    assert error_hz.std() == pytest.approx(3e-4, rel=0.3)
    assert campus.pmu["gate.rocof_hz_s"][1:] == pytest.approx(30 * np.diff(campus.pmu["gate.hz"]), abs=1e-5)


def test_the_relay_never_closes_while_the_slip_is_too_high(tmp_path):
    """Only the slip stands in the way: the magnitudes pass, there is no dwell, and the angle sweeps through zero."""
    relay = {"relay__dwell_s": 0, "relay__max_voltage_pu": 0.1}
    run = logged(tmp_path, "campus", controller__mode="none", duration_s=20, **relay)
    gap_deg = (run.plant["street.a.deg"] - run.plant["gate.a.deg"] + 180) % 360 - 180
    assert (np.abs(gap_deg[120:]) < 2).sum() >= 3
    assert outcomes(run.summary) == ["timed_out", "skipped"] and "the slip was 0.24" in run.operations[0].reason


def test_the_relay_commands_early_by_the_advance_angle():
    relay = {"max_slip_hz": 0.3, "max_voltage_pu": 0.1, "max_angle_deg": 20, "dwell_s": 0, "breaker_s": 0.4}
    record = first("campus", controller__mode="none", relay=relay, duration_s=12)
    advance_deg = 360 * 0.24 * 0.4
    assert record["safe"] and inside(record, 0.3, 0.1, 6)
    assert record["true"]["dangle_deg"][0] - record["measured"]["dangle_deg"][0] == pytest.approx(advance_deg, abs=1)


def test_a_tight_slip_limit_is_kept_to():
    record = first("campus", relay__max_slip_hz=0.002, duration_s=30)
    assert record["safe"] and inside(record, slip_hz=0.002)


@pytest.mark.parametrize(
    "settings",
    [
        {"der.0.droop_pct": 5, "der.1.droop_pct": 0.5, "der.volt_droop_pct": 3, "plant.load_scale": 0.4},
        {"der.droop_pct": 4, "plant.load_scale": 1.5, "plant.impedance_scale": 1.25},
        {"links.delay_s": 2, "links.jitter_s": 0.5, "links.loss": 0.3, "plant.load_scale": 1.2},
    ],
)
def test_other_droops_loads_and_links(settings):
    summary = quick("campus", duration_s=50, **{"operation.1.at_s": 35}, **settings)
    close, leave = summary["operations"]
    assert summary["ok"] and inside(close) and max(leave["current_a"]) <= 10


def test_units_at_their_ratings_still_hold_the_frequency_and_share_it(tmp_path):
    run = logged(tmp_path, "campus", plant__load_scale=2.3, operation=CLOSE, duration_s=25)
    record = run.operations[0]
    assert record.reason_code == "out_of_reach" and "setpoints are at their ratings" in record.reason
    assert abs(record.true.slip_hz) < 0.005 and worst(record.true.dangle_deg) < 5
    assert kw(run, "plant")[-1] == pytest.approx(2 * kw(run, "labs")[-1], rel=0.02)


def test_an_island_splits_in_two_and_each_half_reconnects(tmp_path):
    plan = [{"open": "plant"}, {"close": "pcc", "at_s": 12}, {"close": "plant", "at_s": 30}]
    droops = {"der.0.droop_pct": 3, "der.1.kva": 500}
    run = logged(tmp_path, "campus", operation=plan, duration_s=55, **droops)
    assert run.ok and all(map(inside, run.summary["operations"][1:]))
    apart = 29 * 30  # the labs are back on the grid, and the plant carries its own 300 kW
    assert run.plant["der.plant.hz"][apart] == pytest.approx(60 * (1 - 0.03 * 300 / 1500), abs=2e-3)
    assert run.plant["der.labs.hz"][apart] == 60
    assert (run.plant["der.plant.hz"][-1], run.plant["der.labs.hz"][-1]) == (60, 60)


def test_a_load_step_past_the_ratings_collapses_the_island_and_the_run_goes_on(tmp_path):
    step = [{"kind": "load_step", "target": "labs", "pct": 300, "at_s": 2}]
    run = logged(tmp_path, "campus", fault=step, duration_s=6)
    (collapse,) = named(run, "collapsed")
    assert collapse["t_s"] == 2 and collapse["units"] == ["der.plant", "der.labs"]
    assert run.plant["gate.a.pu"][-1] == run.plant["der.labs.hz"][-1] == 0 and run.plant["street.a.pu"][-1] > 0.99
    assert run.operations[0].reason_code == "dead_side" and not run.summary["aborted"]


@pytest.mark.parametrize(("kw_rated", "collapses"), [(400, 1), (2000, 0)])
def test_a_battery_carries_no_more_than_its_kw(kw_rated, collapses, tmp_path):
    feeder = tmp_path / "battery.dss"
    feeder.write_text(f'Redirect "{INPUTS / "gfm-island.dss"}"\nEdit Storage.battery kwrated={kw_rated} kva=2000\n')
    scenario = scenario_on(feeder, 'operation = [{ close = "tie" }]')
    step = [{"kind": "load_step", "target": "c2", "pct": 100, "at_s": 0.5}]
    assert len(named(logged(tmp_path / "run", scenario, fault=step, duration_s=1), "collapsed")) == collapses


def test_both_transports_write_the_same_bytes(tmp_path):
    settings = {"duration_s": 22, "operation.1.at_s": 16, "links.loss": 0.1}
    here, there = (
        cosim.run("campus", out=tmp_path / each, overrides=settings, transport=each, report=False)
        for each in ("inprocess", "zmq")
    )
    assert outcomes(there.summary) == ["closed", "opened"]
    for name in ("events.jsonl", "pmu.csv", "plant.csv"):
        assert (here.folder / name).read_bytes() == (there.folder / name).read_bytes()


def test_the_report_has_frequency_and_a_synchroscope(campus):
    page = cosim.write_report(campus.folder).read_text(encoding="utf-8")
    assert "Frequency and slip" in page and page.count("Synchroscope:") == 1


def test_a_sweep_varies_the_droop(tmp_path):
    settings = {"operation": CLOSE, "duration_s": 20}
    rows = cosim.sweep(
        "campus", seeds=1, vary={"der.droop_pct": [1, 3]}, overrides=settings, out=tmp_path, workers=1, report=False
    )
    assert [row["outcome"] for row in rows] == ["closed", "closed"]
    assert [row["start_slip_hz"] for row in rows] == pytest.approx([0.24, 0.72], abs=5e-3)
    assert all(abs(row["slip_hz"]) < 0.1 for row in rows)


@pytest.mark.parametrize(("key", "value"), [("droop_pct", 0), ("droop_pct", -1), ("volt_droop_pct", 0)])
def test_a_droop_must_be_above_zero(key, value):
    assert f"der.1.{key}" in cli("run", "campus", "--set", f"der.1.{key}={value}", status=2).stderr


@pytest.mark.parametrize(("kva", "window"), [(500, (0.3, 0.1, 20)), (1500, (0.2, 0.05, 15)), (1501, (0.1, 0.03, 10))])
def test_init_takes_the_standards_window_for_the_islands_size(kva, window, tmp_path):
    feeder = tmp_path / "battery.dss"
    feeder.write_text(f'Redirect "{INPUTS / "gfm-island.dss"}"\nEdit Storage.battery kwrated={kva} kva={kva}\n')
    result = cosim.init(feeder, out=tmp_path / "island.toml")
    written = tomllib.loads(result.path.read_text())
    assert tuple(written["relay"][key] for key in ("max_slip_hz", "max_voltage_pu", "max_angle_deg")) == window
    assert [der["element"] for der in written["der"]] == ["storage.battery"]
    assert result.trial.safe and first(result.path, duration_s=20)["t_s"] == result.trial.t_s


def test_init_adds_forming_units(tmp_path):
    def init(*units, status=0):
        options = [word for unit in units for word in ("--forming", unit)]
        return cli("init", FEEDERS / "campus.dss", "--out", tmp_path / "campus.toml", *options, status=status)

    assert "would collapse at once" in init("plant=100", status=2).stderr
    assert "joins no island" in init("street=500", status=2).stderr
    assert "BUS=KVA" in init("plant", status=2).stderr
    assert "closed safely" in init("plant=500", "Labs=250").stdout
    assert "this island has 2,250 kVA" in (tmp_path / "campus.toml").read_text()


def test_the_campaigns_islands_are_never_commanded_outside_their_windows():
    """Draws beyond those in the docs."""
    records = [
        each for number in range(5001, 5009) for each in island_draws.trial(island_draws.draw(number)).operations
    ]
    assert sum(each.done for each in records) >= 8
    assert all(each.safe_at_command is not False for each in records)


def test_a_trip_makes_an_island_and_a_reclose_out_of_phase_is_judged(tmp_path):
    feeder = tmp_path / "tied.dss"
    relay = "monitoredobj=line.pcc phasetrip=58 groundtrip=900 delay=0.5 shots=2 recloseintervals=[1.3]"
    feeder.write_text(f'Redirect "{FEEDERS / "campus.dss"}"\nClose Line.pcc 2\nNew Relay.r {relay}\nSolve\n')
    step = [{"kind": "load_step", "target": "labs", "pct": 80, "at_s": 1}]
    run = logged(tmp_path / "run", "campus", feeder=feeder, operation=[], fault=step, duration_s=5)
    assert [event["t_s"] for event in named(run, "tripped")] == pytest.approx([1.5, 3.3], abs=0.04)
    hz = run.plant["der.plant.hz"]
    assert (hz[30], hz[90]) == (60, 60)
    assert hz[[60, -1]] == pytest.approx(60 * (1 - 0.01 * (900 + 0.8 * 600) / 2250), abs=3e-3)
    harm = {(each["kind"], each["element"]): each for each in run.summary["violations"]}
    assert harm["overload", "line.pcc"]["peak"] > 1000 and "outage" not in {kind for kind, _ in harm}


def test_an_island_at_50_hz(tmp_path):
    feeder = tmp_path / "fifty.dss"
    feeder.write_text((FEEDERS / "campus.dss").read_text().replace("Clear", "Clear\nSet DefaultBaseFrequency=50"))
    record = first("campus", feeder=feeder, operation=CLOSE, duration_s=20)
    assert record["safe"] and record["start"]["slip_hz"] == pytest.approx(0.2, abs=2e-3)


def test_leaving_the_grid_is_refused_if_the_island_could_not_carry_itself(tmp_path):
    """The second DER could null the breaker's current, but only until it is released."""
    feeder = tmp_path / "tied.dss"
    feeder.write_text(f'Redirect "{FEEDERS / "campus.dss"}"\nClose Line.pcc 2\nSolve\n')
    ders = [{"bus": "plant", "kva": 200, "forming": True}, {"bus": "labs", "kva": 300}]
    summary = quick("campus", feeder=feeder, der=ders, operation=[{"open": "pcc"}], duration_s=10)
    (record,) = summary["operations"]
    assert (record["outcome"], record["reason_code"]) == ("refused", "would_isolate")
    assert "600 kVA of der.plant" in record["reason"] and not summary["violations"]


def test_an_island_that_a_trip_has_made_is_steered_onto_another_tie(tmp_path):
    feeder = tmp_path / "tied.dss"
    lines = [
        f'Redirect "{FEEDERS / "campus.dss"}"',
        "Close Line.pcc 2",
        "New Relay.r monitoredobj=line.pcc phasetrip=58 groundtrip=900 delay=0.5 shots=1",
        "New Line.standby bus1=sub bus2=labs linecode=cable length=2 units=km",
        "Open Line.standby 2",
    ]
    feeder.write_text("\n".join(lines))
    settings = {
        "feeder": feeder,
        "fault": [{"kind": "load_step", "target": "labs", "pct": 80, "at_s": 1, "until_s": 2}],
        "operation": [{"close": "standby", "at_s": 4}],
        "duration_s": 20,
    }
    run = cosim.run("campus", out=tmp_path / "run", overrides=settings, transport="zmq", report=False)
    (close,) = run.summary["operations"]
    assert run.ok and inside(close) and close["start"]["slip_hz"] == pytest.approx(0.24, abs=5e-3)


def battery_at(bus, kva, kwh):
    return {"bus": bus, "kva": kva, "forming": True, "kind": "storage", "kwh": kwh}


def test_forming_batteries_stop_in_turn_as_they_empty(tmp_path):
    ders = [battery_at("plant", 500, 0.5), battery_at("labs", 500, 1.0)]
    run = logged(tmp_path, "campus", der=ders, operation=[], duration_s=8)
    assert [kw(run, bus).sum() / 30 / 3600 for bus in ("plant", "labs")] == pytest.approx([0.5, 1.0], abs=0.01)
    (collapse,) = named(run, "collapsed")
    assert collapse["units"] == ["der.labs"] and collapse["t_s"] == pytest.approx(3600 * 1.5 / 900, abs=0.15)
    assert kw(run, "labs")[150] == pytest.approx(900, rel=0.02) and run.plant["labs.a.pu"][-1] == 0
    assert {each["kind"] for each in run.summary["violations"]} == {"outage"}


@pytest.mark.parametrize(("kwh", "outcome"), [(3, "refused"), (30, "opened")])
def test_leaving_the_grid_needs_the_energy_to_stay_off_it(kwh, outcome, tmp_path):
    feeder = tmp_path / "tied.dss"
    feeder.write_text(f'Redirect "{FEEDERS / "campus.dss"}"\nClose Line.pcc 2\nSolve\n')
    summary = quick(
        "campus", feeder=feeder, der=[battery_at("plant", 700, kwh)], operation=[{"open": "pcc"}], duration_s=20
    )
    assert outcomes(summary) == [outcome] and not summary["violations"]
    assert outcome == "opened" or "would empty in 12 s" in summary["operations"][0]["reason"]
