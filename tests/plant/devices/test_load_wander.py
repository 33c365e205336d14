"""The loads' drift."""

from itertools import islice

import numpy as np
import pytest

from cosim_plant.devices.load_wander import wander
from support import study


def test_wander_has_its_size_and_time_constant_and_spares_fixed_loads():
    loads = study().feeder.network.loads
    drift = np.array(list(islice(wander(loads, 1, 0.002, 1 / 20), 20_000))) - 1
    moving = drift[:, loads.varies]
    assert not drift[:, ~loads.varies].any()
    assert moving.std() == pytest.approx(0.002, rel=0.03)
    assert (moving[20:] * moving[:-20]).mean() / moving.var() == pytest.approx(np.exp(-1), abs=0.03)
