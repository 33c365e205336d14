"""A script must mean to us what it means to OpenDSS."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from cosim_plant.errors import InputError
from cosim_plant.opendss import engine, policy
from cosim_plant.solver.flow import PowerFlow
from in_process import read_here
from support import INPUTS, OpenDss, mini

BATTERY = "New Storage.s bus1=b2 kv=12.47 kva=900 kwrated=900 kwhrated=1000 %stored=60 state=discharging"
METER = "New EnergyMeter.m Line.b1"
PV = "New PVSystem.p bus1=b2 kv=12.47 kva=1200 pmpp=1000"
VOLT_VAR = "New XYCurve.vv npts=4 xarray=[0.5 0.95 1.1 1.5] yarray=[1 1 -1 -1]\nNew InvControl.i vvc_curve1=vv"


def written(folder, lines, name="feeder.dss"):
    """The two short feeders, with their buses made, and then these lines."""
    feeder = mini(folder, name=name)
    feeder.write_text("\n".join([feeder.read_text(), *lines]))
    return feeder


def our_volts(network):
    names = (f"{bus}.{number}" for bus, number in zip(network.node_bus, network.node_number, strict=True))
    return dict(zip(names, PowerFlow(network).solve()[:-1], strict=True))


def assert_same_circuit(ours, theirs):
    network, reference = read_here(ours), OpenDss(theirs)
    volts, expected = our_volts(network), reference.volts()
    assert np.abs([volts[node] - expected[node] for node in expected]).max() < 1e-3
    drawing = {f"load.{load.Name}" for load in reference.circuit.Loads}
    assert {name for name in network.loads.names if name.startswith("load.")} == drawing
    return network


def test_every_command_and_option_is_decided_once():
    words = engine.vocabulary()
    commands = [*policy.COMMANDS, *policy.INTERPRETED, *policy.SKIPPED_WITH_WARNING, *policy.REPORTS]
    options = [*policy.OPTIONS, *policy.INTERPRETED_OPTIONS, *policy.OPTIONS_SKIPPED_WITH_WARNING]
    assert sorted(commands) == sorted(words.commands.names)
    assert sorted([*options, *policy.REPORT_OPTIONS]) == sorted(words.options.names)


@pytest.mark.parametrize(
    "script",
    [
        "var @k=100; var @j=(@k 3 *); var @k=200; Edit Load.b2 kw=@J",
        "var @a=b2 @b=lv @kv=[12.47 0.48]; New Transformer.t buses=[@a.1.2.3, @b] kvs=@kv",
        "var @r=0.3 @m=0.1; Edit Line.b2 rmatrix=[@r | @m @r | @m @m @r]",
        "var @n=Line.b2; Open @n 2 1",
        "var @m=0.5; Solve loadmult=@m",
        "var @n=b; BatchEdit Load.@n kw=5",
        r"BatchEdit Load.^\S+1 kw=5",
        "BatchEdit Load.^A kw=5; ~ kvar=900",
        "Edit Load.a1 kw=5; Set object=Line.b2; ~ length=9",
        "Edit Load.a1 kw=5; ? Line.b2.length; m length=9",
        "Edit Load.a1 kw=5; Solve; More kw=900",
        "Edit Line.a1 length=5; Disable Load.*; Enable Load.*; ~ length=7",
        f"{BATTERY}; Solve; Set stepsize=1h; UpdateStorage; Solve",
        f"{BATTERY}; Solve; Set stepsize=1h; Cleanup; Solve",
        f"{METER}; Solve; Remove Line.b2 keepload=yes",
        f"{METER}; New Linecode.z r1=1 x1=1; Solve; Reconductor line1=b1 line2=b2 linecode=z",
        "New Fault.f bus1=b2.1 r=50; Solve; Reset faults",
        "SetkVBase bus=b1 kvll=13.2; SetLoadAndGenKV",
        "Set year=1 %growth=5; Next year",
    ],
)
def test_a_script_gives_opendss_circuit(script, tmp_path):
    feeder = written(tmp_path, script.split("; "))
    assert not assert_same_circuit(feeder, feeder).warnings


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (f"{PV} pctpmpp=50", f"{PV} %pmpp=50"),
        (f"{PV} kvar=500 kvarlimit=100", f"{PV} kvar=500 kvarmax=100"),
        (f"{PV}\n{VOLT_VAR} VV_Ref=VARAVAL_WATTS", f"{PV}\n{VOLT_VAR} RefReactivePower=VARAVAL"),
        (
            f"{PV}\n{VOLT_VAR}\nInvControl.i.VV_RefReactivePower=varmax_vars",
            f"{PV}\n{VOLT_VAR} RefReactivePower=VARMAX",
        ),
        (f"{PV}\n{VOLT_VAR} derlist=[PVSystem.p]".replace("PVSystem.", "PVSystem2."), f"{PV}\n{VOLT_VAR}"),
        (BATTERY.replace("Storage", "Storage2"), BATTERY),
        (f"{BATTERY} %Idlingkvar=0 kw=50", f"{BATTERY} kw=50"),
    ],
)
def test_names_from_before_2020(old, new, tmp_path):
    assert_same_circuit(written(tmp_path, [old], "old.dss"), written(tmp_path, [new], "new.dss"))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("Distribute kw=500", "'distribute' was not run"),
        ("Solve mode=daily number=3", "solves in mode 'daily' were not run"),
        ("Set seasonrating=yes", "the option 'seasonrating' was left out"),
        ("New Generator.g bus1=b2 kw=100 rneut=0", "no longer takes the generator property 'rneut'"),
    ],
)
def test_what_is_left_out_is_named(line, words, tmp_path):
    assert words in " ".join(read_here(written(tmp_path, [line])).warnings)


# Generated scripts. Each step is a few lines that leave the circuit solvable.

LOADS, LINES = ("a1", "a2", "b1", "b2"), ("a1", "a2", "b1", "b2")


def spelt(word, shortest=None):
    """A word in any letter case, and cut short as far as OpenDSS allows."""
    lengths = st.integers(shortest or len(word), len(word))
    cases = st.sampled_from([str.lower, str.upper, str.title])
    return st.builds(lambda length, case: case(word[:length]), lengths, cases)


def joined(*parts):
    return st.tuples(*(st.just(part) if isinstance(part, str) else part for part in parts)).map("".join)


def number(low, high):
    plain = st.integers(low, high).map(str)
    return plain | joined("(", plain, " 2 * 2 /)") | joined('"', plain, '"') | st.sampled_from(["@n", "@N", "(@n 1 +)"])


equals, gap = st.sampled_from(["=", " = ", "= "]), st.sampled_from([" ", ", ", "\t", "  "])
load = joined(spelt("Load"), ".", st.sampled_from([*LOADS, "B2", "@which"]))
line = joined(spelt("Line"), ".", st.sampled_from([*LINES, "A1", "@which"]))
load_setting = st.one_of(
    joined(spelt("kW"), equals, number(10, 900)),
    joined(spelt("kvar", 4), equals, number(10, 400)),
    joined(spelt("model", 3), equals, st.sampled_from("125")),
    joined("kw=", number(10, 900), gap, "0.9"),  # the power factor, by its position
)
load_settings = st.lists(load_setting, min_size=1, max_size=2).map(" ".join)
line_setting = joined(spelt("length", 3), equals, number(1, 4))
more = st.sampled_from(["\n~ ", "\nMore ", "\nm "])
pattern = st.sampled_from([".*", "^a", "^B", r"\D2", r"^\w\d$", r"\W", r"\S1", "[A-B]1", "@which"])
steps = st.one_of(
    joined("var @n=", st.integers(1, 4).map(str), " @which=", st.sampled_from(LOADS)),
    joined(spelt("Edit", 2), " ", load, gap, load_settings),
    joined(spelt("Edit", 2), " ", line, gap, line_setting),
    joined("Load.", st.sampled_from(LOADS), ".", load_setting),
    joined(spelt("BatchEdit", 3), " Load.", pattern, " ", load_settings),
    joined(st.sampled_from(["Enable ", "Disable ", "Select "]), load, more, load_settings),
    joined("Set object=Load.", st.sampled_from(LOADS), more, load_settings),
    joined(st.sampled_from(["Close ", "Select "]), line, " 1", more, line_setting),
    joined("? ", st.sampled_from(["Load.a1", "Load.b2"]), ".kw", more, load_settings),
    joined(st.sampled_from(["Close", "Open"]), " Line.tie 2 ", st.sampled_from(["", "1", "3"])),
    joined(st.sampled_from(["Set", "Solve"]), " ", spelt("loadmult", 6), equals, st.sampled_from(["0.5", "(@n 4 /)"])),
    joined("/* ", load_setting, "\nEdit Load.b2 kw=1\n*/"),
    st.sampled_from(["Solve", "BuildY", "CalcV", "Sample", "Init", "Summary", "FinishTimeStep", "Redirect more.dss"]),
)
comment = st.sampled_from(["", "", " ! kw=9000", " // kw=9000", "!"])


@settings(max_examples=50, phases=[Phase.generate])
@given(st.lists(joined(steps, comment), min_size=4, max_size=14))
def test_generated_scripts_give_opendss_circuit(tmp_path, lines):
    (tmp_path / "more.dss").write_text("Edit Load.@which kvar=(@n 50 *)\n")
    feeder = written(tmp_path, ["var @n=2 @which=b1", "Solve", *lines])
    assert_same_circuit(feeder, feeder)


def test_opendss_own_variables_name_the_last_file(tmp_path):
    (tmp_path / "more.dss").write_text("Edit Load.a1 kw=77\n")
    feeder = written(tmp_path, ["Redirect more.dss", "Load.a1.kw=1", "Redirect @LastRedirectFile"])
    assert_same_circuit(feeder, feeder)


def test_a_variable_that_was_never_set_is_named(tmp_path):
    with pytest.raises(InputError, match=r'line \d+: OpenDSS says: Invalid inline math entry: "@nope"$'):
        read_here(written(tmp_path, ["Edit Load.a1 kw=@nope"]))


def test_the_battery_is_run_down_and_nothing_is_left_out():
    assert not assert_same_circuit(INPUTS / "dropped-command.dss", INPUTS / "open-command.dss").warnings
