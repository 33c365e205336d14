"""pandapower's files as people have them, and what is refused or warned of."""

import json
import sys

import numpy as np
import pytest

from cosim_plant.errors import InputError
from cosim_plant.network.sites import Sites
from cosim_plant.readers import read_network
from pandapower_support import cigre_mv, pp, read_net

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def saved():
    return pp.to_json(cigre_mv())


def with_table(text, name, change):
    document = json.loads(text)
    table = json.loads(document["_object"][name]["_object"])
    change(table)
    document["_object"][name]["_object"] = json.dumps(table)
    return json.dumps(document)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_reads_like_the_net_itself(encoding, saved, tmp_path):
    (tmp_path / "Net.JSON").write_text(saved, encoding=encoding, newline="\r\n")
    network, expected = read_network(tmp_path / "net.json"), read_net(cigre_mv())
    assert network.start_v == pytest.approx(expected.start_v, rel=1e-9)
    assert (network.frequency_hz, len(network.coordinates)) == (50, len(network.buses))


def test_pandapower_reads_a_net_as_we_save_it():
    net = pp.from_json_string(read_net(cigre_mv()).unsaved_text, convert=True)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[14] == pytest.approx(abs(read_net(cigre_mv()).start_v[3 * 14]) / (20e3 / 3**0.5))


def test_the_classes_that_a_file_names_are_not_imported(saved, tmp_path):
    (tmp_path / "net.json").write_text(saved.replace("pandas.core.frame", "tabnanny"))
    assert read_network(tmp_path / "net.json").size and "tabnanny" not in sys.modules


@pytest.mark.parametrize(("version", "is_warned"), [("2.14.11", True), ("3.3.3", True), ("3.4.0", False), ("", False)])
def test_a_magnetising_impedance_that_was_saved_as_a_ratio_is_warned_of(version, is_warned):
    net = cigre_mv()
    net.version, net.trafo["mag0_percent"] = version, 100.0
    assert any("plain ratio" in warning for warning in read_net(net).warnings) == is_warned


def test_a_file_of_pandapower_2():
    new = cigre_mv()
    new.trafo[["tap_side", "tap_changer_type"]] = "hv", "Ratio"
    new.trafo[["tap_neutral", "tap_pos", "tap_step_percent"]] = 0, -2, 1.5
    new.load[["const_z_p_percent", "const_z_q_percent"]] = 40
    old = cigre_mv()
    old["trafo"] = new.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    old["load"] = old.load.drop(columns=["const_z_p_percent", "const_z_q_percent"]).assign(const_z_percent=40)
    assert read_net(old).start_v == pytest.approx(read_net(new).start_v)
    assert np.abs(read_net(old).start_v - read_net(cigre_mv()).start_v).max() > 100


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is not valid JSON"),
        ('{"name": "web-app", "bus": 3}', "not a network saved by pandapower.to_json"),
        ("[1, 2]", "not a network saved by pandapower.to_json"),
        ("[" * 100_000, "not a network saved by pandapower.to_json"),
        ('{"bus": {"_class": "DataFrame", "_object": "{}"}}', "the table 'bus' of net.json is damaged"),
    ],
    ids=["empty", "another kind", "a list", "deep", "damaged"],
)
def test_other_json_is_refused(text, words, tmp_path):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=words):
        read_network(tmp_path / "net.json")


def test_a_pickle_is_refused(tmp_path):
    (tmp_path / "net.p").write_bytes(b"\x80\x04.")
    with pytest.raises(InputError, match="to_json"):
        read_network(tmp_path / "net.p")


@pytest.mark.parametrize(
    ("table", "column", "value", "words"),
    [
        ("line", "to_bus", 99, "line0 has to_bus=99, but the network has no bus99"),
        ("line", "r_ohm_per_km", None, "line0 has no r_ohm_per_km"),
        ("line", "length_km", "2,8", "line0 has length_km=2,8"),
        ("line", "in_service", "no", "line0 has in_service=no"),
        ("bus", "vn_kv", 0, "bus0 has vn_kv=0"),
        ("trafo", "vk_percent", 0, "trafo0 needs a vk_percent above zero"),
        ("switch", "bus", 2, "switch0 is at bus2, but line12 does not end there"),
        ("ext_grid", "in_service", False, "nothing is energised"),
        ("load", "p_mw", 900, "no power-flow solution"),
    ],
)
def test_a_bad_value_is_named(table, column, value, words, saved, tmp_path):
    def change(frame):
        frame["data"][0][frame["columns"].index(column)] = value

    (tmp_path / "net.json").write_text(with_table(saved, table, change))
    with pytest.raises(InputError, match=words):
        read_network(tmp_path / "net.json")


def test_what_is_not_modelled_is_named():
    net = cigre_mv()
    pp.control.ConstControl(net, "load", "p_mw", 0)
    pp.create_gen(net, 9, 0.1, 0.93)
    pp.set_user_pf_options(net, trafo_model="pi")
    net["heat_pump"] = type(net.bus)({"bus": [3]})
    warnings = "\n".join(read_net(net).warnings)
    for words in ("controller0: ", "gen0: ", "trafo_model=pi", "heat_pump0: ", "and 12 more: no zero-sequence"):
        assert words in warnings
    pp.create_dcline(net, 3, 14, 0.1, 0, 0, 1, 1)
    with pytest.raises(InputError, match="dcline0"):
        read_net(net)


def test_switches_of_all_three_kinds_are_ties():
    net = cigre_mv()
    net.switch.loc[[0, 7], "closed"] = False
    pp.create_switch(net, 1, 12, "b", closed=False)
    sites = Sites(read_net(net))
    ends = {tie.name: (tie.bus1, tie.bus2) for tie in sites.ties()}
    assert ends["switch2"] == ("bus11", "bus4") and ends["switch8"] == ("bus1", "bus12")
    assert ends["switch7"] == ("bus0", "trafo1_at_bus0") and ends["switch0+switch1"] == ("bus6", "bus7")
    with pytest.raises(InputError, match="'switch3' is closed, on a line that is open elsewhere; name 'switch2'"):
        sites.switch("switch3")
