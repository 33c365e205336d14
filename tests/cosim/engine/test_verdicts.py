"""Each kind of harm: the controller refuses it, and without its checks the plant reports it."""

import re

import pytest

from support import SHARED, OpenDss, needs_public, outcomes, quick
from two_sources import CLOSE, TRANSFER, actions, apart, pair, peak_a, regulator

UNCHECKED = {"controller__checks": False}
LATE = 'operation = [{ close = "tie" }, { open = "e2", at_s = 10 }]'
RECLOSER = "New Recloser.r monitoredobj=line.w2 phasefast=inverse phasedelayed=inverse phasetrip=150 groundtrip=1e4"
HARMS = {
    "a loop past a rating": ([apart(6), "Edit Line.w1 normamps=200"], CLOSE, "overload", "line.w1"),
    "an open that comes late": ([apart(6), "Edit Line.w1 normamps=200"], LATE, "overload", "line.w1"),
    "a small transformer": (["Edit Transformer.west kvas=[2000 2000]"], TRANSFER, "overload", "transformer.west"),
    "a sag": (["Edit Line.w1 length=15"], TRANSFER, "voltage", "e2.a"),
    "a pick-up": ([apart(6), RECLOSER], CLOSE, "trip", "recloser.r"),
    "a fault level": ([], f"limits.max_fault_ka = 5\n{CLOSE}", "fault_duty", "line.tie"),
    "an open that isolates": ([], 'operation = [{ open = "e2" }]', "outage", "load.e2"),
}


def caused(summary):
    return {(each["kind"], each["element"]): each for each in summary["violations"] if each["operation"] is not None}


@pytest.mark.parametrize("name", HARMS)
def test_harm_is_refused_by_name_and_is_reported_if_done(name, tmp_path):
    lines, plan, kind, element = HARMS[name]
    scenario = pair(tmp_path, *lines, plan=plan)
    refused, done = quick(scenario), quick(scenario, **UNCHECKED)
    first = refused["operations"][0]
    assert (first["outcome"], refused["steps"], refused["violations"]) == ("refused", [], [])
    assert first["reason_code"] == ("would_isolate" if kind == "outage" else kind) and element in first["reason"]
    violation = caused(done)[kind, element]
    blamed = done["operations"][violation["operation"]]
    assert not done["ok"] and blamed["in_window"] and blamed["safe"] is False
    if kind not in ("outage", "trip"):
        predicted = re.search(r"(?:carry|be at|level of) ([\d,.]+\d)", first["reason"])[1]
        assert float(predicted.replace(",", "")) == pytest.approx(violation["peak"], rel=0.01)


def test_an_overloads_peak_is_opendss(tmp_path):
    scenario = pair(tmp_path, apart(6), "Edit Line.w1 normamps=200")
    (reference := OpenDss(scenario.with_suffix(".dss")))("close line.tie 2")
    violation = caused(quick(scenario, **UNCHECKED))["overload", "line.w1"]
    assert violation["peak"] == pytest.approx(peak_a(reference, "line.w1"), abs=0.05)
    assert (violation["limit"], violation["unit"]) == (200, "A")


def test_the_grace_is_counted_on_only_if_an_open_follows_at_once(tmp_path):
    scenario = pair(tmp_path, apart(6), "Edit Line.w1 normamps=200", plan=TRANSFER)
    summary = quick(scenario)
    closed, opened = summary["operations"]
    assert summary["ok"] and closed["current_a"][1] > 150 and opened["t_s"] - closed["t_s"] < 2
    assert outcomes(quick(scenario, limits__grace_s=0.5)) == ["refused", "skipped"]


def test_a_pick_up_has_no_grace(tmp_path):
    assert quick(pair(tmp_path, apart(6), RECLOSER, plan=TRANSFER))["operations"][0]["reason_code"] == "trip"


def test_regulators_that_would_fight_are_refused_and_do_run_away(tmp_path):
    lines = [regulator("west", 126), regulator("east", 116), "Edit Line.w1 length=0.1", "Edit Line.e1 length=0.1"]
    lines += ["Edit Line.w2 length=0.1", "Edit Line.e2 length=0.1", "BatchEdit Line..* normamps=2000"]
    scenario = pair(tmp_path, *lines)
    assert quick(scenario)["operations"][0]["reason_code"] == "runaway"
    assert "runaway" in {kind for kind, _ in caused(quick(scenario, **UNCHECKED, duration_s=40))}


def test_what_was_wrong_already_may_go_a_little_further_and_no_more(tmp_path):
    assert quick(pair(tmp_path, "Edit Line.e1 normamps=50"))["ok"]  # the close relieves it
    assert outcomes(quick(pair(tmp_path, "Edit Line.w1 normamps=50"))) == ["refused"]


def test_harm_that_would_have_come_anyway_is_no_ones_fault(tmp_path):
    spur = ["New Line.spur bus1=w0 bus2=far linecode=oh normamps=30", "New Load.far bus1=far kv=12.47 kw=500 pf=1"]
    summary = quick(pair(tmp_path, *spur), fault=[{"kind": "load_step", "target": "far", "pct": 60, "at_s": 6}])
    assert summary["ok"] and [(each["element"], each["operation"]) for each in summary["violations"]] == [
        ("line.spur", None)
    ]


def test_load_that_the_model_lacks_is_seen_in_the_gap(tmp_path):
    scenario = pair(tmp_path, "New Load.big bus1=e0 kv=12.47 kw=5000 kvar=1500", "Edit Line.tie normamps=100")
    assert quick(scenario)["ok"]
    assert not quick(scenario, plant__load_scale=1.4, **UNCHECKED)["ok"]
    assert actions(quick(scenario, plant__load_scale=1.4)) == []


@needs_public
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("bypass", "overload"),
        ("late-open", "overload"),
        ("runaway", "runaway"),
        ("sag", "voltage"),
        ("small-transformer", "overload"),
        ("trip", "trip"),
    ],
)
def test_the_public_plans_that_do_harm(name, kind):
    scenario = SHARED / "scenarios" / "harm" / f"{name}.toml"
    refused = quick(scenario, duration_s=70 if name == "late-open" else 12)
    assert refused["operations"][0]["reason_code"] == kind and not refused["violations"]
    assert not {"close", "open"} & set(actions(refused))
    assert kind in {each for each, _ in caused(quick(scenario, **UNCHECKED))}


def test_a_loop_is_checked_for_the_loads_that_the_shapes_will_give_while_it_is_closed():
    """Riverbend's recloser is under its pick-up at hour 16, and past it at hour 17, which begins 18 s into the run."""
    hour = {"plant__hour": 16.495, "der": [], "operation": [{"close": "tie"}]}
    refused = quick("riverbend", **hour)["operations"][0]
    assert refused["reason_code"] == "trip" and "s into the run" in refused["reason"]
    assert ("trip", "recloser.nrecloser") in caused(quick("riverbend", **hour, **UNCHECKED))
    assert quick("riverbend", **hour, duration_s=15)["ok"]
    hour["operation"].append({"open": "section", "at_s": 8})
    assert quick("riverbend", **hour)["ok"]
    hour["operation"] = [{"close": "tie", "at_s": 20}]
    assert quick("riverbend", **hour)["operations"][0]["reason"].startswith("recloser.nrecloser would see")
