"""The OPF's form of the DER's limits against the devices' own."""

import cvxpy as cp
import numpy as np
import pytest

from cosim_agents.capability import Capability, DerLimits
from cosim_agents.controller.opf.der_limits import Bounds, der_limits

CAPABILITY = Capability(
    (
        DerLimits("full sun", "solar", 3, 100, (0, 100), (-44, 44), 100 + 0j, balanced=True),
        DerLimits("battery", "storage", 2, 300, (-250, 280), (-300, 120), -3 + 0j),
        DerLimits("mill", "var", 1, 200, (150, 150), (-50, 190), 150 + 20j),
    )
)


@pytest.mark.parametrize("sides", [None, 16])
def test_the_furthest_dispatch_in_any_direction_is_one_that_the_devices_follow(sides):
    z, direction = cp.Variable(12), cp.Parameter(12)
    limits = der_limits(z, Bounds.of(CAPABILITY), CAPABILITY.balanced, sides=sides)
    problem = cp.Problem(cp.Maximize(direction @ z), list(limits.values()))
    assert any(isinstance(each, cp.SOC) for each in problem.constraints) == (sides is None)
    z.value = np.zeros(12)
    assert all(limit.value(1e-9) for limit in limits.values())
    random = np.random.default_rng(1)
    tries = [CAPABILITY.nearest(random.normal(0, 300, 12).view(complex)) / CAPABILITY.rating_kva for _ in range(500)]
    for _ in range(6):
        direction.value = random.normal(size=12)
        problem.solve(solver=cp.CLARABEL)
        kva = (z.value[:6] + 1j * z.value[6:]) * CAPABILITY.rating_kva
        assert CAPABILITY.nearest(kva) == pytest.approx(kva, abs=1e-3)
        best_try = max(direction.value @ np.r_[each.real, each.imag] for each in tries)
        assert problem.value > best_try - (0.02 * np.abs(direction.value).sum() if sides else 1e-6)
