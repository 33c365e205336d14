"""Ties as utilities write them, four-wire networks, and circuits that have lost their source."""

import numpy as np
import pytest

from cosim_plant.errors import InputError
from cosim_plant.grid import Grid
from cosim_plant.network.sites import Sites, with_tie
from cosim_plant.network.switch import gap
from in_process import read_here
from support import INPUTS, OpenDss, mini

REFERENCE = [0.02062, 0.00527, 0.02219], [1.0961, 0.1846, 1.0762], [50.8, 21.9, 50.6]
WIRE = "linecode=oh length=0.01 units=km"
SWITCH = "r1=1e-4 x1=0 r0=1e-4 x0=0 c1=0 c0=0"
NEXT_TO_NOTHING = "r1=1e-10 x1=0 r0=1e-10 x0=0 c1=0 c0=0 length=0.001"
FOUR_WIRE = (INPUTS / "four-wire.dss").read_text()
FOUR_WIRE_TIE = "New Line.tie bus1=a2.1.2.3.4 bus2=b2.1.2.3.4 linecode=cable length=0.005 units=km\nOpen Line.tie 2"
FOUR_WIRE_RESULT = [0.03983, -0.02589, 0.00063], [0.8151, 0.4715, -1.0248], [37.2, 13.1, 6.5]


def measured(network, name):
    """The gap in magnitude and angle, the currents once closed, and that in the neutral."""
    switch = {tie.name: tie for tie in Sites(network).ties()}[name]
    grid = Grid(network)
    grid.flow.solve()
    closed = grid.just_closed(switch)
    return *gap(*grid.sides_pu(switch)), np.abs(closed.current_a(switch)), closed.neutral_a(switch)


def assert_gives(network, name, expected, sign=1, within_a=0.06):
    dv_pu, dangle_deg, current_a, _ = measured(network, name)
    assert sign * dv_pu == pytest.approx(expected[0], abs=6e-6)
    assert sign * dangle_deg == pytest.approx(expected[1], abs=6e-5)
    assert current_a == pytest.approx(expected[2], abs=within_a)


def saved(folder, text):
    (folder / "feeder.dss").write_text(text)
    return folder / "feeder.dss"


@pytest.mark.parametrize(
    ("file", "name", "expected"),
    [
        *((file, "tie", REFERENCE) for file in ("tie-on-spare-nodes", "variables", "batchedit", "continuation")),
        ("dropped-command", "tie", REFERENCE),
        ("tie-open-at-both-ends", "sw_a+sw_b", REFERENCE),
        ("zero-ohm-tie", "tie", (*REFERENCE[:2], [50.9, 22.0, 50.6])),
        ("gfm-island", "tie", ([0.01028, 0.00413, 0.01901], [-0.1761, -1.0287, -0.5881], [45.8, 51.3, 53.8])),
        ("four-wire", "tie", FOUR_WIRE_RESULT),
    ],
)
def test_each_awkward_file_gives_its_result(file, name, expected):
    assert_gives(read_here(INPUTS / f"{file}.dss"), name, expected)


def test_an_invcontrol_from_before_2020():
    assert measured(read_here(INPUTS / "old-invcontrol.dss"), "tie")[2] == pytest.approx([24.5, 7.2, 22.5], abs=0.06)


@pytest.mark.parametrize(
    ("script", "name", "sign"),
    [
        (f"New Line.t bus1=a2.4.5.6 bus2=b2 {WIRE}", "t", 1),
        (f"New Line.t bus1=b2.1.2.3 bus2=a2.11.12.13 {WIRE}", "t", -1),
        (f"New Line.t bus1=a2.4.5.6 bus2=b2.7.8.9 {WIRE}", "t", 1),
        (f"New Line.t bus1=a2.3.1.2 bus2=b2.6.4.5 {WIRE}", "t", 1),
        (f"New Line.t bus1=a2 bus2=b2.4.5.6 {WIRE}; Open Line.t 1", "t", 1),
        (f"New Line.t bus1=a2 bus2=b2 {WIRE}; Open Line.t 1; Open Line.t 2", "t", 1),
        (f"New Line.x bus1=a2 bus2=m {SWITCH} enabled=no; New Line.y bus1=b2 bus2=m {WIRE} enabled=no", "x+y", 1),
        (
            f"New Line.x bus1=a2 bus2=m_open {SWITCH}; New Line.s bus1=m bus2=n {WIRE}; "
            f"New Line.y bus1=n bus2=b2.4.5.6 {SWITCH}",
            "x+y",
            1,
        ),
        (
            f"New Line.x bus1=a2 bus2=m {SWITCH}; New Line.y bus1=m bus2=n {WIRE}; New Line.z bus1=n bus2=b2 {SWITCH}; "
            "Open Line.x 1; Open Line.y 1; Open Line.z 2",
            "x+y+z",
            1,
        ),
        (
            f"New Line.x bus1=a2 bus2=m {SWITCH}; New Line.s bus1=m.1.2.3 bus2=n.2.3.1 {WIRE}; "
            f"New Line.y bus1=n.2.3.1 bus2=b2 {SWITCH}; New SwtControl.x SwitchedObj=Line.x Action=open; Open Line.y 2",
            "x+y",
            1,
        ),
        (f"New Line.t bus1=a2 bus2=b2 {WIRE} length=0 enabled=no", "t", 1),
        ("New Line.t bus1=a2 bus2=b2 switch=yes r1=0 x1=0 r0=0 x0=0; Open Line.t 1", "t", 1),
        ("New Line.t bus1=a2 bus2=b2.4.5.6 rmatrix=[0|0 0|0 0 0] xmatrix=[0|0 0|0 0 0] length=0.01", "t", 1),
        (f"New Line.j bus1=a2 bus2=m r1=0 x1=0 r0=0 x0=0 c1=0 c0=0; New Line.t bus1=m bus2=b2_open {WIRE}", "t", 1),
        (f"New Line.t bus1=a2 bus2=b2 {NEXT_TO_NOTHING}; Open Line.t 2", "t", 1),
        (f"New Line.t bus1=a2 bus2=b2.4.5.6 {NEXT_TO_NOTHING}", "t", 1),
        (f"New Line.j bus1=a2 bus2=m {NEXT_TO_NOTHING}; New Line.t bus1=m bus2=b2 {WIRE} enabled=no", "t", 1),
        (f"New Reactor.j bus1=a2 bus2=m r=1e-13 x=0; New Line.t bus1=m bus2=b2 {WIRE} enabled=no", "t", 1),
        (f"New Reactor.j bus1=a2 bus2=m r=0 x=0; New Line.t bus1=m bus2=b2 {WIRE} enabled=no", "t", 1),
    ],
)
def test_other_ways_to_write_the_tie(script, name, sign, tmp_path):
    assert_gives(read_here(mini(tmp_path, *script.split("; "), tie=False)), name, REFERENCE, sign, within_a=0.15)


def test_one_phase_on_a_spare_node(tmp_path):
    network = read_here(mini(tmp_path, "New Line.t phases=1 bus1=a2.2 bus2=b2.5 switch=yes", tie=False))
    dv_pu, dangle_deg, *_ = measured(network, "t")
    assert [*dv_pu, *dangle_deg] == pytest.approx([REFERENCE[0][1], REFERENCE[1][1]], rel=1e-3)


def test_a_span_with_a_load_on_it_is_no_tie(tmp_path):
    lines = [f"New Line.{name} bus1={bus} bus2=m {WIRE} enabled=no" for name, bus in (("x", "a2"), ("y", "b2"))]
    sites = Sites(read_here(mini(tmp_path, *lines, "New Load.m bus1=m kv=12.47 kw=50", tie=False)))
    assert [tie.name for tie in sites.ties()] == ["x", "y"]
    with pytest.raises(InputError, match="is not one tie"):
        sites.switch("x+y")


def test_a_switch_parked_on_its_own_bus_is_named(tmp_path):
    to_itself = mini(tmp_path, "New Line.sw17 bus1=a2 bus2=a2 switch=yes", "Open Line.sw17 2", tie=False)
    for network in map(read_here, (INPUTS / "tie-parked-on-own-bus.dss", to_itself)):
        (warning,) = network.warnings
        assert "line.sw17" in warning and "[[tie]]" in warning and not Sites(network).ties()


@pytest.mark.parametrize(
    "tie",
    [
        FOUR_WIRE_TIE,
        FOUR_WIRE_TIE.replace("\nOpen Line.tie 2", " enabled=no"),
        FOUR_WIRE_TIE.replace("\nOpen Line.tie 2", " bus2=b2.5.6.7.8"),
        FOUR_WIRE_TIE.replace("\nOpen Line.tie 2", " bus2=b2_open.1.2.3.4"),
    ],
)
@pytest.mark.parametrize("neutral", [".4", ".10"])
def test_a_four_pole_link_is_measured_to_the_neutral(tie, neutral, tmp_path):
    text = FOUR_WIRE.replace(FOUR_WIRE_TIE, tie)
    for before in (".1", ".2", ".3", "a0", "b0"):
        text = text.replace(f"{before}.4", before + neutral)
    network = read_here(saved(tmp_path, text))
    assert_gives(network, "tie", FOUR_WIRE_RESULT)
    assert abs(measured(network, "tie")[3]) == pytest.approx(42.8, abs=0.06)


@pytest.mark.parametrize(
    ("old", "new", "has_neutral_pole"),
    [
        ("r=10 x=0", "r=0.001 x=0", True),
        ("0.1.2.3.4", "0.1.2.3.0", True),  # earthed solidly, with no node of its own at the transformer
        ("Open Line.tie 2", "Open Line.tie 2 1\nOpen Line.tie 2 2\nOpen Line.tie 2 3", True),
        (FOUR_WIRE_TIE, "New Line.tie bus1=a2 bus2=b2 switch=yes\nOpen Line.tie 2", False),
    ],
)
def test_other_four_wire_networks_match_opendss(old, new, has_neutral_pole, tmp_path):
    feeder = saved(tmp_path, FOUR_WIRE.replace(old, new))
    reference = OpenDss(feeder)
    volts = reference.volts()
    a_v, b_v = (np.array([volts[f"{bus}.{n}"] - volts[f"{bus}.4"] for n in (1, 2, 3)]) for bus in ("a2", "b2"))
    reference("close line.tie 2")
    reference.volts()
    reference.circuit.SetActiveElement("line.tie")
    closed_a = np.abs(reference.circuit.ActiveCktElement.Currents.view(complex))
    network = read_here(feeder)
    gaps = (abs(a_v) - abs(b_v)) / (400 / 3**0.5), np.angle(a_v / b_v, deg=True)
    assert_gives(network, "tie", (*gaps, closed_a[:3]), within_a=1e-3)
    neutral_a = measured(network, "tie")[3]
    assert abs(neutral_a) == pytest.approx(closed_a[3], abs=1e-3) if has_neutral_pole else neutral_a is None


def test_a_tie_that_a_scenario_adds_has_a_neutral_pole(tmp_path):
    network = with_tie(read_here(saved(tmp_path, FOUR_WIRE.replace(FOUR_WIRE_TIE, ""))), "link", "a2", "b2")
    assert_gives(network, "link", FOUR_WIRE_RESULT, within_a=0.6)
    assert abs(measured(network, "link")[3]) == pytest.approx(42.8, abs=0.6)


def test_a_neutral_may_be_written_as_a_reactor(tmp_path):
    spur = "New Line.c bus1=b2 bus2=c switch=yes\nNew Reactor.n phases=1 bus1=b2.4 bus2=c.4 r=0.03 x=0.01"
    load = "New Load.c bus1=c.1.4 phases=1 kv=0.23 kw=3"
    network = read_here(saved(tmp_path, FOUR_WIRE.replace(FOUR_WIRE_TIE, f"{spur}\n{load}")))
    assert Sites(network).neutrals["c"] == network.buses["c"][4]


def test_the_floating_star_point_of_a_capacitor_is_no_neutral(tmp_path):
    network = read_here(mini(tmp_path, "New Capacitor.c bus1=b2 bus2=b2.4.4.4 kv=12.47 kvar=300"))
    assert not Sites(network).neutrals


@pytest.mark.parametrize(
    "unit",
    [
        "New Storage.u bus1=c2 kv=12.47 conn=delta kva=900 kwrated=900 kwhrated=4000 state=discharging ControlMode=GFM",
        "New PVSystem.u bus1=c2 kv=12.47 kva=900 pmpp=900 ControlMode=GFM",
        "New Transformer.t buses=[c2 lv] conns=[wye delta] kvs=[12.47 0.48] kvas=[900 900]\n"
        "New Storage.u bus1=lv kv=0.48 conn=delta kva=900 kwrated=900 kwhrated=4000 state=discharging ControlMode=GFM",
    ],
)
def test_a_formed_island_matches_opendss(unit, tmp_path):
    lines = [f"New Line.tie bus1=a2 bus2=c2 {WIRE} enabled=no", "New Load.c2 bus1=c2 kv=12.47 kw=300 kvar=100", unit]
    feeder = mini(tmp_path, *lines, tie=False)
    network, volts = read_here(feeder), OpenDss(feeder).volts()
    ours_v = Grid(network).flow.solve()[list(network.buses["c2"].values())]
    assert ours_v == pytest.approx([volts[f"c2.{n}"] for n in (1, 2, 3)], abs=0.01)
    assert abs(ours_v).min() > 6500 and "differs" not in " ".join(network.warnings)


@pytest.mark.parametrize(("file", "words"), [("source-detached", "bus 'sbu'.*'sub'"), ("fifty-hz", "50 Hz.*60 Hz")])
def test_a_circuit_with_no_voltage_is_refused_with_its_cause(file, words):
    with pytest.raises(InputError, match=words):
        read_here(INPUTS / f"{file}.dss")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("New Vsource.second bus1=b22 basekv=12.47", "vsource.second is on bus 'b22'"),
        ("New Load.x bus1=b22 kv=12.47 kw=900", "load.x carries no power: it is on bus 'b22'"),
        ("New Line.x bus1=a1 bus2=b2.4.5.6\nNew Line.y bus1=b2.4.5.6 bus2=b2 enabled=no", "line.y is open between two"),
        ("Edit Line.b2 basefreq=50", "line.b2 is given at 50 Hz but solved at 60 Hz"),
        ("Edit Line.a1 bus1=sbu\nEdit Line.b1 bus1=sbu\nNew Line.stub bus1=sub bus2=stub", "no load is energised"),
    ],
)
def test_a_likely_slip_is_named(line, words, tmp_path):
    assert words in " ".join(read_here(mini(tmp_path, line)).warnings)


def test_a_frequency_that_is_set_too_late_is_the_one_advised(tmp_path):
    with pytest.raises(InputError, match="put 'Set DefaultBaseFrequency=50' before 'New Circuit'"):
        read_here(mini(tmp_path, "Set DefaultBaseFrequency=50"))
