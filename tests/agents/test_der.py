"""The DER alone, fed messages by hand."""

import numpy as np
import pytest

from cosim.engine.agents import agent_factories
from cosim.engine.host import Host, Turn
from cosim_agents.clock import NEVER
from cosim_agents.messages import DerOutput, Dispatch
from support import play, study


def outputs_kva(dispatches, steps):
    sent = play(agent_factories(study(vvc=[]), None)["devices"](), lambda step: dispatches.get(step, []), steps)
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
    assert Host(agent_factories(study(vvc=[]), None)["devices"]()).take(Turn(0, [])).next_tick == NEVER
