"""Protection in whole runs, against OpenDSS in time mode from the instant of contact."""

import pytest

import cosim
from support import FEEDERS, logged, named, scenario_on, time_mode_actions

PLAN = """
duration_s = 12
plant.load_wander_pct = 0
controller = { mode = "none", checks = false }
relay = { max_angle_deg = 10, max_voltage_pu = 0.1 }
operation = [{ close = "tie", at_s = 0 }]
"""
INSTEAD = "Disable Recloser.nrecloser\nNew "
DEVICES = {
    "recloser": "",
    "relay": f"{INSTEAD}Relay.r monitoredobj=line.n2 phasecurve=inverse phasetrip=120 tdphase=0.8 breakertime=0.1 "
    "shots=3 recloseintervals=[0.5 1.5]",
    "instantaneous": f"{INSTEAD}Relay.r monitoredobj=line.n3 phasecurve=ext_inv phasetrip=100 phaseinst=150 "
    "shots=2 recloseintervals=[1]",
    "ground": f"{INSTEAD}Relay.r monitoredobj=line.tie groundcurve=inverse groundtrip=8 shots=1",
    "fuse": f"{INSTEAD}Fuse.f monitoredobj=line.n3 fusecurve=inverse ratedcurrent=120",
    "one fuse, then the recloser": "New Fuse.f monitoredobj=line.tie fusecurve=blade ratedcurrent=185",
}


def run_with(lines, folder, **settings):
    feeder = folder / "feeder.dss"
    blade = "New TCC_Curve.blade npts=2 c_array=[1 5] t_array=[0.4 0.3]"
    feeder.write_text(f'Redirect "{FEEDERS / "riverbend.dss"}"\n{blade}\n{lines}\nSolve\n')
    return feeder, logged(folder / "run", scenario_on(feeder, PLAN), **settings)


@pytest.mark.parametrize("name", DEVICES)
def test_a_run_keeps_opendss_time(name, tmp_path):
    feeder, run = run_with(DEVICES[name], tmp_path)
    contact_s = run.operations[0].t_s
    theirs = time_mode_actions(feeder, {0: {"tie": True}}, 12 - contact_s, 0.05)
    ours = {}
    for event in run.events:
        if event["event"] in ("tripped", "reclosed", "locked_out"):
            ours.setdefault(event["element"], []).append((event["t_s"] - contact_s, event["event"]))
    assert ours and ours.keys() == theirs.keys()
    for device, actions in theirs.items():
        assert ours[device] == [(pytest.approx(t_s, abs=0.15), event) for t_s, event in actions]
    trips = {each["element"]: each["start_s"] for each in run.summary["violations"] if each["kind"] == "trip"}
    assert trips == {device: pytest.approx(contact_s + actions[0][0]) for device, actions in ours.items()}
    assert not run.ok and run.operations[0].in_window and run.operations[0].safe is False


def test_protection_can_be_turned_off(tmp_path):
    _, run = run_with("", tmp_path, plant__protection=False, duration_s=7)
    assert run.operations[0].outcome == "closed" and not named(run, "tripped")


def test_the_run_names_each_device_that_does_not_act(tmp_path):
    idle = {
        "relay.volts": "type=voltage",
        "relay.bare": "phasetrip=100",
        "relay.zero": "phasecurve=inverse phasetrip=0",
        "fuse.unset": "",
    }
    lines = "".join(f"New {name} monitoredobj=line.n3 {settings}\n" for name, settings in idle.items())
    _, run = run_with(lines, tmp_path, duration_s=6)
    assert all(any(warning.startswith(name) for warning in run.summary["warnings"]) for name in idle)
    assert [event["element"] for event in named(run, "tripped")] == ["recloser.nrecloser"]


def test_a_transfer_stops_with_no_back_out_if_a_trip_has_broken_its_loop():
    """The recloser locks out, so the section and the tie are then the only supply of what lies beyond it."""
    plan = [{"close": "tie"}, {"open": "section", "at_s": 18}]
    step = [{"kind": "load_step", "target": "s2", "pct": 400, "at_s": 6, "until_s": 16}]
    summary = cosim.simulate("riverbend", overrides={"operation": plan, "fault": step, "duration_s": 24})
    assert summary.operations[1].reason_code == "would_isolate"
    assert {each.kind for each in summary.violations} == {"trip"}
