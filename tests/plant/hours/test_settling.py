"""Controls must settle where OpenDSS's static mode leaves them."""

import numpy as np
import pytest

from cosim_plant.devices.control_bank import ControlBank
from cosim_plant.hours.settled import HourlyFlows, at_hour, with_profile
from cosim_plant.opendss.reader import read_feeder
from cosim_plant.solver.flow import PowerFlow
from hourly import OpenDssHours, a_year, on_every_load, profile_of
from support import FEEDERS, PUBLIC, mini, needs_public, read


def share_alike(feeder, values):
    """Of the hours of this profile, the share in which every tap and bank ends as in OpenDSS, and how many states."""
    reference = OpenDssHours(feeder, *on_every_load(values))
    flows = HourlyFlows(with_profile(read(feeder), profile_of(values)))
    _, positions = flows.settle(flows.shapes.at(np.arange(1.0, len(values) + 1)))
    alike = []
    for case in range(len(values)):
        reference.go_to(case + 1)
        if reference.hunting or positions.hunting[case]:
            alike.append(reference.hunting == positions.hunting[case])
            reference = OpenDssHours(feeder, *on_every_load(values))  # it would keep what is left in its queue
            continue
        ours, taps, states = flows.controls.applied(positions, case), reference.taps(), reference.states()
        banks = {ours.elements[c.element].name.partition(".")[2]: c.steps_on for c in ours.capacitor_controls}
        same_taps = all(abs(taps[regulator.name] - regulator.tap) < 1e-6 for regulator in ours.regulators)
        alike.append(same_taps and all(sum(states[name]) == count for name, count in banks.items()))
    return np.mean(alike), len(np.unique(np.hstack([positions.taps, positions.steps_on]), axis=0))


@needs_public
@pytest.mark.parametrize("name", ["123Bus/IEEE123Switches.dss", "34Bus/ieee34Mod1.dss", "37Bus/ieee37.dss"])
def test_public_feeders_settle_as_in_opendss(name):
    share, states = share_alike(PUBLIC / name, a_year()[::59])
    assert share >= 0.95 and states > 5


def test_every_kind_of_control_settles_as_in_opendss(tmp_path):
    regulators = [
        "vreg=122 band=2 R=3 X=5 ctprim=100 delay=20",
        "vreg=123 band=1.5 bus=e1.1 remoteptratio=60 maxtapchange=2",
        "vreg=121 band=2 ldc_z=9 ctprim=100 ptphase=max vlimit=124",
        "vreg=124 band=2 ptphase=min inversetime=yes delay=40",
    ]
    capacitors = [
        "type=kvar onsetting=400 offsetting=-100 ptratio=1 ctratio=1 delay=10 delayoff=10",
        "type=voltage onsetting=118 offsetting=123 ptratio=60 terminal=2 delay=5 delayoff=30 ptphase=avg",
        "type=current onsetting=70 offsetting=45 ctratio=1 ptratio=60 voltoverride=yes vmin=110 vmax=130",
        "type=pf onsetting=0.95 offsetting=-0.99 ctratio=1 ptratio=60",
    ]
    lines = []
    for k, (regulator, capacitor) in enumerate(zip(regulators, capacitors, strict=True)):
        lines += [
            f"New Transformer.r{k} buses=[a1 r{k}] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1 %loadloss=0.01",
            f"New RegControl.r{k} transformer=r{k} winding=2 ptratio=60 {regulator}",
            f"New Line.e{k} bus1=r{k} bus2=e{k} linecode=oh length=6 units=km",
            f"New Load.e{k} bus1=e{k} kv=12.47 kw=1100 kvar=600",
            f"New Load.f{k} bus1=e{k}.2 phases=1 kv=7.2 kw=150 kvar=60",
            f"New Capacitor.e{k} bus1=e{k} kv=12.47 kvar={300 if k else 600} numsteps={1 if k else 2}",
            f"New CapControl.e{k} capacitor=e{k} element=line.e{k} {capacitor}",
        ]
    share, states = share_alike(mini(tmp_path, *lines), np.linspace(0.05, 1.7, 120))
    assert share >= 0.98 and states > 30


def test_a_run_starts_at_rest_and_on_opendss_voltages():
    reference = OpenDssHours(FEEDERS / "riverbend.dss")
    for hour in (3, 12, 19):
        network = at_hour(read(FEEDERS / "riverbend.dss"), hour)
        flow = PowerFlow(network)
        reference.go_to(hour)
        assert reference.error_pu(network, flow.solve()) < 1e-6
        assert not ControlBank(flow).restless()


def test_a_bank_that_hunts_is_named(tmp_path):
    lines = [
        "New Loadshape.low npts=2 mult=[1 0.4]",
        "New Line.c bus1=a1 bus2=c linecode=oh length=0.1 units=km",
        "New Load.c bus1=c kv=12.47 kw=1000 kvar=700 daily=low",
        "New Capacitor.c bus1=c kv=12.47 kvar=600",
        "New CapControl.c capacitor=c element=line.c type=kvar onsetting=200 offsetting=-100 ptratio=1 ctratio=1",
    ]
    network = read_feeder(mini(tmp_path, *lines))
    assert not at_hour(network, 1).warnings
    assert "never come to rest" in at_hour(network, 2).warnings[0]
