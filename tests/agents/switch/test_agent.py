"""The switch agent alone, fed messages by hand."""

import numpy as np
import pytest

from cosim.engine.agents import agent_factories
from cosim_agents.clock import ticks
from cosim_agents.messages import Arm, MoveBreaker, Outcome, PmuFrame
from support import play, study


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
        for step, message in play(agent_factories(twin13, None)["switch"](), inbox, 300)
        if isinstance(message, MoveBreaker | Outcome)
    )


def test_the_switch_waits_a_whole_dwell_and_starts_again_after_an_excursion():
    step, command = switch(lambda _: 0.05)
    assert isinstance(command, MoveBreaker) and 30 <= step < 50
    assert command.measured.dangle_deg == pytest.approx([0, 0, 0.05])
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
    assert (step, outcome.result) == (240, "timed_out") and words in outcome.reason.text


def test_a_gap_that_will_have_left_the_window_by_contact_is_not_commanded():
    commanded_at = switch(lambda _: 0.0)[0]
    _, message = switch(lambda k: (k - 14) * 0.098 / (commanded_at - 14))
    assert isinstance(message, Outcome)
