"""PMU noise and fixed errors."""

import numpy as np
import pytest

from cosim_plant.sensors.channels import SensorSpec
from cosim_plant.sensors.noise import independent_frames
from cosim_plant.sensors.pmu import Pmus
from support import study


def errors(channels, spec, frames=4000):
    pmus = Pmus(channels, spec, seed=1)
    return np.array([pmus.measure(np.ones(len(channels.names), complex))[0] for _ in range(frames)])


def test_noise_has_the_declared_size():
    frames = errors(study().channels, SensorSpec(0.01, 0.003, 0, 0))
    assert np.abs(frames).std() == pytest.approx(1e-4, rel=0.02)
    assert np.angle(frames, deg=True).std() == pytest.approx(0.003, rel=0.02)


def test_correlated_noise_keeps_its_size_and_its_mean_is_as_poor_as_the_relay_assumes():
    noise = np.abs(errors(study().channels, SensorSpec(0.01, 0.003, 0, 0, noise_correlation=0.7))) - 1
    assert noise.std() == pytest.approx(1e-4, rel=0.02)
    assert (noise[1:] * noise[:-1]).mean() / noise.var() == pytest.approx(0.7, abs=0.01)
    means = noise.reshape(-1, 20, noise.shape[1]).mean(axis=1)
    assert means.std() == pytest.approx(1e-4 / independent_frames(20, 0.7) ** 0.5, rel=0.04)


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
