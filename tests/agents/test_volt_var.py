"""The volt-var units alone, fed frames by hand."""

import numpy as np
import pytest

from cosim.engine.agents import agent_factories
from cosim_agents.messages import PmuFrame, VoltVarOutput
from support import play, study


def test_volt_var_follows_its_own_voltage_with_its_lag():
    twin13 = study(der=[], pmu__noise_pct=0)
    frame = PmuFrame(0, np.full(len(twin13.channels.names), 0.975 + 0j), None, np.empty(0, complex))
    (fleet,) = agent_factories(twin13, None)["devices"]()
    fleet.kvar = fleet.filtered_kvar = np.zeros(12)
    _, last = play([fleet], lambda _: [frame], 30)[-1]
    assert isinstance(last, VoltVarOutput) and last.kvar == pytest.approx([0.9 * 125] * 12)
