"""Scenario files and `--set`."""

import re
import shutil
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import InputError
from cosim.scenario.files import as_toml, load_study
from cosim.scenario.keys import table_of
from cosim.scenario.schema import Scenario
from support import FEEDERS, SCENARIOS, cli, mini, read, scenario_on, study

TWIN13 = (SCENARIOS / "twin13.toml").read_text()


@pytest.fixture
def load(tmp_path):
    shutil.copytree(FEEDERS, tmp_path / "feeders")

    def write_and_load(text, encoding="utf-8"):
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        return load_study(tmp_path / "s.toml", read=lambda path: read(FEEDERS / path.name))

    return write_and_load


def settings_of(loaded):
    return loaded.scenario.model_dump(exclude={"feeder"})


def test_all_problems_are_listed_at_once(tmp_path):
    text = (
        TWIN13.replace("feeders/", FEEDERS.as_posix() + "/")
        .replace("max_angle_deg", "max_angel_deg")
        .replace('"1675"', '"1657"')
    )
    text = (
        text.replace("duration_s = 30", "duration_s = nan")
        .replace("tie680", "tie68")
        .replace("lindist3flow", "lindist")
    )
    (tmp_path / "bad.toml").write_text(text + "[links]\nloss = 1.5\n")
    problems = cli("run", "bad.toml", "--set", "pmu.noise=1", cwd=tmp_path, status=2).stderr
    assert "bad.toml has 7 problems" in problems
    for pattern in (
        "relay.max_angel_deg: .* 'max_angle_deg'",
        "der.1.bus: .* no bus '1657'; the nearest is '16",
        "duration_s: .*finite",
        "operation.0.close: .* 'tie680'",
        "controller.model: .* nearest is 'lindist3flow'",
        "links.loss: .*1.5",
        "--set pmu.noise: .*'noise_",
    ):
        assert re.search(pattern, problems)
    assert not (tmp_path / "logs").exists()


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"duration_s": 1e7}, "the limit is 100,000,000"),
        ({"format": 2}, "reads format 1"),
        ({"feeder": "nowhere.dss"}, "feeder: cannot find 'nowhere.dss'"),
        ({"der.2.phases": "b"}, "der.2.phases: bus '1684' has no phase b"),
        ({"der.kva": "true"}, "der.0.kva: must be a valid number"),
        ({"der.9.kva": "1"}, "has 5 [[der]]"),
        ({"vvc.curve": "[[1.05, 1], [0.95, -1]]"}, "rising voltages"),
        ({"operation.0.close": "1632_1671"}, "already closed"),
        ({"operation": [{"open": "tie680"}]}, "already open"),
        ({"operation.0.open": "x"}, "either 'close' or 'open'"),
        ({"controller.min_voltage_pu": 1.1}, "must be below"),
        ({"fault": [{"kind": "der_stuck", "target": 1680}]}, "no DER at bus '1680'"),
        ({"fault": [{"kind": "pmu_silent", "target": 1611}]}, "no PMU at bus '1611'"),
        ({"fault": [{"kind": "load_step", "target": "all"}]}, "needs pct"),
        ({"fault": [{"kind": "link_down", "at_s": 5, "until_s": 2}]}, "must be after"),
        ({"tie": [{"name": "t", "bus1": 1611, "bus2": 2652}]}, "do not share the phases"),
        ({"relay": 5}, "relay: must be a table"),
    ],
)
def test_problems_name_their_key(overrides, words):
    with pytest.raises(InputError, match=re.escape(words)):
        study(**overrides)


def test_ten_million_steps_are_allowed():
    assert study(duration_s=1e7 / 30).clock.steps == 10**7


def test_set_reads_a_value_as_its_keys_type():
    given = {
        "relay.dwell_s": "2",
        "der.kva": "50",
        "operation.0.at_s": "3",
        "controller.feedback": "False",
        "pmu.buses": "[1611, '2675']",
    }
    scenario = study(**given, **{"controller.weights.e": "5", "vvc.0.curve": "IEEE1547B"}).scenario
    assert (scenario.relay.dwell_s, scenario.operation[0].at_s, scenario.controller.feedback) == (2, 3, False)
    assert {der.kva for der in scenario.der} == {50} and scenario.pmu.buses == ["1611", "2675"]
    assert (scenario.controller.weights.e, scenario.vvc[0].response_s, scenario.vvc[1].response_s) == (5, 5, 1)


def test_a_name_stays_as_typed(tmp_path):
    feeder = mini(tmp_path, "New Line.5_11 bus1=b2 bus2=5_11 linecode=oh", "New Line.511 bus1=b2 bus2=511 linecode=oh")
    scenario = scenario_on(
        feeder, "der = [{ bus = 5_11, kva = 1_000 }]\n[pmu]\nbuses = [5_11, 511]\n[[operation]]\nopen = 5_11 # ok"
    )
    loaded = study(scenario).scenario
    assert (loaded.der[0].bus, loaded.der[0].kva, loaded.pmu.buses, loaded.operation[0].open) == (
        "5_11",
        1000,
        ["5_11", "511"],
        "5_11",
    )
    assert study(scenario, operation__open="511").plan[0].switch.name == "511"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("path", [r'"Feeders\twin13.dss"', r'".\\feeders\\TWIN13.DSS"', r"'feeders\twin13.dss'"])
def test_a_file_as_windows_saves_it_reads_like_a_clean_one(load, encoding, path):
    text = "# Größe\n" + TWIN13.replace('"feeders/twin13.dss"', path).replace("tie680", "TIE680").replace(
        '"1632"', "1632"
    )
    assert settings_of(load(text.replace("\n", "\r\n"), encoding)) == settings_of(study())


def test_the_resolved_scenario_reads_back_the_same(load):
    original = study(
        controller__weights="{ e = 3 }", fault=[{"kind": "link_down"}], start_time="2026-03-01T12:00:00+02:00"
    )
    assert settings_of(load(as_toml(original.scenario))) == settings_of(original)


def every_key(table=Scenario):
    for name, field in table.model_fields.items():
        yield name
        if inner := table_of(field.annotation):
            yield from (f"{name}{index}.{key}" for key in every_key(inner) for index in ("", ".0"))


VALUES = [
    "",
    "0",
    "-1",
    "1e400",
    "nan",
    "1e-320",
    "9" * 30,
    "true",
    "1632",
    "tie680",
    "ab",
    "delta",
    "[]",
    "[[1]]",
    "{}",
    "[{}]",
    "{a=1}",
    '"',
    "2026-01-01",
    "\0",
]


@settings(max_examples=400)
@given(
    st.dictionaries(
        st.sampled_from(list(every_key())) | st.text("der.0x", max_size=8),
        st.sampled_from(VALUES) | st.text(max_size=6),
        max_size=3,
    )
)
def test_fuzzed_overrides_give_a_study_or_a_clear_error(overrides):
    try:
        assert study(**overrides).clock.steps > 0
    except InputError as error:
        assert "twin13.toml has" in str(error)


def test_fuzzed_files_give_a_study_or_a_clear_error(load):
    pieces = re.findall(r"\w+|\W", TWIN13)

    @settings(max_examples=400)
    @given(st.dictionaries(st.integers(30, len(pieces) - 1), st.sampled_from(VALUES + pieces), min_size=1, max_size=3))
    def check(changes):
        with suppress(InputError):
            assert load("".join(changes.get(at, piece) for at, piece in enumerate(pieces))).clock.steps > 0

    check()
