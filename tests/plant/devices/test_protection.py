"""Relays, reclosers and fuses: what they sense and when they act, against OpenDSS in time mode."""

from dataclasses import replace

import numpy as np
import pytest

from cosim_plant.devices.pickup import PickupMeter
from cosim_plant.devices.protection import ProtectionBank
from cosim_plant.grid import Grid
from cosim_plant.network.sites import Sites
from support import FEEDERS, OpenDss, mini, read, time_mode_actions

STEP_S = 0.05
CURVE = "New TCC_Curve.inv npts=5 c_array=[1 1.5 2 5 20] t_array=[3 1.5 0.8 0.3 0.06]"
EVERY_SHOT = "phasefast=inv phasedelayed=inv"

# Each device guards a lateral of its own, which carries 5 A until a switch adds a load of about 40 A.
DEVICES = {
    "relay.plain": "phasecurve=inv phasetrip=20 shots=1",
    "relay.dial": "phasecurve=inv phasetrip=20 tdphase=2.5 shots=1",
    "relay.shots": "phasecurve=inv phasetrip=12 shots=3 recloseintervals=[0.5 1.5]",
    "relay.default_shots": "phasecurve=inv phasetrip=10",
    "relay.definite": "phasetrip=20 delay=1.3 shots=1",
    "relay.breaker": "phasecurve=inv phasetrip=20 breakertime=0.4 shots=1",
    "relay.instant": "phasecurve=inv phasetrip=20 phaseinst=30 breakertime=0.2 shots=2 recloseintervals=[1]",
    "relay.builtin": "phasecurve=very_inv phasetrip=10 shots=1",
    "relay.far_end": "monitoredterm=2 switchedterm=2 phasecurve=inv phasetrip=20 shots=1",
    "relay.elsewhere": "switchedobj=line.add_elsewhere phasecurve=inv phasetrip=20 shots=1",
    "relay.on_load": "monitoredobj=load.add_on_load switchedobj=load.add_on_load phasecurve=inv phasetrip=20 shots=1",
    "relay.ground_1": "phasecurve=inv phasetrip=500 groundcurve=inv groundtrip=15 tdground=2 shots=1",
    "relay.ground_instant_1": "groundcurve=inv groundtrip=15 groundinst=25 shots=1",
    "recloser.builtin": "phasetrip=12 groundtrip=100",
    "recloser.fast": f"{EVERY_SHOT} phasetrip=15 numfast=2 tdphfast=0.3 tdphdelayed=2 recloseintervals=[0.5 1 1]",
    "recloser.delay": f"{EVERY_SHOT} phasetrip=20 delay=0.3 shots=2 recloseintervals=[0.7]",
    "recloser.instant": f"{EVERY_SHOT} phasetrip=20 phaseinst=30 shots=2 recloseintervals=[1]",
    "recloser.ground_1": "phasetrip=500 groundfast=inv grounddelayed=inv groundtrip=15 tdgrdelayed=2 shots=2",
    "fuse.tlink": "ratedcurrent=6",
    "fuse.klink": "ratedcurrent=6 fusecurve=klink delay=0.5",
    "fuse.pole_1": "ratedcurrent=15 fusecurve=inv",
}
QUIET = {
    "relay.high": "phasecurve=inv phasetrip=60",
    "relay.off": "phasecurve=inv phasetrip=20 enabled=no",
    "relay.balanced": "groundcurve=inv groundtrip=10",
}


def lateral(device, settings):
    """A name that ends in _1 gets its added load on one phase."""
    kind, name = device.split(".")
    bus = name if kind == "relay" else f"{kind}_{name}"
    added = f"bus1=add_{bus}.2 phases=1 kv=7.2 kw=280" if name.endswith("_1") else f"bus1=add_{bus} kv=12.47 kw=850"
    return [
        f"New Line.{bus} bus1=stiff bus2={bus} linecode=oh length=0.1 units=km",
        f"New Load.{bus} bus1={bus} kv=12.47 kw=100 pf=1",
        f"New Line.add_{bus} bus1={bus} bus2=add_{bus} linecode=oh length=0.1 units=km",
        f"New Load.add_{bus} {added} pf=1",
        f"Open Line.add_{bus} 2",
        f"New {device} monitoredobj=line.{bus} {settings}",
    ]


def laterals(folder, devices):
    lines = [line for each in devices.items() for line in lateral(*each)]
    return mini(folder, "New Vsource.stiff bus1=stiff basekv=12.47 mvasc3=9000 mvasc1=9000", CURVE, *lines, tie=False)


def ours(feeder, switching, duration_s):
    """`switching` maps a step to the lines that close or open at it."""
    grid = Grid(read(feeder))
    sites, bank, seen = Sites(grid.network), ProtectionBank(grid.flow), []
    for step in range(round(duration_s / STEP_S)):
        for name, close in switching.get(step, {}).items():
            grid.move(sites.switch(name), close)
            bank.rewire()
        grid.flow.solve()
        seen += [(step * STEP_S, event) for event in bank.act(step * STEP_S)]
    return seen, grid


def theirs(feeder, switching, duration_s):
    return time_mode_actions(feeder, switching, duration_s, STEP_S)


def assert_same(seen, actions, device):
    mine = [(t_s, event.event) for t_s, event in seen if event.device == device]
    assert [event for _, event in mine] == [event for _, event in actions[device]]
    assert [t_s for t_s, _ in mine] == pytest.approx([t_s for t_s, _ in actions[device]], abs=0.15)


@pytest.fixture(scope="module")
def overloaded(tmp_path_factory):
    feeder = laterals(tmp_path_factory.mktemp("laterals"), DEVICES | QUIET)
    switching = {10: {name: True for name in read(feeder).lines if name.startswith("add_")}}
    return *ours(feeder, switching, 14), theirs(feeder, switching, 14)


@pytest.mark.parametrize("device", DEVICES)
def test_a_device_keeps_opendss_time(device, overloaded):
    seen, _, actions = overloaded
    assert_same(seen, actions, device)


def test_a_device_below_its_pickup_or_disabled_does_nothing(overloaded):
    seen, _, actions = overloaded
    assert not QUIET.keys() & ({event.device for _, event in seen} | actions.keys())


def test_a_trip_leaves_its_section_dead_and_a_fuse_only_its_phase(overloaded):
    seen, grid, _ = overloaded
    sites = Sites(grid.network)

    def is_live(bus):
        return [abs(grid.volts[node]) > 0.8 * 7200 for node in sites.nodes(bus).values()]

    assert not grid.volts[list(sites.nodes("plain").values())].any()
    assert is_live("fuse_pole_1") == [True, False, True]
    assert is_live("elsewhere") == [True] * 3
    assert {event.element for _, event in seen if event.device == "relay.elsewhere"} == {"line.add_elsewhere"}


@pytest.mark.parametrize(("reset_s", "trips"), [(1, 3), (30, 2)])
def test_a_recloser_starts_its_count_again_only_after_its_reset_time(reset_s, trips, tmp_path):
    feeder = laterals(
        tmp_path, {"recloser.r": f"{EVERY_SHOT} phasetrip=20 shots=2 recloseintervals=[0.5] reset={reset_s}"}
    )
    switching = {0: {"add_recloser_r": True}, 34: {"add_recloser_r": False}, 80: {"add_recloser_r": True}}
    seen, _ = ours(feeder, switching, 7)
    assert_same(seen, theirs(feeder, switching, 7), "recloser.r")
    assert [event.event for _, event in seen].count("tripped") == trips


def test_riverbends_recloser_locks_out_as_in_opendss():
    feeder, switching = FEEDERS / "riverbend.dss", {0: {"tie": True}}
    seen, _ = ours(feeder, switching, 11)
    assert_same(seen, theirs(feeder, switching, 11), "recloser.nrecloser")
    assert [t_s for t_s, _ in seen] == pytest.approx([3.70, 5.70, 9.39, 9.39], abs=0.15)


def test_a_tap_change_does_not_undo_a_transformers_trip(tmp_path):
    feeder = mini(
        tmp_path,
        "New Transformer.t buses=[b2 low] kvs=[12.47 4.16] kvas=[500 500] xhl=5",
        "New Load.low bus1=low kv=4.16 kw=200",
        "New Relay.t monitoredobj=transformer.t monitoredterm=2 phasetrip=50 delay=0.1 shots=1",
    )
    grid = Grid(read(feeder))
    bank, place = ProtectionBank(grid.flow), grid.network.protection[0].switched.element
    grid.load_scale[:] *= 2
    for t_s in (0, 0.1):
        grid.flow.solve()
        events = bank.act(t_s)
    assert [(event.event, event.element) for event in events] == [
        ("tripped", "transformer.t"),
        ("locked_out", "transformer.t"),
    ]
    grid.flow.replace(place, replace(grid.network.elements[place]))
    bank.rewire()
    assert not grid.flow.solve()[list(grid.network.buses["low"].values())].any()


def test_the_meter_reads_opendss_currents_and_follows_a_switch():
    feeder = FEEDERS / "riverbend.dss"
    grid, reference = Grid(read(feeder)), OpenDss(feeder)
    meter = PickupMeter(grid.flow)
    before = grid.flow.solve()
    grid.move(Sites(grid.network).switch("tie"), True)
    meter.rewire()
    after = grid.flow.solve()
    reference("close line.tie 2", "solve")
    reference.circuit.SetActiveElement("line.n2")
    phases_a = reference.circuit.ActiveCktElement.Currents.view(complex)[:3]
    device = meter.names.index("recloser.nrecloser")
    assert meter.current_a(after)[meter.rows(device)] == pytest.approx(np.abs([*phases_a, phases_a.sum()]), rel=1e-5)
    shares = meter.share(np.array([before, after]))
    assert shares[0].max() < 1 < shares[1, device] == pytest.approx(np.abs(phases_a).max() / 170, rel=1e-5)
    assert set(meter.picked_up(after)) == {device}
