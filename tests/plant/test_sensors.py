"""PMU errors, load wander and volt-var curves."""

from itertools import islice

import numpy as np
import pytest

from cosim_plant import voltvar
from cosim_plant.chance import wander
from cosim_plant.channels import SensorSpec
from cosim_plant.pmu import Pmus
from cosim_plant.points import Point, Points
from support import study


def errors(channels, spec, frames=4000):
    pmus = Pmus(channels, spec, seed=1)
    return np.array([pmus.measure(np.ones(len(channels.names), complex))[0] for _ in range(frames)])


def test_noise_has_the_declared_size():
    frames = errors(study().channels, SensorSpec(0.01, 0.003, 0, 0))
    assert np.abs(frames).std() == pytest.approx(1e-4, rel=0.02)
    assert np.angle(frames, deg=True).std() == pytest.approx(0.003, rel=0.02)


def test_fixed_errors_stay_fixed_and_within_the_declared_accuracy():
    frames = errors(study().channels, SensorSpec(0, 0, 0.2, 0.1), 300)
    assert (frames == frames[0]).all()
    assert 0.001 < np.abs(np.abs(frames) - 1).max() <= 0.002
    assert 0.05 < np.abs(np.angle(frames, deg=True)).max() <= 0.1


def test_adding_a_pmu_leaves_the_others_noise_alone():
    spec, fewer, more = SensorSpec(0.01, 0.003, 0.1, 0.1), study().channels, study(pmu__buses=["1611", 2675]).channels
    assert (
        errors(more, spec, 300)[:, [more.names.index(name) for name in fewer.names]] == errors(fewer, spec, 300)
    ).all()


def test_wander_has_its_size_and_time_constant_and_spares_fixed_loads():
    loads = study().knowledge.network.loads
    drift = np.array(list(islice(wander(loads, 1, 0.002, 1 / 20), 20_000))) - 1
    moving = drift[:, loads.varies]
    assert not drift[:, ~loads.varies].any()
    assert moving.std() == pytest.approx(0.002, rel=0.03)
    assert (moving[20:] * moving[:-20]).mean() / moving.var() == pytest.approx(np.exp(-1), abs=0.03)


@pytest.mark.parametrize(
    ("curve", "v_pu", "share"),
    [
        (voltvar.PAPER, [0, 0.9, 0.975, 1.0, 1.06], [0, 1, 0.5, 0, -1]),
        (voltvar.STANDARD["ieee1547a"][0], [0.85, 0.95, 1.0, 1.1], [1, 0.5, 0, -1]),
        (voltvar.STANDARD["ieee1547b"][0], [0.92, 0.95, 0.99, 1.02, 1.05, 1.2], [1, 0.5, 0, 0, -0.5, -1]),
    ],
)
def test_volt_var_curves(curve, v_pu, share):
    units = voltvar.VoltVar(
        Points.of([Point("bus", "a", 0, -1, 1)] * len(v_pu)), [200] * len(v_pu), [curve] * len(v_pu)
    )
    assert units.kvar(np.array(v_pu)) == pytest.approx(200 * np.array(share))
