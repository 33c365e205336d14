"""Regulators and capacitor controls: when they move, and that they end where OpenDSS's do."""

import numpy as np
import pytest

from cosim_plant.devices.control_bank import ControlBank
from cosim_plant.grid import Grid
from support import FEEDERS, PUBLIC, OpenDss, mini, needs_public, read


def moves(feeder, load_scale, duration_s):
    grid = Grid(read(feeder))
    grid.load_scale[grid.network.loads.varies] *= load_scale
    bank, seen = ControlBank(grid.flow), []
    for t_s in np.arange(0, duration_s, 0.5):
        grid.flow.solve()
        seen += [(t_s, move.event) for move in bank.act(t_s)]
    return seen, grid


def regulator(settings):
    return [
        "New Transformer.r buses=[b2 r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1",
        "New Line.far bus1=r bus2=far linecode=oh length=4 units=km",
        "New Load.far bus1=far kv=12.47 kw=1500 kvar=700",
        f"New RegControl.r transformer=r winding=2 vreg=122 band=2 ptratio=60 ctprim=100 "
        f"delay=10 tapdelay=3 maxtapchange=1 {settings}",
    ]


@pytest.mark.parametrize("settings", ["", "r=2 x=3", "ldc_z=3", "bus=far", "ptphase=min", "ptphase=2"])
@pytest.mark.parametrize("load_scale", [0.4, 1.5])
def test_a_regulator_ends_on_opendss_tap(settings, load_scale, tmp_path):
    feeder = mini(tmp_path, *regulator(settings))
    seen, grid = moves(feeder, load_scale, 80)
    assert [t_s for t_s, _ in seen] == [10 + 3 * k for k in range(len(seen))]
    reference = OpenDss(feeder)
    reference(f"set loadmult={load_scale} controlmode=static", "solve")
    assert np.abs(grid.volts[:-1] - list(reference.volts().values())).max() < 1e-3
    assert seen


def test_a_regulator_stops_at_its_first_house_limit(tmp_path):
    def end_v(settings):
        _, grid = moves(mini(tmp_path, *regulator(f"vreg=118 r=2 x=3 {settings}"), name=f"{settings}.dss"), 1.3, 80)
        return abs(grid.volts[grid.network.buses["r"][1]]) / 60

    assert end_v("vlimit=0") > 120 >= end_v("vlimit=120") > 119


@pytest.mark.parametrize(
    "settings",
    [
        "type=kvar on=900 off=-400",
        "type=voltage ptratio=60 on=118 off=124",
        "type=current ctratio=1 on=100 off=90",
        "type=kvar on=9000 off=-9000 voltoverride=yes vmin=118 vmax=119.7\nCapacitor.c.states=[1]",
    ],
)
def test_a_capacitor_switches_after_its_delay_as_in_opendss(settings, tmp_path):
    lines = [
        "New Capacitor.c bus1=b2 kv=12.47 kvar=300 states=[0]",
        f"New CapControl.c capacitor=c element=Line.b2 delay=7 {settings}",
    ]
    feeder = mini(tmp_path, *lines)
    seen, grid = moves(feeder, 1.9, 20)
    assert [(t_s, event.steps_on) for t_s, event in seen] == [(7, 1)]
    reference = OpenDss(feeder)
    reference("set loadmult=1.9 controlmode=static", "solve")
    assert np.abs(grid.volts[:-1] - list(reference.volts().values())).max() < 1e-3


def test_a_fixed_regulator_and_a_file_with_controls_off_do_not_act(tmp_path):
    assert not moves(mini(tmp_path, *regulator("maxtapchange=0")), 1.5, 30)[0]
    assert not moves(mini(tmp_path, *regulator(""), "Set controlmode=off", name="off.dss"), 1.5, 30)[0]


@pytest.mark.parametrize(
    "feeder",
    [
        FEEDERS / "regulated.dss",
        *(
            pytest.param(PUBLIC / name, marks=needs_public)
            for name in (
                "13Bus/IEEE13Nodeckt.dss",
                "34Bus/ieee34Mod1.dss",
                "37Bus/ieee37.dss",
                "123Bus/IEEE123Master.dss",
                "ckt5/Master_ckt5.dss",
                "8500-Node/Master.dss",
                "9500-Node/Master-unbal-initial-config.dss",
            )
        ),
    ],
    ids=lambda path: path.stem,
)
def test_controls_rest_where_opendss_left_them(feeder):
    assert moves(feeder, 1, 130)[0] == []
