"""`goal = "limits"`: enough, and no more."""

import pytest

from support import SCENARIOS, OpenDss, outcomes, quick, study
from two_sources import CLOSE, actions, apart, pair, peak_a

LEAST = 'controller.goal = "limits"\n'


def with_der(folder, *lines, kva=1000, kind=""):
    return pair(folder, *lines, plan=f'{LEAST}der = [{{ bus = "e2", kva = {kva}{kind} }}]\n{CLOSE}')


def totals(record):
    return sum(unit["kw"] for unit in record["der"]), sum(unit["kvar"] for unit in record["der"])


def test_if_no_effort_is_needed_it_uses_none(tmp_path):
    summary = quick(with_der(tmp_path, apart(2)))
    assert summary["ok"] and actions(summary) == ["close"] and totals(summary["operations"][0]) == (0, 0)


def test_it_brings_the_closing_current_just_inside_the_limit_and_opendss_agrees(tmp_path):
    scenario = with_der(tmp_path, apart(3))
    record = quick(scenario, relay__max_closing_current_a=90)["operations"][0]
    assert record["safe"] and max(record["uncontrolled_current_a"]) > 105 and 70 < max(record["current_a"]) < 90
    reference = OpenDss(scenario.with_suffix(".dss"))
    reference.apply(record, study(scenario).feeder.network)
    reference("close line.tie 2")
    assert peak_a(reference, "line.tie") == pytest.approx(max(record["current_a"]), abs=0.05)


def test_it_prefers_vars_to_energy(tmp_path):
    scenario = with_der(tmp_path, "Edit Vsource.east pu=0.96")
    record = quick(scenario, relay__max_closing_current_a=110)["operations"][0]
    kw, kvar = totals(record)
    assert record["safe"] and kvar > 500 and abs(kw) < 1


def test_it_prefers_energy_to_curtailment(tmp_path):
    der = [
        {"bus": "e2", "kva": 1000, "kind": "storage", "kwh": 500},
        {"bus": "w2", "kva": 300, "kind": "solar", "kw": 300},
    ]
    record = quick(with_der(tmp_path, apart(3)), der=der, relay__max_closing_current_a=100)["operations"][0]
    battery_kw, solar_kw = (sum(unit["kw"] for unit in record["der"] if unit["bus"] == bus) for bus in ("e2", "w2"))
    assert record["safe"] and battery_kw > 300 and solar_kw == pytest.approx(0, abs=1)


def test_if_none_suffices_it_moves_nothing_and_says_by_how_much(tmp_path):
    summary = quick(with_der(tmp_path, apart(3), kva=50), relay__max_closing_current_a=60)
    record = summary["operations"][0]
    assert (record["outcome"], record["reason_code"], summary["steps"]) == ("refused", "out_of_reach", [])
    assert "closing current" in record["reason"] and "60 A" in record["reason"]


def test_without_the_checks_it_does_what_it_can_and_goes_ahead(tmp_path):
    summary = quick(with_der(tmp_path, apart(6), "Edit Line.w1 normamps=200", kva=50), controller__checks=False)
    assert actions(summary) == ["dispatch", "close", "release"] and summary["violations"][0]["element"] == "line.w1"


def test_riverbend_with_a_small_battery_is_refused(tmp_path):
    feeder = tmp_path / "small.dss"
    feeder.write_text(f'Redirect "{SCENARIOS}/feeders/riverbend.dss"\nEdit Storage.battery kva=300 kwrated=300\nSolve')
    summary = quick("riverbend", feeder=feeder)
    assert outcomes(summary) == ["refused", "skipped"] and summary["steps"] == []
    assert summary["operations"][0]["reason_code"] == "trip" and "170 A" in summary["operations"][0]["reason"]


def test_a_match_that_would_overload_a_line_gives_way_to_the_least_effort(tmp_path):
    spur = ["New Line.spur bus1=e2 bus2=site linecode=oh length=0.1 units=km normamps=40"]
    summary = quick(pair(tmp_path, apart(3), *spur, plan=f'der = [{{ bus = "site", kva = 2000 }}]\n{CLOSE}'))
    assert summary["ok"] and any("least effort" in each and "line.spur" in each for each in summary["warnings"])
