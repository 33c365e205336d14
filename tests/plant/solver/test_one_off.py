"""The flow that needs no compiler gives what the compiled one does."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cosim_plant.grid import Grid
from cosim_plant.limits.fault_level import fault_closed_ka
from cosim_plant.network.sites import Sites
from cosim_plant.network.topology import islands
from support import FEEDERS, INPUTS, PUBLIC, needs_public, read, study


@pytest.mark.parametrize(
    "feeder",
    [
        FEEDERS / "riverbend.dss",
        *(INPUTS / f"{name}.dss" for name in ("four-wire", "zero-ohm-tie", "dead-section", "tie-open-at-both-ends")),
        pytest.param(PUBLIC / "123Bus" / "IEEE123Switches.dss", marks=needs_public),
    ],
    ids=lambda path: path.stem,
)
@pytest.mark.parametrize("loading", [1.0, 2.0])
def test_every_tie_closes_alike(feeder, loading):
    network = read(feeder)
    grids = Grid(network), Grid(network, one_off=True)
    for grid in grids:
        grid.load_scale[:] *= loading
        grid.flow.solve()
    for switch in Sites(network).ties():
        compiled, one_off = (grid.just_closed(switch) for grid in grids)
        assert one_off.volts[:-1] / network.base_v == pytest.approx(compiled.volts[:-1] / network.base_v, abs=1e-7)
        assert one_off.current_a(switch) == pytest.approx(compiled.current_a(switch), abs=1e-3)
        assert fault_closed_ka(grids[1].flow, switch) == pytest.approx(fault_closed_ka(grids[0].flow, switch))


@pytest.mark.parametrize("scenario", ["twin13", "twin37"])  # a dense solve, and a sparse one
def test_volt_var_settles_alike(scenario):
    compiled, one_off = grids = [study(scenario).feeder.grid(one_off=each) for each in (False, True)]
    for grid in grids:
        grid.settle()
    assert one_off.vvc_kvar == pytest.approx(compiled.vvc_kvar, abs=1e-3)
    compiled.flow.linearise()
    assert one_off.response(one_off.der, 1 + 1j) == pytest.approx(compiled.response(compiled.der, 1 + 1j), abs=1e-6)


@pytest.mark.parametrize("pairs", [0, 150, 300, 900])
def test_islands_are_scipys(pairs):
    ends = np.random.default_rng(pairs).integers(-1, 300, (2, pairs))
    graph = coo_array((np.ones(pairs), ends % 301), shape=(301, 301))
    assert np.array_equal(islands(300, *ends), connected_components(graph, directed=False)[1])


def test_the_ties_of_a_small_feeder_load_nothing_heavy(tmp_path):
    program = (
        "import atexit, sys; from cosim.cli import main; "
        "atexit.register(lambda: print({'numba', 'scipy', 'typer', 'pydantic', 'dss'} & {*sys.modules})); main()"
    )
    command = [sys.executable, "-c", program, "ties", FEEDERS / "riverbend.dss", "--json"]
    environment = os.environ | {"COSIM_CACHE": str(tmp_path)}
    first, second = (subprocess.check_output(command, env=environment, text=True) for _ in range(2))
    assert first == second
    assert first.endswith("\nset()\n")
