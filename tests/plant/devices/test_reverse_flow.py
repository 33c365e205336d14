"""A regulator through which power flows back must do as OpenDSS's does, at an hour and while time passes."""

import numpy as np
import pytest

from cosim_plant.devices.control_bank import ControlBank
from cosim_plant.grid import Grid
from cosim_plant.hours.settled import at_hour, with_profile
from hourly import OpenDssHours, on_every_load, profile_of
from in_process import read_here
from support import OpenDss, mini

MODES = [
    "reversible=yes",
    "reversible=yes revneutral=yes",
    "cogen=yes",
    "cogen=yes r=1 x=2 revr=4 revx=3",
    "cogen=yes revr=4 revx=3",
    "cogen=yes ldc_z=1 rev_z=5",
    "cogen=yes bus=far",
]


def exporting(folder, settings, load_kw):
    """A generator of 1,000 kW beyond the regulator, and a load."""
    lines = [
        "New Transformer.r buses=[b2 r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1",
        "New Line.far bus1=r bus2=far linecode=oh length=4 units=km",
        f"New Load.far bus1=far kv=12.47 kw={load_kw} pf=0.9",
        "New Generator.far bus1=far kv=12.47 kw=1000 pf=1 vminpu=0.8 vmaxpu=1.2",
        "New RegControl.r transformer=r winding=2 vreg=124 band=1 ptratio=60 ctprim=100 delay=10 tapdelay=3",
        f"~ revvreg=116 revband=2 revthreshold=200 revdelay=20 {settings}",
    ]
    return mini(folder, *lines)


@pytest.mark.parametrize("load_kw", [1500, 600], ids=["forward at first", "reversed at first"])
@pytest.mark.parametrize("settings", MODES)
def test_an_hour_settles_as_in_opendss(settings, load_kw, tmp_path):
    feeder, values = exporting(tmp_path, settings, load_kw), [kw / load_kw for kw in (100, 900, 1100, 2200)]
    network, faced = with_profile(read_here(feeder), profile_of(values)), []
    assert not network.warnings
    for hour in range(1, 5):
        reference = OpenDssHours(feeder, *on_every_load(values))  # afresh, since it would stay reversed
        reference.go_to(hour)
        (regulator,) = at_hour(network, hour).regulators
        assert regulator.tap == pytest.approx(reference.taps()["regcontrol.r"])
        faced.append(regulator.is_reversed)
    assert faced == ([False] * 4 if "bus=" in settings else [True, load_kw < 800, load_kw < 800, False])


@pytest.mark.parametrize("settings", MODES[:4])
def test_it_reverses_after_its_delay_and_ends_on_opendss_tap(settings, tmp_path):
    feeder = exporting(tmp_path, f"{settings} maxtapchange=1", 1500)
    grid, reference = Grid(read_here(feeder)), OpenDss(feeder)
    grid.load_scale[grid.network.loads.varies] *= 0.1
    bank, turned_s = ControlBank(grid.flow), []
    for t_s in range(200):
        grid.flow.solve()
        bank.act(t_s)
        turned_s += [t_s] * bank.tap_changers[0].is_reversed
    assert turned_s == list(range(20, 200))
    reference("generator.far.status=fixed", "set loadmult=0.1 controlmode=static", "solve")
    assert np.abs(grid.volts[:-1] - list(reference.volts().values())).max() < 1e-2


def test_a_forecast_waits_for_the_reversal(tmp_path):
    grid = Grid(read_here(exporting(tmp_path, "reversible=yes revneutral=yes band=6 vreg=128", 1500)))
    grid.load_scale[np.array(grid.network.loads.names) == "load.far"] *= 0.4
    grid.flow.solve()
    bank = ControlBank(grid.flow)
    assert not bank.restless() and bank.tap_changers[0].position > 0
    for _ in bank.react():
        grid.flow.solve()
    assert bank.tap_changers[0].position == 0
