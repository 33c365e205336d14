"""A pandapower network through every command and function."""

import json

import pytest

import cosim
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
        assert repr(function(cigre_mv())) == repr(function(folder / "cigre.json"))
        assert "zero-sequence" in done.stderr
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
