"""Wrong models, bad links and faults."""

import re
from itertools import count, product

import clarabel
import numpy as np
import pytest

import campaign
import cosim
from support import INPUTS, cli, first, logged, mini, named, outcomes, quick, scenario_on, summary_of, worst

AMPLE = {"der__kva": 400}


def fault(kind, target, **more):
    return {"fault": [{"kind": kind, "target": target, **more}]}


def closed_safely(record):
    return (record["outcome"], record["safe"]) == ("closed", True)


@pytest.mark.parametrize("model", ["lindist3flow", "jacobian"])
@pytest.mark.parametrize(("load", "impedance"), list(product((0.75, 1.25), repeat=2)))
def test_feedback_closes_under_a_wrong_model_where_open_loop_does_not(model, load, impedance):
    wrong = {"plant__load_scale": load, "plant__impedance_scale": impedance, "controller__model": model, **AMPLE}
    assert closed_safely(first(**wrong))
    assert first(**wrong, controller__feedback=False)["outcome"] == "timed_out"


@pytest.mark.parametrize(
    "settings",
    [
        *({"links__loss": 0.3, "seed": seed} for seed in (1, 2, 3)),
        {"links__delay_s": 3, "operation__timeout_s": 28},
        {"links__jitter_s": 1.5},
        *(fault("der_stuck", bus) for bus in ("1632", "1675", "2671")),
        fault("der_stuck", "2632", at_s=2, until_s=6),
        fault("load_step", "all", pct=15, at_s=4),
        fault("load_step", "2675", pct=-30, at_s=4),
        fault("pmu_silent", "2671"),
        fault("pmu_frozen", "2680", at_s=2, until_s=8),
        {"pmu__accuracy_pct": 0.02, "pmu__accuracy_deg": 0.03},
        {"plant__rate_hz": 5},
        {"plant__rate_hz": 120, "controller__period_s": 0.2},
    ],
    ids=str,
)
def test_it_still_closes(settings):
    assert closed_safely(first(**AMPLE, **settings))


def test_the_der_let_go_in_an_outage_and_close_after_it(tmp_path):
    run = logged(
        tmp_path,
        **AMPLE,
        **fault("link_down", "controller", at_s=2.5, until_s=20),
        duration_s=35,
        operation__timeout_s=30,
    )
    output_kw = run.plant["der.2671.a.kw"]
    assert len(named(run, "controller_silent")) == 5
    assert output_kw[12 * 30] > 100 and abs(output_kw[19 * 30]) < 1
    assert run.ok and run.operations[0].t_s > 20


def test_it_closes_through_a_tap_change(tmp_path):
    run = logged(
        tmp_path,
        "regulated",
        **fault("load_step", "hill4", pct=40),
        der__kva=900,
        operation__at_s=13,
        operation__max_current_a=200,
    )
    assert run.ok
    assert any(13 < event["t_s"] < run.operations[0].t_s for event in named(run, "tap_change"))
    assert not named(
        logged(tmp_path / "held", "regulated", **fault("load_step", "hill4", pct=40), plant__controls=False),
        "tap_change",
    )


@pytest.mark.parametrize(
    "settings", [{"links__delay_s": 3}, {"plant__impedance_scale": 1.25}, {"links__loss": 0.3}], ids=str
)
def test_no_oscillation(settings, tmp_path):
    plant = logged(tmp_path, **AMPLE, **settings, relay__dwell_s=60, duration_s=45, operation__timeout_s=60).plant
    angle_deg = plant["1680.a.deg"] - plant["2680.a.deg"]
    assert angle_deg.min() > -0.25 * angle_deg[0]
    assert np.abs(angle_deg[30 * 30 :]).max() < 0.01
    assert np.ptp(plant["der.2671.a.kw"][30 * 30 :]) < 4


def test_no_wind_up_after_a_long_time_out_of_reach():
    tie = first(**fault("load_step", "all", pct=40, until_s=40), duration_s=50, operation__timeout_s=60)
    assert closed_safely(tie) and 40 < tie["t_s"] < 40 + first()["t_s"]


@pytest.mark.parametrize("noise", [{}, {"pmu__noise_pct": 0, "pmu__noise_deg": 0}], ids=["noisy", "noiseless"])
@pytest.mark.parametrize(("kind", "words"), [("pmu_silent", "was silent"), ("pmu_frozen", "was frozen")])
def test_bad_measurements_block_the_close_even_from_inside_the_window(kind, words, noise):
    tie = first(**AMPLE, **noise, **fault(kind, "2680", at_s=8), relay__dwell_s=5)
    assert tie["outcome"] == "timed_out" and f"PMU at bus 2680 {words}" in tie["reason"]


def test_coarse_sensors_are_refused_with_the_figures():
    tie = first(pmu__accuracy_deg=0.17)
    assert tie["outcome"] == "refused" and "0.1°" in tie["reason"] and "0.34°" in tie["reason"]
    assert not any(unit["kw"] for unit in tie["der"])


def test_a_stuck_breaker_fails_and_skips_the_rest():
    summary = quick("twin37", **fault("breaker_stuck", "tie731"))
    assert outcomes(summary) == ["failed", "skipped"] and summary["operations"][0]["safe"] is None


def test_a_link_that_never_works():
    tie = first(links__loss=1)
    assert tie["outcome"] == "timed_out" and "link" in tie["reason"]


def test_an_undeclared_offset_spoils_the_close_and_the_run_says_so(tmp_path):
    offset = 'fault=[{ kind = "pmu_offset", target = 2680, deg = 0.5 }]'
    assert (
        "UNSAFELY"
        in cli(
            "run",
            "twin13",
            "--set",
            "der.kva=400",
            "--set",
            offset,
            "--out",
            tmp_path,
            "--no-report",
            "--transport=inprocess",
            status=3,
        ).stdout
    )
    (tie,) = summary_of(tmp_path)["operations"]
    assert (tie["outcome"], tie["safe"], tie["cause"]) == ("closed", False, "pmu_offset")
    assert worst(tie["measured"]["dangle_deg"]) < 0.1 < worst(tie["true"]["dangle_deg"])


def test_a_load_step_spoils_a_close_only_if_it_lands_after_the_last_measurement():
    commanded_s = first(**AMPLE)["t_s"] - 0.08
    late, early = (
        first(**AMPLE, **fault("load_step", "all", pct=10, at_s=commanded_s + shift)) for shift in (0.01, -0.01)
    )
    assert (late["safe"], late["safe_at_command"], late["cause"]) == (False, True, "load_step")
    assert closed_safely(early) and early["t_s"] > late["t_s"] + 1


def test_the_run_ends_while_the_breaker_travels():
    tie = first(duration_s=first()["t_s"] - 0.02)
    assert tie["outcome"] == "timed_out" and "before the contacts" in tie["reason"]
    assert "before its start" in first(operation__at_s=99)["reason"]


@pytest.mark.parametrize("kva", [50, 200])
def test_the_advice_on_kva_is_good(kva):
    tie = first(der__kva=kva)
    best_pu, best_deg, advised_kva = map(
        float, re.search(r"reach is ([\d.]+) pu and ([\d.]+)°.*\(([\d.]+) kVA a phase", tie["reason"]).groups()
    )
    assert (best_pu, best_deg) == pytest.approx(
        (worst(tie["true"]["dv_pu"]), worst(tie["true"]["dangle_deg"])), rel=0.1
    )
    assert closed_safely(first(der__kva=advised_kva)) and advised_kva < 1.25 * 250


def test_a_failed_solve_keeps_the_last_good_dispatch(tmp_path, monkeypatch):
    usual, calls = clarabel.DefaultSettings, count()

    def too_few_iterations_twice():
        settings = usual()
        if next(calls) in (2, 3):
            settings.max_iter = 1
        return settings

    monkeypatch.setattr(clarabel, "DefaultSettings", too_few_iterations_twice)
    run = logged(tmp_path, **AMPLE)
    assert [(event["t_s"], "MaxIterations" in event["reason"]) for event in named(run, "solve_failed")] == [
        (2, True),
        (3, True),
    ]
    assert (np.diff(run.plant["der.2671.a.kw"][40:120]) > 0).all() and run.ok


def test_as_many_faults_as_a_scenario_may_have_each_begin_and_end_once(tmp_path):
    steps = [{"kind": "load_step", "target": "all", "pct": 0.001, "at_s": k / 1000, "until_s": 2} for k in range(1000)]
    run = logged(tmp_path, fault=steps, duration_s=3)
    assert len(named(run, "fault_began")) == len(named(run, "fault_ended")) == 1000


def test_a_step_that_does_not_converge_is_an_error(tmp_path):
    scenario = scenario_on(mini(tmp_path, "BatchEdit Load..* vminpu=0 vlowpu=0"))
    with pytest.raises(cosim.RunError, match="at 2 s, there is no power-flow solution"):
        logged(tmp_path / "run", scenario, **fault("load_step", "all", pct=9000, at_s=2))
    assert len(cosim.load(tmp_path / "run").plant["t_s"]) == 60


def test_a_dead_side_needs_allow_dead(tmp_path):
    (scenario := tmp_path / "dead.toml").write_text(
        f'feeder = "{(INPUTS / "dead-section.dss").as_posix()}"\noperation = [{{ close = "tie" }}]'
    )
    refused, allowed = first(scenario), first(scenario, relay__allow_dead=True)
    assert refused["outcome"] == "refused" and "c1 is dead" in refused["reason"]
    assert closed_safely(allowed) and allowed["true"]["dv_pu"] is None
    assert allowed["current_a"] == pytest.approx([14.6] * 3, abs=0.3)


@pytest.mark.parametrize("batch", range(4))
def test_the_promise_holds_in_random_runs(batch):
    """The campaign's draws, beyond those in the docs. Cases that are plainly feasible must also close."""
    feasible = 0
    for number in range(10_000 + 25 * batch, 10_025 + 25 * batch):
        settings = campaign.draw(number)
        result = campaign.trial(settings)
        assert not campaign.breaks_promise(settings, result), number
        record = result.to_dict()
        assert record["safe"] is not False or record["cause"] in ("load_step", "pmu_offset"), number
        in_reach = settings["der.kva"] == 400 or (
            settings["plant.load_scale"] < 1.03 and settings["plant.load_wander_pct"] <= 0.2
        )
        if (
            in_reach
            and not settings["fault"]
            and settings["pmu.accuracy_pct"] < 0.01
            and settings["pmu.accuracy_deg"] < 0.01
            and settings["operation.max_current_a"] == 1000
        ):
            feasible += 1
            assert closed_safely(record), number
    assert feasible


@pytest.mark.parametrize("load_scale", [1.03, 1.04, 1.05, 1.06, 1.07])
def test_at_the_edge_of_reach_it_closes_safely_or_not_at_all(load_scale):
    ties = [
        first(plant__load_scale=load_scale, seed=seed, pmu__accuracy_pct=0.005 * (seed % 2), duration_s=22)
        for seed in range(1, 5)
    ]
    assert all(closed_safely(tie) or (load_scale > 1.04 and tie["outcome"] == "timed_out") for tie in ties)


@pytest.mark.parametrize("seed", range(1, 5))
def test_noisy_sensors_do_not_hide_a_step_that_lands_just_before_the_command(seed):
    noisy = {**AMPLE, "seed": seed, "pmu__noise_pct": 0.03}
    commanded_s = first(**noisy)["t_s"] - 0.08
    for pct, before_s in product((2.5, 3.5), (0.01, 0.11)):
        assert first(**noisy, **fault("load_step", "all", pct=pct, at_s=commanded_s - before_s))["safe_at_command"]
