"""The relay's proof of the closing current, and its margin for correlated noise."""

from dataclasses import replace

import numpy as np
import pytest

from cosim_agents.clock import ticks
from cosim_agents.controller.closing_loop import loop_for
from cosim_agents.messages import PmuFrame
from cosim_agents.switch.relay import Relay
from cosim_agents.switch.window import Window
from cosim_plant.sensors.pmu import Pmus
from support import OpenDss, first, mini, scenario_on, study

WIDE = {"relay__max_angle_deg": 10, "relay__max_voltage_pu": 0.1}
FIELD = {"pmu__accuracy_pct": 0.15, "pmu__accuracy_deg": 0.13, **WIDE}


def closes(plan, true, trials, told_correlation=None, frames=600):
    """In how many of these seeded trials the relay would command, on a steady gap."""
    grid, operation, relay_settings = plan.feeder.grid(), plan.plan[0], plan.scenario.relay
    grid.settle()
    told = plan.sensors if told_correlation is None else replace(plan.sensors, noise_correlation=told_correlation)
    window = Window.of(True, relay_settings, told, 30)
    loop, count = loop_for(grid, operation, window), 0
    for seed in range(trials):
        pmus = Pmus(plan.channels, replace(plan.sensors, accuracy_pct=0, accuracy_deg=0), seed)
        relay = Relay(operation, relay_settings, window, plan.channels, 30)
        relay.set_loop(loop)
        for tick in (ticks(step / 30) for step in range(frames)):
            relay.observe(PmuFrame(tick, pmus.measure(true(seed))[0], None, np.empty(0, complex)))
            if relay.permits(tick):
                count += 1
                break
    return count


def with_angle_gap(plan, angle_deg):
    true = np.ones(len(plan.channels.names), complex)
    true[plan.channels.of(plan.plan[0].switch).side1[0]] = np.exp(1j * np.radians(angle_deg))
    return lambda _: true


NOISY = {"pmu__noise_deg": 0.022, "pmu__noise_correlation": 0.8, "relay__dwell_s": 0, "relay__max_voltage_pu": 0.1}


def test_the_margin_holds_against_correlated_noise_and_would_not_if_that_were_taken_as_white():
    plan = study(**NOISY)
    just_outside = with_angle_gap(plan, 0.1001)
    assert closes(plan, just_outside, 30) == 0
    assert closes(plan, with_angle_gap(plan, 0.0), 10) == 10
    assert closes(plan, just_outside, 30, told_correlation=0) > 0


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        ("twin13", {}),
        ("twin37", {}),  # three wires, so that the gaps are from line to line
        ("regulated", {"pmu__noise_deg": 0.01, "pmu__noise_correlation": 0.7}),
    ],
)
def test_no_declared_error_lets_a_current_past_the_limit(scenario, settings):
    grid = study(scenario).feeder.grid()
    grid.settle()
    exact_a = grid.switching_current_a(study(scenario).plan[0].switch, close=True).max()

    def commands(limit_a, trials):
        plan = study(scenario, **{**FIELD, **settings}, relay__max_closing_current_a=limit_a, relay__dwell_s=0)
        true = np.ones(len(plan.channels.names), complex)
        true[: len(plan.channels.voltages)] = plan.channels.voltages.pu(grid.volts)
        at = plan.channels.of(plan.plan[0].switch)

        def at_a_corner(seed):
            """Each of the 64 seeds puts the errors of the three phases' gaps at another end of their ranges."""
            signs = 2 * (seed >> np.arange(6) & 1).reshape(2, 3) - 1
            measured = true.copy()
            for side, sign in ((at.side1, signs), (at.side2, -signs)):
                measured[side] *= (1 + 0.0015 * sign[0]) * np.exp(1j * np.radians(0.13 * sign[1]))
            return measured

        return closes(plan, at_a_corner, trials, frames=2 * plan.windows.closing.frames + 3)

    assert commands(0.999 * exact_a, 64) == 0
    assert commands(5 * exact_a, 4) == 4


def test_the_der_bring_the_current_inside_and_opendss_agrees(tmp_path):
    scenario = scenario_on(mini(tmp_path))
    settings = {**FIELD, "relay__max_closing_current_a": 45, "plant__load_wander_pct": 0, "duration_s": 14}
    record = first(scenario, **settings, pmu__noise_correlation=0.7, relay__dwell_s=8)  # until the DER are still
    assert record["safe"] and max(record["current_a"]) < 45 < max(record["uncontrolled_current_a"])
    reference = OpenDss(scenario.with_suffix(".dss"))
    reference.apply(record, study(scenario).feeder.network)
    reference("close line.tie 2")
    reference.volts()
    reference.circuit.SetActiveElement("line.tie")
    assert reference.circuit.ActiveCktElement.CurrentsMagAng[:6:2] == pytest.approx(record["current_a"], abs=0.05)


@pytest.mark.parametrize(
    ("settings", "outcome", "code", "words"),
    [
        ({"relay__max_closing_current_a": 60}, "timed_out", "out_of_reach", "closing current on phase"),
        ({"relay__max_closing_current_a": 8}, "refused", "sensors_too_coarse", "of the 8 A allowed"),
        ({"relay__max_closing_current_a": 110}, "closed", None, None),
    ],
)
def test_with_no_der(tmp_path, settings, outcome, code, words):
    record = first(scenario_on(mini(tmp_path), 'operation = [{ close = "tie" }]'), **FIELD, **settings, duration_s=6)
    assert (record["outcome"], record["reason_code"]) == (outcome, code)
    assert not words or words in record["reason"]


def test_a_loop_much_stiffer_than_the_model_is_found_unsafe_unless_that_is_declared(tmp_path):
    scenario = scenario_on(mini(tmp_path), 'operation = [{ close = "tie" }]\nduration_s = 6')
    settings = {**WIDE, "relay__max_closing_current_a": 42, "plant__impedance_scale": 0.6}
    record = first(scenario, **settings)
    assert (record["safe"], record["cause"]) == (False, "loop_impedance") and "closing current" in record["reason"]
    assert first(scenario, **settings, relay__loop_error_pct=42)["outcome"] == "timed_out"
