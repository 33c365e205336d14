"""Awkward feeder files, and that reading one has no side effect."""

import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim_plant.errors import InputError
from cosim_plant.opendss import engine, policy
from cosim_plant.opendss.reader import read_feeder
from cosim_plant.opendss.script import flatten
from cosim_plant.opendss.syntax import tokens
from support import INPUTS, cli, mini, posix_only, read


def ties(network):
    return cosim.ties(cosim.Feeder(Path(), network)).to_dict()


def power_flow(network, linear=False):
    return cosim.powerflow(cosim.Feeder(Path(), network), linear=linear).to_dict()


def assert_is_the_reference(network):
    (tie,) = ties(network)["ties"]
    assert (tie["switch"], tie["bus1"], tie["bus2"], tie["live"]) == ("tie", "a2", "b2", [True, True])
    assert tie["dv_pu"] == pytest.approx([0.02062, 0.00527, 0.02219], abs=6e-6)
    assert tie["dangle_deg"] == pytest.approx([1.0961, 0.1846, 1.0762], abs=6e-5)
    assert tie["current_a"] == pytest.approx([50.8, 21.9, 50.6], abs=0.06)


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["open-command", "enabled-no", "swtcontrol", "dummy-bus", "no-bases", "reports"])
def test_every_way_to_write_an_open_tie(name):
    assert_is_the_reference(read(INPUTS / f"{name}.dss"))


@pytest.mark.parametrize(
    "after", ["Solve\nSet mode=snapshot", "Set controlmode=off", "Solve mode=yearly number=8760000"]
)
def test_a_swtcontrol_stays_open(after, tmp_path):
    shutil.copy(INPUTS / "net.dss", tmp_path)
    (tmp_path / "a.dss").write_text(
        (INPUTS / "swtcontrol.dss").read_text().replace("Action", "Normal=closed Action") + after
    )
    assert_is_the_reference(read(tmp_path / "a.dss"))


def test_a_file_from_windows():
    network = read(INPUTS / "from windows" / "Master.DSS")
    assert_is_the_reference(network)
    assert "mühle" in network.buses
    assert "coords.csv" in network.warnings[0]


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-le", "\n"), ("cp1252", "\r")]
)
def test_encodings(encoding, newline, tmp_path):
    feeder = mini(tmp_path)
    feeder.write_bytes(
        feeder.read_text().replace("=b1 bus2", "=Ü bus2").replace("=b1", "=ü").replace("\n", newline).encode(encoding)
    )
    assert_is_the_reference(read(feeder))


def test_one_open_pole():
    (tie,) = ties(read(INPUTS / "one-pole-open.dss"))["ties"]
    assert tie["phases"] == ["b"]
    assert [*tie["dv_pu"], *tie["dangle_deg"], *tie["current_a"]] == pytest.approx([0.01132, 0.5365, 21.9], rel=2e-3)


def test_a_dead_section():
    network = read(INPUTS / "dead-section.dss")
    (tie,) = ties(network)["ties"]
    assert (tie["live"], tie["dv_pu"], tie["dangle_deg"]) == ([True, False], None, None)
    nodes = power_flow(network, linear=False)["nodes"]
    assert {(node["volts"], node["live"]) for node in nodes if node["bus"] in ("c1", "c2")} == {(0, False)}


def test_an_ungrounded_secondary():
    nodes = [node for node in power_flow(read(INPUTS / "delta-secondary.dss"))["nodes"] if node["bus"] == "lv"]
    volts = np.array([node["volts"] * np.exp(1j * np.radians(node["angle_deg"])) for node in nodes])
    assert np.abs(volts - np.roll(volts, -1)) == pytest.approx([470.71, 472.89, 479.79], abs=0.01)


@pytest.mark.parametrize(
    ("name", "words"),
    [("overloaded", "no power-flow solution"), ("redirect-loop", "redirect-loop.dss redirects to itself")],
)
def test_unusable_files_exit_2(name, words):
    assert words in cli("ties", INPUTS / f"{name}.dss", status=2).stderr


def test_bases_follow_the_ratings_where_the_file_leaves_them_to_chance(tmp_path):
    (tmp_path / "a.dss").write_text(
        "New Circuit.c bus1=s basekv=13.2\nNew Transformer.t buses=[s lv] kvs=[13.2 0.4] kvas=[500 500]\nCalcV"
    )
    assert read(tmp_path / "a.dss").base_v * np.sqrt(3) == pytest.approx([13200] * 3 + [400] * 3)


def test_controls_that_never_settle_leave_the_files_own_states(tmp_path):
    lines = [
        "New Capacitor.c bus1=b2 kv=12.47 kvar=3000",
        "New CapControl.c capacitor=c element=Line.b2 type=kvar on=100 off=-100 deadtime=0",
    ]
    network = read(mini(tmp_path, *lines))
    assert "OpenDSS cannot solve" in network.warnings[0]
    assert network.capacitor_controls[0].steps_on == 1
    assert all(node["live"] for node in power_flow(network)["nodes"])


@posix_only
def test_reading_writes_nothing_starts_nothing_and_prints_nothing(tmp_path):
    (editor := tmp_path / "editor").write_text(f"#!/bin/sh\ntouch {tmp_path}/started\n")
    editor.chmod(0o755)
    (tmp_path / "precious.csv").write_text("keep me")
    lines = [
        f"Set editor={editor} datap={tmp_path} demand=yes diverbose=yes log=yes recorder=yes tracec=yes querylog=yes",
        f"New Loadshape.{tmp_path}/shape npts=2 mult=(1 2) act=dblsave",
        f"New Generator.{tmp_path}/g bus1=b2 kv=12.47 kw=0 kvar=0 enabled=no debug=yes",
        "~ dutystart=0 yes",
        "New Energymeter.m Line.a1 1 zonedump",
        "var @do=export",
        "Solve",
        f"@do voltages {tmp_path}/precious.csv",
        f"ex v {tmp_path}/precious.csv",
        f'"Export" v {tmp_path}/precious.csv',
        f"command=export v {tmp_path}/precious.csv",
        f"CD {tmp_path}",
        "sh v",
        "du",
        f"sa circuit dir={tmp_path}/saved",
        "fileedit precious.csv",
        f"DOScmd {editor}",
        "help",
    ]
    feeder = mini(tmp_path, *lines)
    before = files_in(tmp_path)
    assert cli("ties", feeder, "--json", cwd=tmp_path).stdout.startswith('{"ties": [{"switch": "tie"')
    assert files_in(tmp_path) == before


def test_data_files_are_found_as_on_windows(tmp_path):
    (tmp_path / "Shapes").mkdir()
    (tmp_path / "Shapes" / "Peak kW.csv").write_text("100\n300\n", encoding="utf-16")
    lines = [
        r'New Loadshape.s npts=2 useactual=yes mult=(file="shapes\peak KW.CSV")',
        "New Loadshape.gone npts=2 csvfile=gone.csv action=normalize",
    ]
    network = read(mini(tmp_path, *lines, "New Load.s bus1=a1 kv=12.47 pf=1 yearly=s"))
    assert network.loads.nominal_va[-3:].real.sum() == pytest.approx(300e3)
    assert "gone.csv" in network.warnings[0]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("New Load.x bus1=a1 kww=5", "line 15: load.x has no property 'kww'; the nearest is 'kw'"),
        ("New Lode.x bus1=a1", "the nearest is 'load'"),
        ("Frobnicate", "unknown command"),
        ("Redirect nowhere.dss", "cannot find the file 'nowhere.dss'"),
        ("New Line.x bus1=a1 bus2=x linecode=missing", "line 15: OpenDSS says"),
        ("New Generator.g bus1=a1 userm=evil.dll", "generator.g loads a program library"),
        ("New Line.x bus1=a1 bus2=x phases=90000", "the limit is 100"),
        ("New Load.x bus1=a1 kv=0", "load.x"),
        ('var @x="g"\nNew Generator.g bus1=[@x.1" debugtrace=yes "]', "does not fit between these quotes"),
        ("Clear", "OpenDSS says"),
    ],
)
def test_a_bad_line_is_named(line, words, tmp_path):
    with pytest.raises(InputError) as error:
        read_feeder(mini(tmp_path, line))
    assert words in str(error.value)


@pytest.fixture(scope="module")
def vocabulary():
    return engine.vocabulary()


def test_limits(vocabulary, tmp_path, monkeypatch):
    for depth in range(40):
        (tmp_path / f"deep{depth}.dss").write_text(f"Redirect deep{depth + 1}.dss")
        (tmp_path / f"wide{depth}.dss").write_text(f"Redirect wide{depth + 1}.dss\n" * 2 * (depth < 30))
    monkeypatch.setattr(policy, "MAX_NODES", 4)
    for feeder, words in (
        (tmp_path / "deep0.dss", "nested past the limit"),
        (tmp_path / "wide0.dss", "10,000 files"),
        (mini(tmp_path), "4 nodes"),
    ):
        with pytest.raises(InputError, match=words):
            flatten(feeder, vocabulary)


def test_opendss_is_not_waited_for_for_ever(monkeypatch):
    monkeypatch.setattr(policy, "MAX_SECONDS", 0.01)
    with pytest.raises(InputError, match="did not finish"):
        read_feeder(INPUTS / "net.dss")


WORDS = [
    "new",
    "edit",
    "~",
    "set",
    "solve",
    "redirect",
    "var",
    "@x",
    "ex",
    "show",
    "generator.g",
    "loadshape.s",
    "circuit.c",
    "debug",
    "action",
]
WORDS += [
    "mult",
    "file",
    "mode",
    "datapath",
    "buscoords",
    "setbusxy",
    "fuzz.dss",
    "yes",
    "d",
    *"==  \n\n\"'()[]{},.!/\\*",
]


@settings(max_examples=600)
@given(st.lists(st.sampled_from(WORDS + [word + " " for word in WORDS]) | st.text(max_size=3), max_size=25))
def test_fuzzed_scripts_give_allowed_commands_or_a_clear_error(vocabulary, tmp_path, pieces):
    (tmp_path / "fuzz.dss").write_text("".join(pieces), encoding="utf-8")
    with suppress(InputError):
        for command in flatten(tmp_path / "fuzz.dss", vocabulary).commands:
            verb, *rest = tokens(command.text)
            assert verb.value in {*policy.COMMANDS, "new", "edit", "batchedit", "set", "solve", "clear"}
            assert verb.value != "set" or all(token.name in {*policy.OPTIONS, "mode"} for token in rest)
            assert verb.value not in ("new", "edit") or "debugtrace" not in [token.name for token in rest]


def test_a_second_definition_is_an_edit(tmp_path):
    twice, edited = (read(mini(tmp_path, f"{verb} Load.b2 kw=100", name=f"{verb}.dss")) for verb in ("New", "Edit"))
    assert ties(twice)["ties"] == ties(edited)["ties"] and "load.b2 is defined again" in twice.warnings[0]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["New Line.t bus1=a2 bus2=e.4.5.6 linecode=oh enabled=no"], "line.t is open but is not listed"),
        (["New Reactor.t bus1=a2 bus2=b2 r=1 x=1", "Open Reactor.t 1"], "reactor.t is open but is not listed"),
        (
            ["New Line.t bus1=a2 bus2=b2", "New SwtControl.s SwitchedObj=Line.t Action=open Lock=yes"],
            "swtcontrol.s is locked",
        ),
        (
            ["New Transformer.t buses=[b2 u] kvs=[12.47 4.16]", "New Line.t bus1=a2 bus2=u enabled=no"],
            "different levels",
        ),
    ],
)
def test_what_only_looks_like_a_tie_is_named(lines, words, tmp_path):
    assert words in " ".join(ties(read(mini(tmp_path, *lines, tie=False)))["warnings"])


def test_both_sides_of_a_tie_share_one_base(tmp_path):
    lines = ["New Vsource.u bus1=u basekv=13.2", "New Line.t bus1=a2 bus2=u enabled=no"]
    feeder = mini(tmp_path, *lines, tie=False)
    feeder.write_text(feeder.read_text().replace("voltagebases=[", "voltagebases=[13.2 "))
    nodes = {node["bus"]: node["volts"] for node in power_flow(read(feeder))["nodes"] if node["node"] == 1}
    assert ties(read(feeder))["ties"][0]["dv_pu"][0] == pytest.approx((nodes["a2"] - nodes["u"]) * np.sqrt(3) / 12470)


def test_allocated_loads_and_repeated_names_agree_with_opendss(tmp_path):
    allocation = [
        "New Load.x bus1=b2 kv=12.47 xfkva=500",
        "New EnergyMeter.m Line.b1 peakcurrent=[130 130 130]",
        "Solve",
        "AllocateLoads",
    ]
    repeats = [
        "Set AllowDuplicates=yes",
        "New Line.b2 bus1=b2 bus2=b3 linecode=oh",
        "New Load.b2 bus1=b3 kv=12.47 kw=100",
    ]
    assert not read(mini(tmp_path, *allocation)).warnings + read(mini(tmp_path, *repeats, name="repeats.dss")).warnings
