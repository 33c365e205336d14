"""The feeder's own storage, PV and generators as DER, and the same kinds placed by hand."""

import numpy as np
import pytest

import cosim
from cosim.errors import InputError
from support import FEEDERS, OpenDss, first, logged, mini, quick, scenario_on, study

BATTERY = (
    "New Storage.bess bus1=b2 kv=12.47 kva=3000 kwrated=2400 kvarmax=1500 kvarmaxabs=1200 kwhrated=4000 %stored=50"
)
SOLAR = "New PVSystem.roof bus1=a2 kv=12.47 kva=660 pmpp=600 kvarmax=300 kvarmaxabs=300"
MILL = "New Generator.mill bus1=a1 kv=12.47 kw=450 kvar=30 kva=600 maxkvar=300 minkvar=-150 conn=delta"
ALL = 'der = [{ element = "Storage.bess" }, { element = "PVSystem.roof" }, { element = "mill" }]\n'
CLOSE = 'operation = [{ close = "tie" }]\nrelay = { max_angle_deg = 0.7, max_voltage_pu = 0.02 }\nduration_s = 14\n'


class Greedy:
    """Asks for far too much, and for something else on each phase."""

    def __init__(self, kva):
        self.kva = kva

    def start(self, task):
        task.log("units", kw=[unit.kw_range for unit in task.units], kinds=[unit.kind for unit in task.units])
        return [self.kva * (1 + index % 3) for index in range(len(task.units))]

    def step(self, observation):
        return None


def outputs_kva(scenario, folder, kva, **overrides):
    """Step × DER phase, under a law that asks for this."""
    overrides = {"relay.dwell_s": 100, **overrides}
    run = cosim.run(
        scenario, out=folder, controller=Greedy(kva), overrides=overrides, transport="inprocess", report=False
    )
    table = np.genfromtxt(folder / "plant.csv", delimiter=",", names=True, deletechars="", usecols=None, dtype=None)
    kw = [name for name in table.dtype.names if name.startswith("der.") and name.endswith(".kw")]
    return run, np.column_stack([table[name] + 1j * table[name[:-2] + "kvar"] for name in kw])


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    return scenario_on(mini(tmp_path_factory.mktemp("own"), BATTERY, SOLAR, MILL), ALL + CLOSE)


def test_opendss_with_the_elements_set_to_the_reported_changes_gives_the_reported_current(own):
    record = first(own, plant__load_wander_pct=0)
    assert record["outcome"] == "closed" and record["safe"]
    change = {}
    for unit in record["der"]:
        change.setdefault(unit["element"], []).append(complex(unit["kw"], unit["kvar"]))
    assert all(phases == pytest.approx([phases[0]] * 3) for phases in change.values())
    battery, solar, mill = (sum(change[name]) for name in ("storage.bess", "pvsystem.roof", "generator.mill"))
    assert abs(battery) > 100 and solar.real <= 0 and mill.real == 0
    reference = OpenDss(own.with_suffix(".dss"))
    reference(
        f"edit storage.bess kw={battery.real - 24} kvar={battery.imag}",  # it idles on 1 % of its rating
        f"edit pvsystem.roof %pmpp={(600 + solar.real) / 6} kvar={solar.imag}",
        f"edit generator.mill kvar={30 + mill.imag}",
        "close line.tie 2",
    )
    reference.volts()
    reference.circuit.SetActiveElement("line.tie")
    assert reference.circuit.ActiveCktElement.CurrentsMagAng[:6:2] == pytest.approx(record["current_a"], abs=0.3)


@pytest.mark.parametrize("kva", [9000 + 9000j, -9000 - 9000j, 9000j])
def test_each_unit_keeps_to_its_limits_whatever_it_is_told(own, tmp_path, kva):
    run, change = outputs_kva(own, tmp_path / "run", kva, duration_s=8)
    assert change == pytest.approx(change[:, [0, 0, 0, 3, 3, 3, 6, 6, 6]], abs=1e-6)
    battery, solar, mill = (3 * change[:, ::3] + [-24, 600, 450 + 30j]).T
    slack = 0.01
    assert np.abs(battery).max() < 3000 + slack and np.abs(battery.real).max() < 2400 + slack
    assert -1200 - slack < battery.imag.min() and battery.imag.max() < 1500 + slack and abs(battery[-1].imag) > 1100
    assert np.abs(solar).max() < 660 + slack and -slack < solar.real.min() and solar.real.max() < 600 + slack
    assert mill.real == pytest.approx(450) and mill[-1].imag == pytest.approx(300 if kva.imag > 0 else -150, abs=1)
    told = next(event for event in run.events if event["event"] == "units")
    assert told["kinds"][::3] == ["storage", "solar", "var"]
    assert np.array(told["kw"][::3]) == pytest.approx(np.array([[-792, 808], [-200, 0], [0, 0]]), abs=0.01)


@pytest.mark.parametrize(("kw", "kwh"), [(9000, 0.5 * 0.9), (-9000, -1.0 / 0.8)])
def test_a_battery_stops_at_its_reserve_and_when_full(tmp_path, kw, kwh):
    small = f"{BATTERY} kwhrated=2 %stored=50 %reserve=25 %idlingkw=0 %effcharge=80"
    scenario = scenario_on(mini(tmp_path, small), 'der = [{ element = "Storage.bess" }]\n' + CLOSE)
    change = outputs_kva(scenario, tmp_path / "run", kw, duration_s=8)[1]
    assert change.real.sum() / 30 / 3600 == pytest.approx(kwh, rel=1e-4) and not change[-1].any()


def test_a_battery_that_is_discharging_runs_out_unbidden(tmp_path):
    running = f"{BATTERY} kwhrated=2 %stored=50 %reserve=0 %idlingkw=0 %effdischarge=100 kw=1200"
    scenario = scenario_on(mini(tmp_path, running), 'der = [{ element = "Storage.bess" }]\nduration_s = 5')
    change = outputs_kva(scenario, tmp_path / "run", 0)[1].sum(axis=1).real
    assert not change[:89].any() and change[92:] == pytest.approx(-1200, abs=0.01)


def test_a_battery_that_would_empty_before_the_plan_ends_is_foreseen(tmp_path):
    def transfer(open_at_s):
        plan = f'operation = [{{ close = "tie", timeout_s = 9 }}, {{ open = "b2", at_s = {open_at_s} }}]\n'
        units = 'der = [{ bus = "b2", kva = 900, kind = "storage", kwh = 8 }]\nduration_s = 100\nplant.rate_hz = 10\n'
        return first(scenario_on(mini(tmp_path), units + plan))

    assert transfer(1)["outcome"] == "closed"
    late = transfer(90)
    assert (late["outcome"], late["reason_code"]) == ("refused", "out_of_reach")
    assert "before the plan ends" in late["reason"]


@pytest.mark.parametrize(("kwh", "reason_code"), [(10, "trip"), (1000, None)])
def test_a_loop_is_not_left_to_lean_on_a_battery_that_is_running_out(tmp_path, kwh, reason_code):
    feeder = tmp_path / "running.dss"
    edit = f"Edit Storage.battery kwhrated={kwh} %stored=100 %reserve=0 kw=2000"
    feeder.write_text(f'Redirect "{FEEDERS / "riverbend.dss"}"\n{edit}\n')
    summary = quick("riverbend", feeder=feeder, operation=[{"close": "tie"}], duration_s=25)
    assert summary["operations"][0]["reason_code"] == reason_code and not summary["violations"]


@pytest.mark.parametrize(("limit_a", "reason_code"), [(60, "out_of_reach"), (10, "sensors_too_coarse")])
def test_a_closing_current_that_cannot_be_proved_is_named_as_the_cause(limit_a, reason_code):
    record = first("riverbend", relay__max_closing_current_a=limit_a, duration_s=5)
    assert record["reason_code"] == reason_code and "the closing current" in record["reason"]


def test_kinds_placed_by_hand(tmp_path):
    solar = '{ bus = "a2", kva = 200, kind = "solar", kw = 150 }'
    units = f'der = [{solar}, {{ bus = "b2", kva = 90, kind = "var", balanced = true }}]\n'
    scenario = scenario_on(mini(tmp_path), units + CLOSE)
    change = outputs_kva(scenario, tmp_path / "run", -500 + 20j, duration_s=9)[1][-1]
    assert change == pytest.approx([-150 + 20j, -150 + 40j, -150 + 60j, 40j, 40j, 40j], abs=0.1)
    reference = OpenDss(scenario.with_suffix(".dss"))
    reference("new generator.sun bus1=a2 kv=12.47 kw=450 pf=1")
    network = study(scenario).feeder.network
    start = first(scenario, plant__load_wander_pct=0, duration_s=2)["start"]
    assert reference.gap("a2", "b2", "abc", network)[1] == pytest.approx(start["dangle_deg"], abs=1e-4)


def test_the_resolved_scenario_reads_back(own, tmp_path):
    logged(tmp_path / "run", own, duration_s=1)
    again = study(tmp_path / "run")
    assert again.feeder.capability == study(own).feeder.capability
    assert [table.element for table in again.scenario.der] == ["storage.bess", "pvsystem.roof", "generator.mill"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('element = "Storage.other"', "Those that can be controlled are generator.mill, storage.bess, pvsystem.roof"),
        ('element = "Line.tie"', "is no storage, PV system or generator"),
        ('element = "Generator.flat"', "generator.flat cannot be controlled.*Those that can be controlled are"),
        ('element = "bess", kva = 5', "an element takes no kva"),
        ('element = "bess", kind = "solar"', 'of the kind "storage"'),
        ('element = "bess", forming = true', "ControlMode=GFM"),
        ('element = "bess" }, { element = "storage.BESS"', "named twice"),
        ('bus = "a2", kva = 5, kind = "storage"', "kwh go together"),
        ('bus = "a2", kva = 5, kind = "solar", kw = 6', "more than kva"),
        ('bus = "a2"', "kva is required"),
    ],
)
def test_a_wrong_der_is_explained(own, table, message):
    feeder = own.with_name("more.dss")
    if not feeder.exists():
        mini(own.parent, BATTERY, SOLAR, MILL, "New Generator.flat bus1=a1 kv=12.47 kw=90 pf=1", name=feeder.name)
    with pytest.raises(InputError, match=message):
        study(scenario_on(feeder, f"der = [{{ {table} }}]"))
