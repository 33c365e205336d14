"""Four-wire links and ties that are open at both ends, from `ties` through `init` to a run."""

import numpy as np
import pytest

import cosim
from support import INPUTS, OpenDss, cli, logged, named

FOUR_WIRE = INPUTS / "four-wire.dss"


def test_only_a_tie_with_a_neutral_pole_has_its_current():
    result = cosim.ties(FOUR_WIRE)
    assert result.to_dict()["ties"][0]["neutral_a"] == pytest.approx(42.8, abs=0.06)
    assert "42.8" in repr(result)
    assert "neutral_a" not in cosim.ties(INPUTS / "open-command.dss").to_dict()["ties"][0]


def test_a_four_wire_link_closes_on_what_opendss_finds_between_phase_and_neutral(tmp_path):
    cosim.init(FOUR_WIRE, out=tmp_path / "link.toml")
    run = logged(tmp_path / "run", tmp_path / "link.toml", plant__load_wander_pct=0)
    (record,) = run.summary["operations"]
    assert run.ok and record["start"]["dv_pu"] == pytest.approx([0.03983, -0.02589, 0.00063], abs=6e-6)
    reference = OpenDss(FOUR_WIRE)
    for at, unit in enumerate(record["der"]):
        reference(
            f"new load.unit{at} phases=1 bus1={unit['bus']}.{'abc'.index(unit['phase']) + 1}.4 kv=0.23 "
            f"kw={-unit['kw']} kvar={-unit['kvar']} vminpu=0.5 vmaxpu=3"
        )
    volts = reference.volts()
    a_v, b_v = (np.array([volts[f"{bus}.{n}"] - volts[f"{bus}.4"] for n in (1, 2, 3)]) for bus in ("a2", "b2"))
    assert (abs(a_v) - abs(b_v)) / (400 / 3**0.5) == pytest.approx(record["true"]["dv_pu"], abs=2e-5)
    assert np.angle(a_v / b_v, deg=True) == pytest.approx(record["true"]["dangle_deg"], abs=1e-3)
    assert record["measured"]["dv_pu"] == pytest.approx(record["true"]["dv_pu"], abs=1e-3)


def test_a_tie_that_is_open_at_both_ends_closes_as_one(tmp_path):
    made = cosim.init(INPUTS / "tie-open-at-both-ends.dss", out=tmp_path / "pair.toml")
    assert (made.switch, made.trial.outcome, made.trial.safe) == ("sw_a+sw_b", "closed", True)
    assert made.trial.uncontrolled_current_a == pytest.approx([50.8, 21.9, 50.6], abs=0.5)


def test_a_bank_with_a_voltage_override_comes_on_when_opendss_does(tmp_path):
    run = logged(tmp_path, INPUTS / "capcontrol-delta-override.toml")
    assert [event["t_s"] for event in run.events if event.get("element") == "capacitor.bank"] == [
        pytest.approx(11.0, abs=0.05)
    ]


def test_a_regulator_on_a_remote_bus_stays_put(tmp_path):
    (tmp_path / "quiet.toml").write_text(f'feeder = "{INPUTS.as_posix()}/regulator-remote-bus.dss"\nduration_s = 20')
    assert not named(logged(tmp_path / "run", tmp_path / "quiet.toml", plant__load_wander_pct=0), "tap_change")


def test_a_run_shows_the_readers_warnings(tmp_path):
    (tmp_path / "a.toml").write_text(f'feeder = "{INPUTS.as_posix()}/tie-parked-on-own-bus.dss"\nduration_s = 1')
    done = cli("run", "a.toml", "--transport", "inprocess", "--no-report", cwd=tmp_path)
    assert "line.sw17 is parked" in done.stdout + done.stderr


def test_init_says_why_a_parked_switch_is_no_tie(tmp_path):
    with pytest.raises(cosim.InputError, match=r"no open switch.*\n.*line\.sw17 is parked"):
        cosim.init(INPUTS / "tie-parked-on-own-bus.dss", out=tmp_path / "a.toml")
