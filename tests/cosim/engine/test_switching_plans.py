"""What follows a close, load transfers, and the order of operations."""

import re

import pytest

from support import (
    FEEDERS,
    SHARED,
    confirmed_by_opendss,
    first,
    logged,
    named,
    needs_public,
    outcomes,
    quick,
    study,
    worst,
)

STUCK = [{"kind": "breaker_stuck", "target": "2709_2731"}]
TIGHT = {"operation.0.max_current_a": 5}


def rated(tmp_path, twin, *edits):
    (feeder := tmp_path / "rated.dss").write_text("\n".join([f'Redirect "{FEEDERS / twin}.dss"', *edits]))
    return feeder


@pytest.mark.parametrize(("load", "impedance"), [(1, 1), (1.2, 1), (0.8, 1), (1, 0.75), (1, 1.25)])
def test_max_current_is_judged_by_the_true_loop_not_the_models(load, impedance, tmp_path):
    plant = {"der__kva": 400, "plant__load_scale": load, "plant__impedance_scale": impedance}
    series = logged(tmp_path, **plant).plant
    released_a = max(series[f"switch.tie680.{phase}.current_a"][-1] for phase in "abc")
    refused = first(**plant, operation__max_current_a=0.94 * released_a)
    assert refused["outcome"] == "refused" and "max_current_a" in refused["reason"]
    assert float(re.search(r"carry ([\d.]+) A", refused["reason"])[1]) == pytest.approx(released_a, rel=0.05)
    assert first(**plant, operation__max_current_a=1.06 * released_a)["outcome"] == "closed"


def test_a_line_pushed_past_its_rating_refuses_the_close(tmp_path):
    tie = first(feeder=rated(tmp_path, "twin13", "Edit Line.1671_1680 normamps=60"))
    assert tie["outcome"] == "refused" and "line.1671_1680" in tie["reason"] and "60 A" in tie["reason"]


def test_a_line_that_was_overloaded_and_is_relieved_does_not(tmp_path):
    assert first(feeder=rated(tmp_path, "twin13", "Edit Line.2650_2632 normamps=200"))["outcome"] == "closed"


def test_a_default_rating_only_warns_and_the_same_figure_given_refuses(tmp_path):
    summary = quick("twin37")
    assert summary["ok"] and any(
        "line.source_1799" in warning and "default" in warning for warning in summary["warnings"]
    )
    given = quick("twin37", feeder=rated(tmp_path, "twin37", "Edit Line.source_1799 normamps=400"))
    assert "refused" in outcomes(given) and not given["violations"]


def test_an_overload_that_the_model_missed_is_reported(tmp_path):
    step = [{"kind": "load_step", "target": "2671", "pct": 60, "at_s": 15}]
    summary = quick(feeder=rated(tmp_path, "twin13", "Edit Line.tie680 normamps=110"), fault=step)
    assert any("line.tie680 carries" in warning for warning in summary["warnings"])


def test_a_released_state_outside_the_band_warns():
    assert any("outside the voltage band" in warning for warning in quick(controller__min_voltage_pu=0.965)["warnings"])
    assert not any("band" in warning for warning in quick()["warnings"])


def test_load_transfer(tmp_path):
    run = logged(tmp_path, "twin37-transfer", plant__load_wander_pct=0)
    opened = run.operations[1]
    assert run.ok and worst(opened.current_a) < 5 < worst(opened.uncontrolled_current_a)
    assert run.plant["2731.b.pu"].min() > 0.95 and run.plant["switch.2709_2731.closed"][-1] == 0


@needs_public
def test_ieee123_transfer():
    summary = quick(SHARED / "scenarios" / "ieee123-transfer.toml")
    assert outcomes(summary) == ["closed", "opened"] and summary["ok"]
    assert worst(summary["operations"][1]["current_a"]) < 10


def test_a_following_open_excuses_a_loop_current_while_the_der_hold(tmp_path):
    assert outcomes(quick("twin37-transfer", operation=[{"close": "tie731", "max_current_a": 5}])) == ["refused"]
    run = logged(tmp_path, "twin37-transfer", **TIGHT, **{"operation.1.at_s": 18})
    assert run.ok and named(run, "releasing")[0]["t_s"] > run.operations[1].t_s
    assert run.plant["switch.tie731.c.current_a"][: 18 * 30].max() < 5


def test_an_open_that_leaves_the_loop_is_no_excuse():
    plan = [{"close": "tie725"}, {"close": "tie731", "max_current_a": 2}, {"open": "2709_2731"}]
    assert outcomes(quick("twin37", operation=plan))[1] == "closed"
    plan[1:] = [{"close": "tie731", "max_current_a": 2}, {"open": "tie725"}]
    assert outcomes(quick("twin37", operation=plan)) == ["closed", "refused", "skipped"]


@pytest.mark.parametrize(
    ("trouble", "outcome"), [({"fault": STUCK}, "failed"), ({"operation.1.timeout_s": 1.5}, "timed_out")]
)
def test_if_that_open_fails_the_tie_is_reopened_before_the_der_let_go(trouble, outcome, tmp_path):
    run = logged(tmp_path, "twin37-transfer", **TIGHT, **trouble)
    assert outcomes(run.summary) == ["backed_out", outcome] and not run.ok
    back_out = run.summary["operations"][0]["back_out"]
    assert back_out["safe"] and worst(back_out["current_a"]) < 5 and back_out["t_s"] < named(run, "releasing")[0]["t_s"]
    assert run.plant["switch.tie731.closed"][-1] == 0


def test_a_close_that_was_fine_by_itself_stays():
    assert outcomes(quick("twin37-transfer", fault=STUCK)) == ["closed", "failed"]


def test_the_der_hold_if_the_tie_cannot_be_reopened(tmp_path):
    run = logged(
        tmp_path,
        "twin37-transfer",
        **TIGHT,
        fault=[*STUCK, {"kind": "breaker_stuck", "target": "tie731", "at_s": 7}],
        duration_s=40,
    )
    assert outcomes(run.summary) == ["closed", "failed"] and not named(run, "releasing")
    assert "could not be" in run.operations[0].reason and run.plant["switch.tie731.c.current_a"][-1] < 5


def test_the_best_order_works_where_the_given_one_would_cut_load_off():
    plan = [{"open": "2709_2731"}, {"close": "tie731"}]
    given, best = (
        quick("twin37-transfer", operation=plan),
        quick("twin37-transfer", operation=plan, controller__order="best"),
    )
    assert outcomes(given) == ["refused", "skipped"] and "load.2731b" in given["operations"][0]["reason"]
    assert outcomes(best) == ["closed", "opened"]


def test_the_best_order_works_where_the_given_one_needs_too_much_der():
    plan = {
        "operation": [{"close": "tie725"}, {"close": "tie731"}],
        "der": [{"bus": bus, "kva": 200} for bus in (1724, 2724)],
        "duration_s": 30,
    }
    assert outcomes(quick("twin37", **plan)) == ["closed", "timed_out"]
    assert quick("twin37", **plan, controller__order="best")["ok"]


@needs_public
@pytest.mark.parametrize("name", ["ieee123", "ieee9500"])
def test_public_scenarios_close_and_opendss_confirms(name):
    scenario = SHARED / "scenarios" / f"{name}.toml"
    assert quick(scenario)["ok"]
    confirmed_by_opendss(first(scenario, plant__load_wander_pct=0), study(scenario))


@needs_public
def test_the_prediction_lets_the_regulators_react(tmp_path):
    scenario = SHARED / "scenarios" / "ieee123.toml"
    current_a = logged(tmp_path, scenario, duration_s=60).plant["switch.sw7.a.current_a"]
    assert current_a[15 * 30] < 125 < current_a[-1]
    reason = first(scenario, operation__max_current_a=125)["reason"]
    assert float(re.search(r"carry ([\d.]+) A", reason)[1]) == pytest.approx(current_a[-1], rel=0.02)
    assert first(scenario, operation__max_current_a=125, plant__controls=False)["outcome"] == "closed"


def test_an_open_after_the_runs_end_is_no_excuse():
    assert outcomes(quick("twin37-transfer", **TIGHT, **{"operation.1.at_s": 99})) == ["refused", "skipped"]


def test_the_plant_warns_if_a_lost_link_lets_the_loop_current_return():
    summary = quick("twin37-transfer", **TIGHT, **{"operation.1.at_s": 25}, fault=[{"kind": "link_down", "at_s": 7}])
    assert not summary["ok"] and any("line.tie731 carries" in warning for warning in summary["warnings"])
