"""Each control must begin to act at the very setting where OpenDSS's does, on an unbalanced feeder."""

from dataclasses import replace

import pytest

from cosim_plant.devices.control_bank import ControlBank
from cosim_plant.opendss import build
from cosim_plant.solver.flow import PowerFlow
from in_process import read_here
from support import INPUTS, OpenDss, mini

UNBALANCE = "New Load.farm bus1=b2.2 phases=1 kv=7.2 kw=700 kvar=350"


def threshold(acts, low, high):
    """The setting between `low` and `high` above which `acts` holds."""
    assert acts(high) and not acts(low)
    for _ in range(22):
        middle = (low + high) / 2
        low, high = (low, middle) if acts(middle) else (middle, high)
    return high


def wants_to_move(network, **controls):
    flow = PowerFlow(replace(network, **controls))
    flow.solve()
    return bool(ControlBank(flow).restless())


def queues_an_action(reference, *edits):
    reference(*edits, "set controlmode=static")
    reference.circuit.Solution.SampleControlDevices()
    return reference.circuit.CtrlQueue.QueueSize > 0


@pytest.mark.parametrize("phase", ["3", "avg", "max", "min"])
@pytest.mark.parametrize("conn", ["wye", "delta"])
@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ("type=voltage on=1 off=900", "on"),
        ("type=kvar on=9e4 off=-9e4 voltoverride=yes vmin=1 vmax=900", "vmin"),
        ("type=kvar on=9e4 off=-9e4 voltoverride=yes vmin=1 vmax=900 vbus=b1", "vmin"),
        ("type=current on=900 off=1", "current"),
    ],
    ids=["voltage", "override", "override elsewhere", "current"],
)
def test_a_capacitor_control(settings, key, conn, phase, tmp_path):
    lines = [
        f"New Capacitor.c bus1=b2 kv=12.47 kvar=300 conn={conn} states=[0]",
        "MakeBusList",
        f"New CapControl.c capacitor=c element=Line.b2 terminal=2 ptratio=60 ctratio=1 {settings}",
        f"~ ptphase={phase} ctphase={phase}",
        "Open Capacitor.c 1",
    ]
    feeder = mini(tmp_path, UNBALANCE, *lines)
    network, reference = read_here(feeder), OpenDss(feeder)
    reference.volts()
    (control,) = network.capacitor_controls
    sign = -1 if key == "current" else 1  # it comes on above a current, and below a voltage

    def theirs(level):
        edit = f"edit capcontrol.c {'vmin' if key == 'vmin' else 'on'}={sign * level}"
        return queues_an_action(reference, edit, "open capacitor.c 1")  # an edit closes the bank's switch

    def ours(level):
        changed = {"override_v": (level, 900)} if key == "vmin" else {"on": sign * level}
        return wants_to_move(network, capacitor_controls=(replace(control, **changed),))

    level = threshold(theirs, *sorted([sign * 2, sign * 400]))
    assert ours(level + 0.002) and not ours(level - 0.002)


@pytest.mark.parametrize(
    "settings", ["r=2 x=3", "ptphase=2", "ptphase=max r=2 x=3", "bus=far ptphase=min", "bus=far.3.1"]
)
@pytest.mark.parametrize(
    "windings",
    [
        "conns=[wye wye] kvs=[12.47 12.47]",
        "conns=[delta delta] kvs=[12.47 12.47]",
        "conns=[wye delta] kvs=[12.47 4.16]",
        "conns=[wye delta] kvs=[12.47 4.16] leadlag=lead",
        "conns=[wye delta] kvs=[12.47 34.5]",
    ],
)
def test_a_regulator(windings, settings, tmp_path):
    kv = float(windings.split("kvs=[12.47 ")[1].split("]")[0])
    lines = [
        f"New Transformer.r buses=[b2 r] {windings} kvas=[5000 5000] xhl=1",
        "New Line.far bus1=r bus2=far linecode=oh length=1 units=km",
        f"New Load.far bus1=far.2.3 phases=1 conn=delta kv={kv} kw=500 kvar=200",
        f"New RegControl.r transformer=r winding=2 vreg=120 band=900 ptratio={kv * 6} ctprim=100 {settings}",
    ]
    feeder = mini(tmp_path, UNBALANCE, *lines)
    network = read_here(feeder)
    if "bus=" in settings and ("lead" in windings or "34.5" in windings):
        assert "where OpenDSS's reading is undefined" in " ".join(network.warnings)
        return
    assert "regcontrol" not in " ".join(network.warnings)
    reference = OpenDss(feeder)
    reference.volts()
    (regulator,) = network.regulators

    def theirs(target_v):
        return queues_an_action(reference, f"edit regcontrol.r band={target_v} vreg={target_v}")

    def ours(target_v):
        return wants_to_move(network, regulators=(replace(regulator, target_v=target_v, band_v=target_v),))

    seen_v = threshold(lambda half_v: theirs(2 * half_v), 85, 400)  # the band's foot is half the target
    assert ours(2 * seen_v + 0.004) and not ours(2 * seen_v - 0.004)


def test_a_regulator_on_a_remote_bus_is_at_rest():
    network = read_here(INPUTS / "regulator-remote-bus.dss")
    assert network.regulators and not wants_to_move(network) and not network.warnings


def test_a_control_that_is_at_rest_only_in_opendss_is_named(monkeypatch):
    regulators = build.ControlReader.regulators
    monkeypatch.setattr(
        build.ControlReader, "regulators", lambda self: tuple(replace(r, target_v=130) for r in regulators(self))
    )
    (warning,) = read_here(INPUTS / "regulator-remote-bus.dss").warnings
    assert warning.startswith("regcontrol.reg is at rest in OpenDSS, but here it wants to move")
