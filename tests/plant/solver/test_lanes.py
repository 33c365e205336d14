"""Loads and cases that go eight at a time, against Newton-Raphson, which takes the law one load at a time."""

import numpy as np
import pytest

from cosim_plant.errors import NoSolutionError
from cosim_plant.opendss.reader import read_feeder
from cosim_plant.solver import newton
from cosim_plant.solver.flow import PowerFlow
from support import mini

MODELS = [  # a law that jumps at vmin has it out of reach, since a load on the jump has no exact solution
    *(f"model={model}" for model in (1, 2, 5)),
    *(f"model={model} vminpu=0.7" for model in (3, 6, 7)),
    "model=4 cvrwatts=0.8 cvrvars=3 vminpu=0.7",
    "model=4 cvrwatts=1.4 cvrvars=9 vminpu=0.6 vmaxpu=1.5",  # takes the series for exp past its bounds
    "model=4 cvrwatts=0.5 cvrvars=2 vminpu=0.51 kv=10",  # and that for log
    "model=8 zipv=[0.3 0.3 0.4 0.2 0.5 0.3 0.6]",
    "model=8 zipv=[0.3 0.3 0.4 0.2 0.5 0.3 0.9] kv=9.5",  # cut off
    "model=1 kv=20",  # below vlow
    "model=1 kv=6",  # above vmax
]


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    loads = (f"New Load.m{k} bus1=b2.{k % 3 + 1} phases=1 kv=7.2 kw=150 kvar=60 {m}" for k, m in enumerate(MODELS))
    return read_feeder(mini(tmp_path_factory.mktemp("lanes"), *loads))


def plain(flow, scale):
    return newton.solve(flow.topology, flow.network.source_a, flow.loads, scale, None)


def test_every_law_in_every_region_alone_and_in_a_large_batch(network, monkeypatch):
    flow, random = PowerFlow(network), np.random.default_rng(1)
    scales = random.uniform(0.7, 1.3, (1003, 2 * len(flow.scale))).view(complex) * np.linspace(0, 3, 1003)[:, None]
    chosen = np.arange(0, 1003, 167)
    expected_v = np.array([plain(flow, scale) for scale in scales[chosen]])
    flow.solve()
    flow.scale[:] = 9  # set, but not solved: no concern of the batch
    monkeypatch.setattr(newton, "solve", lambda *_: pytest.fail("the kernels should need no help"))
    for found_v in (flow.solve_batch(scales)[chosen], flow.solve_batch(scales[chosen])):
        assert np.abs(found_v - expected_v).max() < 1e-8 * 7200


def test_a_case_with_no_solution_fails_a_large_batch(tmp_path):
    flow = PowerFlow(read_feeder(mini(tmp_path, "BatchEdit Load..* vminpu=0 vlowpu=0")))
    scales = np.full((1000, len(flow.scale)), 1 + 1j)
    scales[500] *= 200
    with pytest.raises(NoSolutionError):
        flow.solve_batch(scales)
