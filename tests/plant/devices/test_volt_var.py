"""Volt-var curves."""

import numpy as np
import pytest

from cosim_plant.devices import volt_var
from cosim_plant.network.points import Point, Points


@pytest.mark.parametrize(
    ("curve", "v_pu", "share"),
    [
        (volt_var.PAPER, [0, 0.9, 0.975, 1.0, 1.06], [0, 1, 0.5, 0, -1]),
        (volt_var.STANDARD["ieee1547a"][0], [0.85, 0.95, 1.0, 1.1], [1, 0.5, 0, -1]),
        (volt_var.STANDARD["ieee1547b"][0], [0.92, 0.95, 0.99, 1.02, 1.05, 1.2], [1, 0.5, 0, 0, -0.5, -1]),
    ],
)
def test_volt_var_curves(curve, v_pu, share):
    units = volt_var.VoltVar(
        Points.of([Point("bus", "a", 0, -1, 1)] * len(v_pu)), [200] * len(v_pu), [curve] * len(v_pu)
    )
    assert units.kvar(np.array(v_pu)) == pytest.approx(200 * np.array(share))
