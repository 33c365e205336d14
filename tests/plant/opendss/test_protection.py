"""Protective devices and transformer ratings as they are read, and what is said of those that will not act."""

import numpy as np
import pytest

from cosim_plant.devices.pickup import PickupMeter
from cosim_plant.errors import InputError
from cosim_plant.solver.flow import PowerFlow
from support import FEEDERS, OpenDss, mini, read

AMISS = {
    "relay.volts monitoredobj=line.a1 type=voltage": "is of type voltage",
    "relay.bare monitoredobj=line.a1 phasetrip=300": "no phasecurve",
    "relay.zero monitoredobj=line.a1 phasecurve=very_inv phasetrip=0": "phasetrip=0",
    "relay.falling monitoredobj=line.a1 phasecurve=falling phasetrip=300": "tcc_curve.falling",
    "recloser.default monitoredobj=line.b1": "taken as unset",
    "fuse.default monitoredobj=line.b2": "taken as unset",
    "fuse.zero monitoredobj=line.a2 ratedcurrent=0": "ratedcurrent=0",
}


@pytest.fixture(scope="module")
def amiss(tmp_path_factory):
    curve = "New TCC_Curve.falling npts=2 c_array=[5 1] t_array=[1 2]"
    return read(mini(tmp_path_factory.mktemp("amiss"), curve, *(f"New {line}" for line in AMISS), "Solve"))


@pytest.mark.parametrize("line", AMISS, ids=lambda line: line.split()[0])
def test_a_device_that_cannot_act_is_named(line, amiss):
    assert any(warning.startswith(line.split()[0]) and AMISS[line] in warning for warning in amiss.warnings)


def test_an_unset_device_leaves_its_line_closed(amiss):
    assert not amiss.protection
    assert [element.name for element in amiss.elements if element.is_open] == ["line.tie"]


def test_a_curve_that_does_not_exist_is_named(tmp_path):
    with pytest.raises(InputError, match=r"(?i)relay\.r.*nowhere"):
        read(mini(tmp_path, "New Relay.r monitoredobj=line.a1 phasecurve=nowhere phasetrip=300"))


def test_riverbend_reads_without_warnings():
    network = read(FEEDERS / "riverbend.dss")
    assert not network.warnings
    pickups_a = {device.name: (device.phase.pickup_a, device.ground.pickup_a) for device in network.protection}
    assert pickups_a == {"relay.nbreaker": (600, 180), "relay.sbreaker": (600, 180), "recloser.nrecloser": (170, 80)}


def test_a_device_on_a_source_or_a_load_senses_its_current(tmp_path):
    targets = ["vsource.source", "load.b2"]
    relays = [
        f"New Relay.r{at} monitoredobj={name} phasetrip=900 groundtrip=900 delay=1" for at, name in enumerate(targets)
    ]
    feeder = mini(tmp_path, *relays)
    flow, reference = PowerFlow(read(feeder)), OpenDss(feeder)
    reference.volts()
    meter = PickupMeter(flow)
    for at, name in enumerate(targets):
        reference.circuit.SetActiveElement(name)
        phases_a = reference.circuit.ActiveCktElement.Currents.view(complex)[:3]
        theirs_a = np.abs([*phases_a, phases_a.sum()])
        assert meter.current_a(flow.solve())[meter.rows(at)] == pytest.approx(theirs_a, rel=1e-4)


def test_a_transformers_rating_is_opendss_normamps(tmp_path):
    feeder = mini(
        tmp_path,
        "New Transformer.three buses=[b2 low] conns=[delta wye] kvs=[12.47 4.16] kvas=[1000 1000] normhkva=1200",
        "New Transformer.one phases=1 buses=[a2.1 house.1] kvs=[7.2 0.277] kvas=[50 50]",
    )
    ratings = {element.name: element.transformer_rating for element in read(feeder).elements}
    reference = OpenDss(feeder)
    for name, normal_kva, ratio in [("transformer.three", 1200, 12.47 / 4.16), ("transformer.one", 55, 7.2 / 0.277)]:
        reference.circuit.SetActiveElement(name)
        normal_a = reference.circuit.ActiveCktElement.NormalAmps
        assert ratings[name].normal_kva == pytest.approx(normal_kva)
        assert ratings[name].conductor_a[:, 0] == pytest.approx([normal_a, normal_a * ratio], rel=1e-4)
    assert ratings["line.a1"] is None
