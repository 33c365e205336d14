"""Our reading of pandapower networks, against pandapower's own power flows."""

import copy
from functools import cache

import numpy as np
import pytest

from cosim_plant.grid import Grid
from cosim_plant.limits.fault_level import fault_ka
from cosim_plant.network.sites import Sites
from cosim_plant.network.switch import gap
from pandapower_support import cigre_mv, networks, pp, read_net, runpp

pytestmark = pytest.mark.filterwarnings("ignore")


def our_pu(network, net):
    """Bus × phase."""
    v_pu = Grid(network).flow.solve()[:-1] / network.base_v
    return np.array([v_pu[list(network.buses[f"bus{index}"].values())] for index in net.bus.index])


def error_pu(net):
    ours = our_pu(read_net(net), net)
    buses = runpp(net).res_bus.loc[net.bus.index].fillna(0)
    theirs = (buses.vm_pu * np.exp(1j * np.radians(buses.va_degree))).to_numpy()
    return np.abs(ours - np.outer(theirs, np.exp(-2j * np.pi / 3 * np.arange(3)))).max()


@cache
def own(name, *arguments):
    return getattr(networks, name)(*arguments)


@pytest.mark.parametrize(
    "network",
    [
        "case33bw",
        "create_cigre_network_mv all",
        "create_cigre_network_lv",
        "mv_oberrhein generation",
        "simple_mv_open_ring_net",
        "example_multivoltage",
        "case14",
    ],
)
def test_pandapowers_own_networks(network):
    assert error_pu(own(*network.split())) < 1e-6


def edit(table, index, **values):
    def apply(net):
        for column, value in values.items():
            net[table].loc[index, column] = value

    return apply


TAP = {"tap_neutral": 1, "tap_pos": 4, "tap_step_percent": 1.25, "tap_changer_type": "Ratio"}
LOSSES = {"pfe_kw": 40, "i0_percent": 0.9}


def three_winding(**settings):
    def apply(net):
        middle, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
        pp.create_transformer3w(net, 0, middle, low, "63/25/38 MVA 110/20/10 kV")
        edit("trafo3w", 0, shift_lv_degree=150, tap_pos=-3, tap_step_degree=0, vk_mv_percent=7, **settings)(net)
        pp.create_loads(net, [middle, low], p_mw=[12, 20], q_mvar=[4, 9])

    return apply


def tap_table(net):
    steps = {"id_characteristic": 0, "step": [1, 2], "voltage_ratio": [1.01, 1.03], "angle_deg": [0.5, 1.5]}
    net["trafo_characteristic_table"] = type(net.bus)({**steps, "vk_percent": [11, 13], "vkr_percent": [0.2, 0.3]})
    edit("trafo", 0, tap_dependency_table=True, id_characteristic_table=0, tap_side="lv", **TAP | {"tap_pos": 2})(net)
    edit("trafo", 1, tap_dependency_table=False)(net)


def coupler(z_ohm):
    def apply(net):
        pp.create_load(net, bus := pp.create_bus(net, 20), 0.8, 0.2)
        pp.create_switch(net, 10, bus, "b", z_ohm=z_ohm)

    return apply


CHANGES = {
    "tap on the high side": edit("trafo", 0, tap_side="hv", **TAP, **LOSSES),
    "tap on the low side": edit("trafo", 0, tap_side="lv", parallel=2, **TAP, **LOSSES),
    "tap at an angle": edit("trafo", 0, tap_side="lv", tap_step_degree=60, **TAP),
    "phase shifter": edit("trafo", 0, tap_side="hv", **TAP | {"tap_changer_type": "Ideal"}),
    "tap with no type": edit("trafo", 0, tap_side="hv", **TAP | {"tap_changer_type": None}),
    "tap table": tap_table,
    "uneven leakage": edit("trafo", [0, 1], leakage_resistance_ratio_hv=0.2, leakage_reactance_ratio_hv=0.9, **LOSSES),
    "no earth": edit("trafo", [0, 1], vector_group="YNd5", shift_degree=150),
    "three windings": three_winding(tap_side="mv"),
    "three windings, tap at the star": three_winding(tap_side="hv", tap_at_star_point=True),
    "parallel lines": edit("line", 1, parallel=2, g_us_per_km=3),
    "line out of service": edit("line", 7, in_service=False),
    "line open at both ends": edit("switch", 0, closed=False),
    "transformer switch open": edit("switch", 7, closed=False),
    "transformer out of service": edit("trafo", 1, in_service=False),
    "bus out of service": edit("bus", 5, in_service=False),
    "meshed": edit("switch", [1, 2, 4], closed=True),
    "coupler": coupler(0),
    "coupler with impedance": coupler(0.7),
    "source angle": edit("ext_grid", 0, va_degree=-20, vm_pu=1.01),
    "two sources": lambda net: pp.create_ext_grid(net, 14, vm_pu=1.0, va_degree=-36),
    "voltage-dependent loads": edit("load", slice(None), const_z_p_percent=30, const_i_q_percent=50, scaling=0.8),
    "shunt": lambda net: pp.create_shunt(net, 9, q_mvar=-0.4, p_mw=0.01, step=2, max_step=3, vn_kv=21),
    "storage": lambda net: pp.create_storage(net, 9, -0.7, max_e_mwh=2, q_mvar=0.1, scaling=0.5),
    "motor": lambda net: pp.create_motor(net, 9, 0.4, 0.85, efficiency_percent=92, loading_percent=80),
    "generators on one bus": lambda net: pp.create_gens(net, [9, 9, 0], [0.5, 0.2, 1], [0.96, 0.96, 1.03]),
    "impedance": lambda net: pp.create_impedance(net, 8, 14, 0.02, 0.03, 1, rtf_pu=0.025, bf_pu=0.01),
}


@pytest.mark.parametrize("change", CHANGES)
def test_each_kind_of_element(change):
    net = cigre_mv()
    CHANGES[change](net)
    assert error_pu(net) < 1e-6


@pytest.mark.parametrize("group", ["Dyn", "YNyn"])
def test_unbalanced_loads_against_the_three_phase_flow(group):
    net = pp.create_empty_network()
    high, low, far = pp.create_bus(net, 20), pp.create_bus(net, 0.4), pp.create_bus(net, 0.4)
    pp.create_ext_grid(net, high, 1.02, s_sc_max_mva=40, rx_max=0.3, x0x_max=2, r0x0_max=0.2)
    zero = {"vk0_percent": 3.5, "vkr0_percent": 1, "mag0_percent": 900, "mag0_rx": 0.1, "si0_hv_partial": 0.8}
    shift_deg = 150 * (group == "Dyn")
    pp.create_transformer_from_parameters(
        net, high, low, 0.4, 20, 0.4, 1.2, 4, 0, 0, shift_deg, vector_group=group, **zero
    )
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 150}
    pp.create_line_from_parameters(net, low, far, 0.3, 0.2, 0.08, 260, 0.27, **zero)
    pp.create_asymmetric_load(net, far, 0.02, 0.005, 0.011, 0.006, 0.001, 0.002)
    pp.create_asymmetric_load(net, far, 0.001, 0.015, 0, 0, 0.004, 0, type="delta")
    pp.create_asymmetric_sgen(net, far, p_b_mw=0.008)
    net.version = "3.4.0"
    network = read_net(net)
    if tuple(map(int, pp.__version__.split(".")[:2])) < (3, 4):  # the reference takes it as a plain ratio
        net.trafo["mag0_percent"] /= 100
    pp.runpp_3ph(net, tolerance_mva=1e-12, numba=False)
    buses = net.res_bus_3ph
    theirs = np.array([buses[f"vm_{p}_pu"] * np.exp(1j * np.radians(buses[f"va_{p}_degree"])) for p in "abc"]).T
    assert np.abs(our_pu(network, net) - theirs).max() < 1e-6
    assert not network.warnings


@pytest.mark.parametrize(
    ("network", "names"),
    [
        ("case33bw", [f"line{index}" for index in range(32, 37)]),
        ("create_cigre_network_mv all", ["switch1", "switch2", "switch4"]),
    ],
)
def test_ties_carry_what_runpp_finds(network, names):
    net = own(*network.split())
    grid = Grid(read_net(net))
    grid.flow.solve()
    ties = Sites(grid.network).ties()
    assert [tie.name for tie in ties] == names
    buses = runpp(net).res_bus
    for tie in ties[::2]:
        first, second = (buses.loc[int(bus.removeprefix("bus"))] for bus in (tie.bus1, tie.bus2))
        assert gap(*grid.sides_pu(tie))[1] == pytest.approx([first.va_degree - second.va_degree] * 3, abs=1e-5)
        closed, line = copy.deepcopy(net), int(grid.network.elements[tie.element].name.removeprefix("line.line"))
        closed.line.loc[line, "in_service"] = True
        closed.switch.loc[closed.switch.element == line, "closed"] = True
        expected_a = 1000 * runpp(closed).res_line.i_from_ka[line]
        assert grid.switching_current_a(tie, close=True) == pytest.approx([expected_a] * 3, abs=1e-3)


def test_ratings_give_runpps_loading():
    net = cigre_mv()
    edit("line", 1, parallel=2, df=0.8)(net)
    edit("trafo", 0, parallel=2, df=0.9)(net)
    elements = {element.name: element for element in read_net(net).elements}
    solved = runpp(net)
    line, trafo = solved.res_line.loc[1], solved.res_trafo.loc[0]
    assert 1e5 * line.i_ka / elements["line.line1"].rating_a == pytest.approx(line.loading_percent)
    rated_a = elements["transformer.trafo0"].transformer_rating.conductor_a[:, 0]
    assert (1e5 * np.array([trafo.i_hv_ka, trafo.i_lv_ka]) / rated_a).max() == pytest.approx(trafo.loading_percent)


def test_a_fault_meets_the_external_grids_impedance():
    net = pp.create_empty_network()
    first, second = pp.create_buses(net, 2, 20)
    for bus, level_mva in ((first, 220), (second, 110)):
        pp.create_ext_grid(net, bus, s_sc_max_mva=level_mva, rx_max=0.1)
    pp.create_switch(net, first, second, "b", closed=False)
    grid = Grid(read_net(net))
    grid.flow.solve()
    (tie,) = Sites(grid.network).ties()
    assert fault_ka(grid.flow, tie) == pytest.approx(np.array([220, 110]) / 1.1 / 20 / np.sqrt(3))
