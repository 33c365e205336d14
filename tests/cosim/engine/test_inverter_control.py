"""The feeder file's InvControl curves, against OpenDSS with its controls acting."""

import re

import numpy as np
import pytest

import cosim
from support import OpenDss, first, mini, scenario_on, study

CURVE = "New XYCurve.vv npts=4 xarray=[0.96 1.0 1.01 1.05] yarray=[0.8 0 0 -0.8]"
CONTROL = "New InvControl.i vvc_curve1=vv deltaq_factor=0.2 varchangetolerance=1e-6 voltagechangetolerance=1e-7"
PV = "New PVSystem.p bus1=b2 kv=12.47 kva=1000"


def feeder_with(folder, unit, settings="mode=voltvar"):
    return mini(folder, unit, CURVE, f"{CONTROL} {settings}", "Set tolerance=1e-9")


def with_controls(feeder, *commands):
    reference = OpenDss(feeder)
    reference(*commands, "set controlmode=static")
    return reference


@pytest.mark.parametrize(
    ("unit", "settings"),
    [
        (f"{PV} pmpp=800", ""),
        (f"{PV} pmpp=800 conn=delta kvarmax=150", ""),
        (f"{PV} pmpp=1000", "refreactivepower=varmax monvoltagecalc=min"),  # it gives up kW
        (f"{PV} pmpp=950 wattpriority=yes kvarmaxabs=200", "refreactivepower=varmax monvoltagecalc=2"),
        ("New Storage.s bus1=b2.2 phases=1 kv=7.0 kva=400 kwrated=300 kw=-200 %stored=50", ""),
    ],
)
def test_the_steady_state_is_that_of_opendss_at_other_loads(tmp_path, unit, settings):
    feeder = feeder_with(tmp_path, unit, f"mode=voltvar {settings}")
    plan = study(scenario_on(feeder, ""))
    assert not plan.warnings
    network, grid = plan.feeder.network, plan.feeder.grid()
    for scale in (0.1, 2.0, 3.0):
        grid.load_scale[network.loads.varies] = scale * (1 + 1j)
        ours, theirs = grid.settle(), with_controls(feeder, f"set loadmult={scale}").volts()
        assert ours[list(network.buses["b2"].values())] == pytest.approx([theirs[f"b2.{n}"] for n in "123"], abs=0.1)
    assert np.abs(grid.vvc_kvar).max() > 10


def test_the_curve_acts_in_the_plant_and_the_controller_foresees_it(tmp_path):
    feeder = feeder_with(tmp_path, f"{PV} pmpp=300", "mode=voltvar refreactivepower=varmax")
    scenario = scenario_on(feeder)
    record = first(scenario, plant__load_wander_pct=0, duration_s=12)
    assert record["outcome"] == "closed" and {unit["element"] for unit in record["vvc"]} == {"pvsystem.p"}
    assert record["vvc"][0]["kvar"] < -10  # enough to move the gap by several times the tolerance below
    reference = with_controls(feeder)
    network = study(scenario).feeder.network
    reference.apply({**record, "vvc": []}, network)
    assert reference.gap("a2", "b2", "abc", network)[0] == pytest.approx(record["true"]["dv_pu"], abs=1e-4)

    def miss_pu(in_model):
        overrides = {"controller.volt_var_in_model": in_model, "controller.feedback": False}
        return np.abs(cosim.dispatch(scenario, overrides=overrides).operations[0].true.dv_pu).max()

    assert miss_pu(True) < miss_pu(False) / 2


@pytest.mark.parametrize(
    ("unit", "settings", "der", "warning"),
    [
        (f"{PV} pmpp=800", "mode=dynamicreaccurr", "", "invcontrol.i: taken as OpenDSS left them.*Mode=VoltVar"),
        (f"{PV} pmpp=800", "mode=voltvar", 'der = [{ element = "p" }]', "pvsystem.p: dispatched as DER"),
    ],
)
def test_a_curve_that_does_not_act_is_named(tmp_path, unit, settings, der, warning):
    plan = study(scenario_on(feeder_with(tmp_path, unit, settings), der))
    assert not len(plan.feeder.volt_var.points) and re.search(warning, " ".join(plan.warnings))


def test_a_line_to_line_unit_follows_its_own_voltage_and_the_run_says_that_opendss_differs(tmp_path):
    plan = study(scenario_on(feeder_with(tmp_path, f"{PV} pmpp=800 phases=1 bus1=b2.1.2 conn=delta"), ""))
    assert "off the InvControl's curve" in " ".join(plan.warnings)
    grid = plan.feeder.grid()
    v_pu = abs(grid.volt_var.points.pu(grid.settle())[0])
    assert 600 + grid.vvc_kvar[0] == pytest.approx(
        600 * np.interp(v_pu, [0.96, 1, 1.01, 1.05], [0.8, 0, 0, -0.8]), abs=0.01
    )
