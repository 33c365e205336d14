"""A pandapower network through every command and function."""

import json

import pytest

import cosim
from cosim.scenario.files import load_study
from cosim_plant.network.sites import Sites
from pandapower_support import cigre_mv, networks, pp, runpp
from support import cli

pytestmark = pytest.mark.filterwarnings("ignore")

SCENARIO = """
feeder = "cigre.json"
duration_s = 6
der = [{ bus = "Bus 6", kva = 50 }, { bus = "bus7", kva = 50 }]
operation = [{ close = "S2" }]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pandapower")
    pp.to_json(cigre_mv(), str(folder / "cigre.json"))
    (folder / "close.toml").write_text(SCENARIO)
    return folder


def test_the_commands_take_the_file_and_the_functions_take_the_net(folder):
    for command, function in (("ties", cosim.ties), ("powerflow", cosim.powerflow)):
        done = cli(command, folder / "cigre.json", "--json")
        assert json.loads(done.stdout) == function(folder / "cigre.json").to_dict()
        assert "zero-sequence" in done.stderr
    assert repr(cosim.ties(cigre_mv())) == repr(cosim.ties(folder / "cigre.json"))
    # Not as printed: the source's volts lie on the edge of a rounding.
    from_net, from_file = (cosim.powerflow(each).nodes for each in (cigre_mv(), folder / "cigre.json"))
    assert [node.pu for node in from_net] == pytest.approx([node.pu for node in from_file], abs=1e-8)
    assert cosim.dispatch(folder / "close.toml", overrides={"feeder": cigre_mv()}).operations[0].switch == "switch1"


def test_init_saves_the_net_and_a_run_closes_the_ring(tmp_path):
    made = cosim.init(networks.simple_mv_open_ring_net(), out=tmp_path / "ring.toml")
    (record,) = cosim.simulate(made.path).operations
    assert (record.switch, record.outcome, record.safe) == ("switch6", "closed", True)
    (tmp_path / "other.json").write_text("mine")
    with pytest.raises(cosim.InputError, match=r"other\.json exists already"):
        cosim.init(cigre_mv(), out=tmp_path / "other.toml", switch="S2")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["other.json", "ring.json", "ring.toml"]


def test_a_net_gives_the_same_bytes_on_both_transports_and_its_folder_runs_again(folder, tmp_path):
    net = cigre_mv()
    net.load.scaling = 0.7
    for transport in ("zmq", "inprocess"):
        settings = {"out": tmp_path / transport, "transport": transport, "report": False}
        assert cosim.run(folder / "close.toml", overrides={"feeder": net}, **settings).ok
    cosim.run(tmp_path / "zmq", out=tmp_path / "again", transport="inprocess", report=False)
    assert len({(tmp_path / run / "plant.csv").read_bytes() for run in ("zmq", "inprocess", "again")}) == 1


def test_a_sweep_over_nets(folder, tmp_path):
    nets = [cigre_mv(), cigre_mv()]
    nets[1].load.scaling = 0.5
    settings = {"seeds": 1, "out": tmp_path, "workers": 1, "report": False}
    first, second = cosim.sweep(folder / "close.toml", vary={"feeder": nets}, **settings)
    assert first["uncontrolled_current_a"] > 1.5 * second["uncontrolled_current_a"]
    nets[0].load.scaling = 0.9
    with pytest.raises(cosim.InputError):
        cosim.sweep(folder / "close.toml", vary={"feeder": nets}, **settings)


@pytest.mark.parametrize("bus", [3, 8])
def test_a_line_opens_at_the_switch_that_is_named(bus):
    net = cigre_mv()
    net.switch.loc[4, "closed"] = True
    index = pp.create_switch(net, bus, 9, "l")
    feeder = cosim.read_feeder(net)
    grid = feeder.solved()
    grid.move(Sites(feeder.network).switch(f"switch{index}"), close=False)
    net.switch.loc[index, "closed"] = False
    assert abs(grid.flow.solve()[3 * 8]) / (20e3 / 3**0.5) == pytest.approx(runpp(net).res_bus.vm_pu[8], abs=1e-6)


def test_two_names_for_one_line_are_refused(folder):
    operations = [{"close": "switch1"}, {"open": "line12"}]
    with pytest.raises(cosim.InputError, match="'line12' and 'switch1' move the same line"):
        cosim.simulate(folder / "close.toml", overrides={"operation": operations})


def test_storage_and_sgens_are_dispatched_within_their_tables_limits(folder):
    net = cigre_mv()
    limits = {"sn_mva": 2, "min_p_mw": -1.5, "max_p_mw": 1.8, "min_q_mvar": -0.9, "max_q_mvar": 0.3}
    pp.create_storage(net, 7, p_mw=0.3, max_e_mwh=4, min_e_mwh=0.5, soc_percent=25, **limits)
    pp.create_sgen(net, 6, p_mw=0.6, sn_mva=0.7, type="PV")
    pp.create_sgen(net, 5, p_mw=0.1)
    overrides = {"feeder": net, "der": [{"element": "storage0"}, {"element": "sgen0"}]}
    battery, solar = load_study(folder / "close.toml", overrides).feeder.capability.ders
    assert (*battery.kw_range, *battery.kvar_range, battery.unbidden_kva) == pytest.approx((-500, 500, -100, 300, -100))
    assert (battery.battery.spare_kwh, battery.battery.room_kwh) == pytest.approx((500, 3000))
    assert (*solar.kw_range, *solar.kvar_range) == pytest.approx((0, 200, 0, 0))

    (close,) = cosim.dispatch(folder / "close.toml", overrides=overrides).operations
    net.storage.p_mw -= sum(unit.kw for unit in close.der[:3]) / 1000
    net.storage.q_mvar -= sum(unit.kvar for unit in close.der[:3]) / 1000
    net.sgen.loc[0, "p_mw"] += sum(unit.kw for unit in close.der[3:]) / 1000
    angle_deg = runpp(net).res_bus.va_degree
    assert close.true.dangle_deg == pytest.approx([angle_deg[6] - angle_deg[7]] * 3, abs=1e-4)
    assert abs(close.true.dangle_deg[0]) < abs(close.start.dangle_deg[0]) / 2
    with pytest.raises(cosim.InputError, match=r"no kVA rating.*are generator.sgen0, storage.storage0"):
        cosim.dispatch(folder / "close.toml", overrides={"feeder": net, "der": [{"element": "sgen1"}]})


def test_storage_of_unknown_energy_goes_on_charging(folder):
    net = cigre_mv()
    pp.create_storage(net, 7, p_mw=0.6, max_e_mwh=float("nan"), sn_mva=1, min_q_mvar=-0.3, max_q_mvar=0.3)
    pp.create_storage(net, 6, p_mw=0.1, max_e_mwh=float("nan"), sn_mva=1)
    overrides = {"feeder": net, "der": [{"element": "storage0"}], "duration_s": 3, "controller.mode": "none"}
    (close,) = cosim.simulate(folder / "close.toml", overrides=overrides).operations
    angle_deg = runpp(net).res_bus.va_degree
    assert close.start.dangle_deg == pytest.approx([angle_deg[6] - angle_deg[7]] * 3, abs=0.02)
    with pytest.raises(cosim.InputError, match="energy is not given"):
        cosim.dispatch(folder / "close.toml", overrides={"feeder": net, "der": [{"element": "storage1"}]})
