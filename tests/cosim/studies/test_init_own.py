"""`init --own` and `--open`, and the bundled transfer that uses a feeder's own units."""

import json
import re
import tomllib

import pytest

import cosim
from cosim.studies import own_equipment
from cosim.studies.ties import ties
from support import FEEDERS, INPUTS, PUBLIC, cli, mini, needs_public

RIVERBEND = FEEDERS / "riverbend.dss"


def riverbend_with(folder, *lines):
    (folder / "changed.dss").write_text("\n".join([f'Redirect "{RIVERBEND}"', *lines]))
    return folder / "changed.dss"


def test_the_bundled_transfer_stays_under_the_reclosers_pick_up(tmp_path):
    run = cosim.run("riverbend", out=tmp_path, transport="inprocess", report=False)
    assert run.ok and not run.result.violations
    assert 130 < 1.7 * run.plant["pickup.recloser.nrecloser.pct"].max() < 170


def test_own_writes_a_transfer_with_the_files_units_and_field_sensors(tmp_path):
    done = cli("init", RIVERBEND, "--own", "--open", "Line.Section", "--out", tmp_path / "own.toml", "--json")
    own, written = json.loads(done.stdout)["own"], tomllib.loads((tmp_path / "own.toml").read_text())
    assert own["enough"] and "storage.battery" in own["uses"]
    assert all(der.keys() == {"element"} for der in written["der"]) and len(written["der"]) == 3
    assert written["pmu"] == {"accuracy_pct": 0.3, "accuracy_deg": 0.26} and written["relay"]["max_angle_deg"] == 10
    summary = cosim.simulate(tmp_path / "own.toml")
    assert summary.ok and summary.to_dict()["operations"] == own["operations"]
    assert [(record.outcome, record.switch) for record in summary.operations] == [
        ("closed", "tie"),
        ("opened", "section"),
    ]


def test_the_new_der_that_it_asks_for_are_enough_and_much_less_are_not(tmp_path):
    feeder = riverbend_with(tmp_path, "Edit Storage.battery kva=300 kwrated=300")
    made = cosim.init(feeder, out=tmp_path / "own.toml", own=True, open="section")
    assert made.trial.t_s is None and not made.own.enough and "still need new DER" in repr(made)
    made.path.write_text(re.sub(r"^# (\[\[der|bus =|kva =)", r"\1", made.path.read_text(), flags=re.M))
    assert cosim.simulate(made.path).ok
    (kva,) = set(made.own.new_der_kva.values())
    assert not cosim.simulate(made.path, overrides={"der.3.kva": 0.8 * kva, "der.4.kva": 0.8 * kva}).ok


def test_plain_init_writes_a_transfer_and_says_that_no_new_der_are_needed(tmp_path):
    made = cosim.init(INPUTS / "open-command.dss", out=tmp_path / "new.toml", open="b2")
    assert made.der_kva and made.open_trial.outcome == "opened" and cosim.simulate(made.path).ok
    assert "own equipment is enough" in repr(made) and "--own" in repr(made) and not made.own.uses


def test_it_says_when_new_der_would_not_help(tmp_path):
    made = cosim.init(mini(tmp_path, "Edit Line.a2 normamps=45"), out=tmp_path / "own.toml", own=True, open="b1")
    assert made.own.new_der_kva is None and "line.a2" in repr(made) and "would not make it so" in repr(made)


def test_own_energises_a_dead_section(tmp_path):
    assert cosim.init(INPUTS / "dead-section.dss", out=tmp_path / "own.toml", own=True).own.enough


@pytest.mark.parametrize(
    ("feeder", "options", "message"),
    [
        (RIVERBEND, {"open": "hv1"}, r"would cut off load\.city.* are n3, s3, n2, section, n1, s1, hv2$"),
        (RIVERBEND, {"open": "tie"}, "open already"),
        (RIVERBEND, {"open": "sectoin"}, "nearest is 'section'"),
        (INPUTS / "dead-section.dss", {"open": "a1"}, "closes no loop"),
        (FEEDERS / "campus.dss", {"own": True, "forming": {"plant": 500}}, "one of the two"),
        (FEEDERS / "campus.dss", {"open": "pcc", "forming": {"plant": 500}}, "no loop"),
    ],
)
def test_a_wrong_request_is_explained_and_writes_nothing(tmp_path, feeder, options, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.init(feeder, out=tmp_path / "a.toml", **options)
    assert not list(tmp_path.iterdir())


def test_of_many_elements_it_takes_those_that_bear_on_the_loop(tmp_path, monkeypatch):
    sizes = {"sub": 900, "a1": 100, "a2": 100, "b1": 500}
    feeder = cosim.read_feeder(
        mini(tmp_path, *(f"New PVSystem.{bus} bus1={bus} kv=12.47 kva={kva} pmpp=50" for bus, kva in sizes.items()))
    )
    monkeypatch.setattr(own_equipment, "MOST_ELEMENTS", 2)
    assert own_equipment.own_plan(feeder.network, ties(feeder).ties[0], None).elements == ["pvsystem.b1", "pvsystem.a2"]


@needs_public
def test_ieee_123_needs_no_new_der(tmp_path):
    feeder = PUBLIC / "123Bus" / "IEEE123Switches.dss"
    assert cosim.init(feeder, out=tmp_path / "own.toml", switch="Sw7", open="Sw5", own=True).own.enough


WITH_STEPS = {"controller.taps": True, "controller.capacitors": True, "operation.timeout_s": 90, "duration_s": 60}


def test_taps_that_save_energy_do_not_leave_the_moved_load_far_outside_the_band():
    summary = cosim.simulate("riverbend", overrides=WITH_STEPS)
    assert summary.ok and summary.to_dict()["voltage_pu"]["min"] > 0.94


def test_leave_to_move_taps_refuses_nothing_that_the_der_alone_can_do():
    assert cosim.simulate("riverbend", overrides={**WITH_STEPS, "plant.hour": 22}).ok


def test_a_bank_that_was_switched_off_for_the_close_is_not_awaited_for_the_open():
    """Its dead time is five minutes."""
    summary = cosim.simulate("riverbend", overrides={**WITH_STEPS, "controller.min_voltage_pu": 0.9})
    assert summary.ok and [step.value for step in summary.steps if step.action == "capacitor"] == [0]


def test_a_loop_that_cannot_stay_closed_gets_the_hint_to_open_it(tmp_path):
    made = cosim.init(mini(tmp_path, "Edit Line.a2 normamps=45"), out=tmp_path / "own.toml", own=True)
    assert not made.own.enough and "`--open`" in repr(made)
