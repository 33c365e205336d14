"""`ties`, `init` and `run` on a user's feeder."""

import json

import numpy as np
import pytest

import cosim
from cosim.studies.dispatch import dispatch_each
from support import (
    INPUTS,
    PUBLIC,
    cli,
    confirmed_by_opendss,
    first,
    logged,
    mini,
    needs_public,
    quick,
    scenario_on,
    study,
)


@pytest.mark.parametrize(
    ("feeder", "switch"),
    [
        (INPUTS / "open-command.dss", []),
        (INPUTS / "one-pole-open.dss", []),
        (INPUTS / "dead-section.dss", []),
        (INPUTS / "from windows" / "Master.DSS", ["--switch", "Line.TIE"]),
        pytest.param(PUBLIC / "123Bus" / "IEEE123Switches.dss", ["--switch", "Sw8"], marks=needs_public),
        pytest.param(PUBLIC / "123Bus" / "IEEE123Master.dss", ["--switch", "sw7"], marks=needs_public),
    ],
    ids=["open-command", "one-pole", "dead", "windows", "sw8", "dummy-sw7"],
)
def test_init_writes_a_scenario_that_closes_unedited(feeder, switch, tmp_path):
    assert "closed safely" in cli("init", feeder, *switch, "--out", "new/tie.toml", cwd=tmp_path).stdout
    assert quick(tmp_path / "new" / "tie.toml", seed=7)["ok"]


def test_init_refuses_to_overwrite_and_names_the_nearest_switch(tmp_path):
    (mine := tmp_path / "mine.toml").write_text("mine")
    assert "never overwritten" in cli("init", INPUTS / "open-command.dss", "--out", mine, status=2).stderr
    assert mine.read_text() == "mine"
    assert (
        "nearest is 'tie'"
        in cli("init", INPUTS / "open-command.dss", "--switch", "tye", "--out", tmp_path / "x", status=2).stderr
    )


def test_init_says_so_when_nothing_can_close_the_tie(tmp_path):
    feeder = mini(tmp_path, "New Line.crossed phases=1 bus1=a2.1 bus2=b2.2 switch=yes enabled=no", tie=False)
    assert "different phases" in cli("init", feeder, "--out", tmp_path / "tie.toml", status=2).stderr


def test_ties_prints_strict_json():
    (tie,) = json.loads(cli("ties", INPUTS / "dead-section.dss", "--json").stdout)["ties"]
    assert (tie["live"], tie["dv_pu"]) == ([True, False], None)


def test_the_regulated_example(tmp_path):
    run = logged(tmp_path, "regulated", plant__load_wander_pct=0)
    assert run.ok
    confirmed_by_opendss(run.summary["operations"][0], study("regulated"))


def test_delta_units_on_a_grounded_feeder(tmp_path):
    units = {"der__connection": "delta", "vvc": [{"bus": "b1", "kvar": 100, "connection": "delta", "phases": "ca"}]}
    scenario = scenario_on(mini(tmp_path, "Edit Load.a2 kw=0 kvar=0"))
    tie = first(scenario, **units, plant__load_wander_pct=0)
    assert tie["safe"] and [unit["phase"] for unit in tie["der"][:3] + tie["vvc"]] == ["ab", "bc", "ca", "ca"]
    confirmed_by_opendss(tie, study(scenario))


@needs_public
def test_a_tie_added_to_the_ungrounded_ieee37_closes_with_delta_der(tmp_path):
    (scenario := tmp_path / "37.toml").write_text(
        f'feeder = "{(PUBLIC / "37Bus" / "ieee37.dss").as_posix()}"\n'
        'tie = [{ name = "T1", bus1 = 725, bus2 = 741 }]\noperation = [{ close = "t1" }]\n'
        "der = [{ bus = 725, kva = 300 }, { bus = 741, kva = 300 }]\nvvc = [{ bus = 731, kvar = 30 }]"
    )
    tie = first(scenario, plant__load_wander_pct=0)
    assert (tie["outcome"], tie["safe"], tie["phases"]) == ("closed", True, ["ab", "bc", "ca"])
    confirmed_by_opendss(tie, study(scenario))
    with pytest.raises(cosim.InputError, match=r"der.0.connection: bus '725' has no ground"):
        study(scenario, der__connection="wye")


def test_lindist3flow_refuses_by_name():
    with pytest.raises(cosim.InputError, match=r"controller.model: lindist3flow cannot represent transformer"):
        study("regulated", controller__model="lindist3flow")


@pytest.mark.parametrize("band", [(0.95, 1.05), (0.975, 1.05), (0.95, 1.01), (0.99, 1.0)])
def test_no_node_is_pushed_out_of_the_band_or_further_out(band):
    plan = study("regulated", controller__min_voltage_pu=band[0], controller__max_voltage_pu=band[1])
    grid = next(dispatch_each(plan))._grid
    before, after = (np.abs(plan.feeder.limited.pu(each.volts)) for each in (grid.released(), grid))
    assert np.abs(grid.der_kva).max() > 1
    assert (after > np.minimum(band[0], before) - 2e-4).all() and (after < np.maximum(band[1], before) + 2e-4).all()


def test_a_tie_between_phases_or_levels_gets_no_advice_on_kva(tmp_path):
    lines = [
        "New Line.tie phases=1 bus1=a2.1 bus2=b2.2 switch=yes enabled=no",
        "New Transformer.t buses=[b2 u] kvs=[12.47 4.16]",
    ]
    scenario = scenario_on(mini(tmp_path, *lines, tie=False))
    assert "no DER can mend" in first(scenario)["reason"]
    with pytest.raises(cosim.InputError, match=r"has 1 problem:\n.* different levels"):
        study(scenario, tie=[{"name": "t", "bus1": "a2", "bus2": "u"}], operation__close="t")
