"""Each agent alone, fed messages by hand."""

import numpy as np
import pytest

from cosim.engine.agents import device_agents, switch_agents
from cosim.engine.host import Host, Turn
from cosim_agents.clock import NEVER, ticks
from cosim_agents.messages import Arm, DerOutput, Dispatch, MoveBreaker, Outcome, PmuFrame, VoltVarOutput
from support import study


def play(agents, inbox_at, steps):
    """What the agents sent, with its step. `inbox_at` gives each step's messages."""
    host = Host(agents)
    return [
        (step, message) for step in range(steps) for message in host.take(Turn(ticks(step / 30), inbox_at(step))).outbox
    ]


def outputs_kva(dispatches, steps):
    sent = play(device_agents(study(vvc=[]), np.empty(0)), lambda step: dispatches.get(step, []), steps)
    return np.array([message.kva[0] for _, message in sent if isinstance(message, DerOutput)])


def order(tick, kva):
    return Dispatch(tick, 0, np.full(3, kva, complex))


def test_der_reach_ninety_percent_in_their_response_time():
    assert outputs_kva({0: [order(0, -100 + 50j)]}, 60)[-1] == pytest.approx(0.9 * (-100 + 50j))


def test_der_keep_to_their_round_limit():
    assert outputs_kva({0: [order(0, 3000 - 4000j)]}, 290)[-1] == pytest.approx(150 - 200j, abs=0.01)


def test_der_ignore_a_dispatch_older_than_the_last():
    assert outputs_kva({0: [order(5, 100)], 1: [order(4, -100)]}, 200)[-1] == pytest.approx(100, abs=0.1)


def test_der_ramp_to_zero_in_silence_and_then_sleep():
    output_kva = outputs_kva({0: [order(0, 250)]}, 1500).real
    assert output_kva[299] == pytest.approx(250, abs=0.01) and output_kva[-1] == 0 and len(output_kva) < 1000
    assert np.abs(np.diff(output_kva[300:])).max() < 250 / 60
    assert Host(device_agents(study(vvc=[]), np.empty(0))).take(Turn(0, [])).next_tick == NEVER


def test_volt_var_follows_its_own_voltage_with_its_lag():
    twin13 = study(der=[], pmu__noise_pct=0)
    frame = PmuFrame(0, np.full(len(twin13.channels.names), 0.975 + 0j), None, np.empty(0, complex))
    _, last = play(device_agents(twin13, np.zeros(12)), lambda _: [frame], 30)[-1]
    assert isinstance(last, VoltVarOutput) and last.kvar == pytest.approx([0.9 * 125] * 12)


def switch(angle_deg, permit=True, noisy=True, **settings):
    """The first command or outcome, given phase c's angle gap at each step."""
    twin13, random = study(**settings), np.random.default_rng(1)
    at = twin13.channels.of(twin13.plan[0].switch)

    def inbox(step):
        phasors = 1 + 1e-9 * noisy * random.standard_normal(len(twin13.channels.names)) + 0j
        phasors[at.side1[2]] *= np.exp(1j * np.radians(angle_deg(step)))
        arm = Arm(step, 1, 0, "tie680", True, ticks(8), permit)
        return [arm] * (step % 30 == 0) + [PmuFrame(ticks(step / 30), phasors, None, np.empty(0, complex))]

    return next(
        (step, message)
        for step, message in play(switch_agents(twin13), inbox, 300)
        if isinstance(message, MoveBreaker | Outcome)
    )


def test_the_switch_waits_a_whole_dwell_and_starts_again_after_an_excursion():
    step, command = switch(lambda _: 0.05)
    assert isinstance(command, MoveBreaker) and 30 <= step < 50
    assert command.measured["dangle_deg"] == pytest.approx([0, 0, 0.05])
    assert switch(lambda k: 1.0 if k == 35 else 0.05)[0] > 35 + 30


@pytest.mark.parametrize(
    ("angle_deg", "options", "words"),
    [
        (lambda _: 0.097, {}, "angle gap on phase c was 0.097°"),  # inside the window, but not by the noise's margin
        (lambda _: 0.05, {"pmu__accuracy_deg": 0.025}, "angle gap on phase c"),
        (lambda k: 0.1 * k, {"relay__max_angle_deg": 90, "relay__max_slip_hz": 0.005}, "slip was 0.00833 Hz"),
        (lambda _: 0.0, {"permit": False}, "no recent permit"),
        (lambda _: 0.0, {"noisy": False}, "frozen"),
    ],
)
def test_the_switch_times_out_and_says_why(angle_deg, options, words):
    step, outcome = switch(angle_deg, **options)
    assert (step, outcome.result) == (240, "timed_out") and words in outcome.reason


def test_a_gap_that_will_have_left_the_window_by_contact_is_not_commanded():
    commanded_at = switch(lambda _: 0.0)[0]
    _, message = switch(lambda k: (k - 14) * 0.098 / (commanded_at - 14))
    assert isinstance(message, Outcome)
