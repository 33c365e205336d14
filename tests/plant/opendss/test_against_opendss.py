"""Our power flow, on every kind of element, against OpenDSS's."""

import tomllib

import numpy as np
import pytest

from cosim_plant.solver.flow import PowerFlow
from support import DATA, FEEDERS, PUBLIC, OpenDss, error_against_opendss, mini, needs_public, read

ELEMENTS = tomllib.loads((DATA / "elements.toml").read_text())
PUBLIC_FEEDERS = [
    "4Bus-DY-Bal/4Bus-DY-Bal.DSS",
    "4Bus-GrdYD-Bal/4Bus-GrdYD-Bal.DSS",
    "4Bus-OYOD-UnBal/4bus-OYOD-UnBal.dss",
    "4Bus-YD-Bal/4Bus-YD-Bal.DSS",
    "4Bus-YY-Bal/4Bus-YY-Bal.DSS",
    "13Bus/IEEE13Nodeckt.dss",
    "34Bus/ieee34Mod1.dss",
    "34Bus/Run_IEEE34Mod1.dss",
    "37Bus/ieee37.dss",
    "123Bus/IEEE123Master.dss",
    "123Bus/IEEE123Switches.dss",
    "123Bus/Run_IEEE123Bus.DSS",
    "ckt5/Master_ckt5.dss",
    "8500-Node/Master.dss",
    "8500-Node/Master-unbal.dss",
    "8500-Node/Run_8500Node_Unbal.dss",
    "9500-Node/Master-unbal-initial-config.dss",
]


@pytest.mark.parametrize("feeder", sorted(FEEDERS.glob("*.dss")), ids=lambda path: path.stem)
def test_our_feeders(feeder):
    assert error_against_opendss(feeder) < 1e-8


@needs_public
@pytest.mark.parametrize("name", PUBLIC_FEEDERS)
def test_public_feeders(name):
    assert error_against_opendss(PUBLIC / name) < 1e-6
    assert not [warning for warning in read(PUBLIC / name).warnings if "differs" in warning or "draws" in warning]


@pytest.mark.parametrize("name", ELEMENTS)
def test_elements(name, tmp_path):
    case = ELEMENTS[name]
    feeder = mini(tmp_path, case["script"])
    assert error_against_opendss(feeder) < 1e-6
    warnings = " ".join(read(feeder).warnings)
    assert case["warns"] in warnings if "warns" in case else not warnings


@pytest.mark.parametrize("source_pu", [0.45, 0.7, 0.9, 1.0, 1.12])
def test_every_load_model_in_every_voltage_region(source_pu, tmp_path):
    loads = [
        f"New Load.m{model}{conn} bus1=b1 kv=12.47 kw=90 kvar=50 model={model} conn={conn} cvrwatts=0.8 cvrvars=2.6 "
        "zipv=[0.2 0.3 0.5 0.6 -0.2 0.6 0.6] vminpu=0.93"
        for model in range(1, 9)
        for conn in ("wye", "delta")
    ]
    fixed = [f"New Load.{status} bus1=a1 kv=12.47 kw=200 pf=0.9 status={status}" for status in ("fixed", "exempt")]
    feeder = mini(tmp_path, *loads, *fixed, "Set loadmult=0.8")
    feeder.write_text(feeder.read_text() + f"\nVsource.source.pu={source_pu}")
    assert error_against_opendss(feeder) < 1e-8
    assert not read(feeder).warnings


def test_fifty_hertz(tmp_path):
    feeder = mini(tmp_path, "New Capacitor.c bus1=b2 kv=12.47 cuf=10")
    feeder.write_text("Set DefaultBaseFrequency=50\n" + feeder.read_text())
    assert read(feeder).frequency_hz == 50
    assert error_against_opendss(feeder) < 1e-8


def test_scaled_impedance_is_that_of_longer_lines():
    network, reference = read(FEEDERS / "twin13.dss"), OpenDss(FEEDERS / "twin13.dss")
    for line in reference.circuit.Lines:
        line.Length *= 1.25
    theirs = reference.volts()
    ours = PowerFlow(network.with_impedance_scale(1.25)).solve()
    assert np.abs(ours[:-1] - list(theirs.values())).max() < 1e-7 * 4160
