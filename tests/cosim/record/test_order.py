"""The verdict in the terminal, and the switching order as CSV."""

import csv
from dataclasses import replace

import pytest

import cosim
from cosim.record.order import end_state
from cosim.record.steps import Step
from cosim.record.violation import Violation
from cosim.report.run_page import plots_of
from support import DATA, cli, mini, named, scenario_on

BATTERY = "New Storage.bess bus1=b2 kv=12.47 kva=3000 kwrated=3000 kwhrated=4000 %stored=50 %idlingkw=0 kw=300"
TRANSFER = """der = [{ element = "bess" }]
relay = { max_angle_deg = 0.7, max_voltage_pu = 0.02, max_open_current_a = 400 }
operation = [{ close = "tie" }, { open = "b2" }]
duration_s = 14"""


def order_in(folder):
    return list(csv.DictReader((folder / "switching-order.csv").open(encoding="utf-8")))


@pytest.fixture(scope="module")
def transfer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("order")
    scenario = scenario_on(mini(folder, BATTERY), TRANSFER)
    printed = cli("run", scenario, "--out", folder / "run", "--transport=inprocess", "--no-report").stdout
    return cosim.load(folder / "run"), printed


def test_the_order_is_the_summarys_steps_with_what_a_meter_would_show(transfer):
    run, printed = transfer
    order, (close, opening) = order_in(run.folder), run.operations
    assert [(row["device"], row["action"]) for row in order] == [(s.device, s.action) for s in run.result.steps]
    assert [int(row["step"]) for row in order] == list(range(1, len(order) + 1))
    assert not any(row["caution"] for row in order) and "switching-order.csv" in printed
    rows = {row["action"]: row for row in reversed(order)}
    shown_kw = float(rows["dispatch"]["confirm"].split()[2].replace(",", ""))
    last = [event for event in named(run, "dispatch") if event["t_s"] < close.t_s][-1]
    assert shown_kw == pytest.approx(300 + sum(last["kw"]), abs=1)
    assert rows["release"]["confirm"] == "it gives 300 kW and 0 kvar"
    assert f"{max(map(abs, close.true.dangle_deg)):.3f} degrees" in rows["close"]["value"]
    assert float(rows["open"]["value"].split()[2]) == pytest.approx(max(opening.current_a), abs=0.5)


def test_the_report_sets_a_units_whole_output_against_its_rating(transfer):
    run = transfer[0]
    share_pct = plots_of(run)[0].whole("der.b2.a.pct")[1]
    whole_kva = abs(100 + run.plant["der.b2.a.kw"] + 1j * run.plant["der.b2.a.kvar"])
    assert (share_pct[0], share_pct.max()) == pytest.approx((10, whole_kva.max() / 10))


def test_the_headline_says_safe_only_of_a_plan_that_was_done_and_did_no_harm(transfer):
    summary = transfer[0].result
    close, opening = summary.operations
    harm = Violation("overload", "line.a1", 1, 2.0, 9.0, 525.0, 300.0, "A")
    assert summary.headline.startswith("Safe: ") and summary.headline in transfer[1]
    for changes, words in [
        ({"violations": [harm]}, "NOT SAFE: the plan caused 1 violation."),
        ({"operations": [replace(close, safe=False), opening]}, "NOT SAFE: tie closed outside the relay's window."),
        ({"operations": [close, replace(opening, outcome="refused", safe=None)]}, "NOT DONE: b2 did not open."),
        ({"aborted": True}, "NOT JUDGED"),
    ]:
        assert replace(summary, **changes).headline.startswith(words)
    assert replace(harm, peak=300.26).figures == ("300.26 A", "300 A")
    assert "1 would have happened" in replace(summary, violations=[replace(harm, operation=None)]).headline


def test_a_harmful_plan_leads_with_its_violations_and_its_order_says_not_to_follow_it(tmp_path):
    scenario = scenario_on(mini(tmp_path, BATTERY, "Edit Line.a2 normamps=100"), TRANSFER + "\nlimits.loading_pct = 45")
    arguments = ("--set", "controller.checks=false", "--transport=inprocess", "--no-report")
    lines = cli("run", scenario, "--out", tmp_path / "run", *arguments, status=3).stdout.splitlines()
    assert lines[-5].startswith("NOT SAFE") and lines[-4].startswith("  overload: line.a2")
    (violation,) = cosim.load(tmp_path / "run").result.violations
    timeline = [line for line in lines if " s  " in line[:14]]
    assert [float(line.split()[0]) for line in timeline if " violation " in line] == [round(violation.start_s, 3)]
    assert timeline == sorted(timeline, key=lambda line: float(line.split()[0]))
    assert {row["caution"] for row in order_in(tmp_path / "run")} == {f"DO NOT CARRY OUT. {lines[-5]}"}


def test_a_released_folders_verdict_is_about_the_window_alone():
    assert "window alone" in repr(cosim.load(DATA / "format1" / "run")).splitlines()[1]


def test_what_an_order_leaves_changed():
    taken = ["r1 manual", "r2 manual", "d dispatch", "tie close", "x close", "x open", "b open", "d release", "r1 auto"]
    steps = [Step(0.0, *each.split()) for each in taken]
    assert end_state(steps) == ["r2 on manual", "tie closed", "b open"]
