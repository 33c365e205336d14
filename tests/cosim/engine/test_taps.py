"""Taps and capacitors as controls: the choice, the travel, and the way back to automatic."""

from itertools import product

import numpy as np
import pytest

import cosim
import feeder_draws
from cosim_agents.controller.effort.remedy import LeastEffort
from cosim_agents.controller.law import SolveError
from cosim_plant.errors import NoSolutionError
from support import SHARED, OpenDss, cli_process, keys, needs_public, outcomes, quick
from two_sources import CLOSE, TRANSFER, actions, pair, peak_a, regulator

UNEQUAL = [regulator("west", 125, 30), regulator("east", 119, 30)]
BANK = "New Capacitor.bank bus1=w2 kv=12.47 kvar=900"
TAPS = 'controller = { goal = "limits", taps = true, capacitors = true }\n'
TAP = 0.00625
REGULATORS = ("regcontrol.west", "regcontrol.east")


def plan(folder, operations=TRANSFER, *more):
    return pair(folder, *UNEQUAL, *more, plan=TAPS + operations)


def run(scenario, most_a=70, **settings):
    return quick(scenario, **{"duration_s": 30, "relay__max_closing_current_a": most_a, **settings})


def closing_a(reference, west, east, bank=1):
    reference(f"edit transformer.west wdg=2 tap={west}", f"edit transformer.east wdg=2 tap={east}", "close line.tie 2")
    if "bank" in reference.circuit.Capacitors.AllNames:
        reference(f"edit capacitor.bank states=[{bank}]")
    return peak_a(reference, "line.tie")


def taps_in(reference):
    both = (reference.ask(f"? transformer.{side}.taps") for side in ("west", "east"))
    return np.array([float(taps.split(",")[1]) for taps in both])


@pytest.mark.parametrize("most_a", [45, 60, 80])
def test_the_choice_is_the_least_that_brute_force_in_opendss_finds(most_a, tmp_path):
    """The controller's margins lie between the relay's limit and 70 % of it. A bank counts as two taps."""
    scenario = plan(tmp_path, TRANSFER, BANK)
    record = run(scenario, most_a)["operations"][0]
    reference = OpenDss(scenario.with_suffix(".dss"))
    found = taps_in(reference)
    chosen = np.array([record["taps"][f"transformer.{side}"] for side in ("west", "east")])
    bank = record["capacitor_steps"]["capacitor.bank"]
    assert closing_a(reference, *chosen, bank) == pytest.approx(max(record["current_a"]), abs=0.05)
    effort = round(np.abs(chosen - found).sum() / TAP) + 2 * (1 - bank)
    every = [
        (abs(west) + abs(east) + 2 * (1 - on), closing_a(reference, *(found + TAP * np.array([west, east])), on))
        for west, east, on in product(range(-10, 3), range(-2, 11), (0, 1))
    ]
    least = [min(cost for cost, current_a in every if current_a <= share * most_a) for share in (1, 0.7)]
    assert record["safe"] and 0 < least[0] <= effort <= least[1]
    assert max(record["current_a"]) < 1.1 * min(current_a for cost, current_a in every if cost <= effort)


def test_taps_move_one_at_a_time_at_their_own_pace_and_go_back_to_automatic(tmp_path):
    summary = run(plan(tmp_path))
    assert summary["ok"] and "tap" in actions(summary)
    for name in REGULATORS:
        assert (actions(summary, name)[0], actions(summary, name)[-1]) == ("manual", "auto")
        taps = [step for step in summary["steps"] if step["device"] == name and step["action"] == "tap"]
        assert np.abs(np.diff([step["value"] for step in taps])) == pytest.approx(TAP)
        assert (np.diff([step["t_s"] for step in taps]) >= 0.999).all()
    assert actions(summary)[-3:] == ["open", "auto", "auto"]


def test_a_regulator_in_a_loop_that_stays_closed_stays_on_manual_and_the_run_says_so(tmp_path):
    summary = run(plan(tmp_path, CLOSE))
    assert summary["ok"] and "auto" not in actions(summary)
    assert all(any(name in each and "manual" in each for each in summary["warnings"]) for name in REGULATORS)


@pytest.mark.parametrize(
    ("fault", "outcome"),
    [
        ({"kind": "link_down", "at_s": 4}, "timed_out"),
        ({"kind": "breaker_stuck", "target": "tie"}, "failed"),
        ({"kind": "load_step", "target": "e2", "pct": 900, "at_s": 3}, "refused"),
    ],
)
def test_a_plan_that_fails_gives_the_regulators_back(fault, outcome, tmp_path):
    summary = run(plan(tmp_path), fault=[fault], **{"operation.0.timeout_s": 20})
    assert outcomes(summary) == [outcome, "skipped"]
    assert all(actions(summary, name)[-1] == "auto" for name in REGULATORS)


def test_a_back_out_gives_them_back_too(tmp_path):
    scenario = plan(tmp_path, 'operation = [{ close = "tie", max_current_a = 10 }, { open = "e2" }]')
    summary = run(scenario, fault=[{"kind": "breaker_stuck", "target": "e2"}])
    assert outcomes(summary) == ["backed_out", "failed"] and actions(summary)[-3:] == ["open", "auto", "auto"]


def test_a_bank_with_no_control_is_put_back_as_it_was_found(tmp_path):
    summary = run(plan(tmp_path, TRANSFER, BANK), 85, controller__taps=False)
    assert summary["ok"] and actions(summary) == ["capacitor", "close", "open", "capacitor"]
    assert [step["value"] for step in summary["steps"] if step["action"] == "capacitor"] == [0, 1]


def test_only_the_regulators_that_are_named_move(tmp_path):
    summary = run(plan(tmp_path), controller__taps=["east"])
    assert summary["ok"] and "tap" in actions(summary, "regcontrol.east") and not actions(summary, "regcontrol.west")


def test_a_time_out_too_short_for_the_taps_is_named(tmp_path):
    summary = run(plan(tmp_path), **{"operation.0.timeout_s": 6})
    assert summary["steps"] == [] and "longer timeout_s" in summary["operations"][0]["reason"]


@pytest.mark.parametrize("failure", [SolveError, NoSolutionError])
def test_a_refusal_stands_if_the_solver_fails_on_its_advice(failure, tmp_path, monkeypatch):
    remedy = LeastEffort.remedy

    def fails_on_a_longer_time_out(effort, means):
        if means.travel_s and means.travel_s > 6:
            raise failure("numerical trouble")
        return remedy(effort, means)

    monkeypatch.setattr(LeastEffort, "remedy", fails_on_a_longer_time_out)
    summary = run(plan(tmp_path), **{"operation.0.timeout_s": 6})
    assert outcomes(summary)[0] == "refused" and "longer timeout_s" not in summary["operations"][0]["reason"]


def test_taps_raised_against_the_der_do_no_harm_when_the_close_is_given_up(tmp_path):
    summary = quick(feeder_draws.draw(72).save(tmp_path), duration_s=60)
    assert outcomes(summary)[0] == "timed_out" and "tap" in actions(summary) and not summary["violations"]


def test_the_solver_prints_nothing(tmp_path):
    """On this feeder the HiGHS in SciPy 1.17 prints a line of its own. Through cvxpy 1.6, any prints a banner."""
    scenario = feeder_draws.draw(61).save(tmp_path)
    printed = cli_process("run", scenario, "--no-report", "--transport", "inprocess", cwd=tmp_path, status=3).stdout
    assert "Run folder" in printed and "highs" not in printed.lower()


def test_both_transports_give_the_same_run(tmp_path):
    scenario = plan(tmp_path)
    overrides = keys({"duration_s": 20, "relay__max_closing_current_a": 70, "links__loss": 0.1})
    for transport in ("inprocess", "zmq"):
        assert cosim.run(scenario, out=tmp_path / transport, overrides=overrides, transport=transport, report=False).ok
    for name in ("plant.csv", "pmu.csv", "events.jsonl"):
        assert (tmp_path / "inprocess" / name).read_bytes() == (tmp_path / "zmq" / name).read_bytes()


@needs_public
def test_ieee123_closes_with_no_der_and_opendss_confirms():
    scenario = SHARED / "scenarios" / "ieee123-taps.toml"
    summary = quick(scenario, plant__load_wander_pct=0, duration_s=45)
    record = summary["operations"][0]
    assert summary["ok"] and max(record["current_a"]) < 70 < max(record["uncontrolled_current_a"])
    assert actions(summary).count("manual") == actions(summary).count("auto") > 0
    reference = OpenDss(SHARED / "feeders/opendss/123Bus/IEEE123Switches.dss")
    reference(*(f"edit {name} wdg=2 tap={tap}" for name, tap in record["taps"].items()))
    reference(*(f"edit {name} states=[{on}]" for name, on in record["capacitor_steps"].items()), "close line.sw7 2")
    assert peak_a(reference, "line.sw7") == pytest.approx(max(record["current_a"]), abs=0.1)


@needs_public
def test_with_its_taps_held_the_runaway_plan_is_safe():
    summary = quick(SHARED / "scenarios" / "harm" / "runaway.toml", controller__taps=True, duration_s=90)
    assert summary["ok"] and any("manual" in each for each in summary["warnings"])
