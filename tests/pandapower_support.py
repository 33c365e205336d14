"""pandapower as an independent reference."""

import copy
from functools import cache

import pytest

from cosim_plant.readers import read_pandapower_net

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")

_cigre_mv = cache(networks.create_cigre_network_mv)


def cigre_mv():
    """A copy to change. Its ties are switch1, switch2 and switch4, which it calls S2, S3 and S1."""
    return copy.deepcopy(_cigre_mv())


def read_net(net):
    return read_pandapower_net(net, "feeder.json")


def runpp(net):
    """A solved copy."""
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=30)
    return net
