"""The paper's numbers."""

import json
import tomllib

import numpy as np
import pytest

import cosim
import published_accuracy
import published_tables as paper
from support import DATA, FEEDERS, OpenDss, cli, confirmed_by_opendss, script, study

CASES = tomllib.loads((DATA / "published.toml").read_text())


@pytest.mark.parametrize("name", CASES)
def test_reference_values(name):
    case = CASES[name]
    record = paper.solve(case["scenario"], **case["settings"])[case.get("index", 0)].record.to_dict()
    assert record["true"]["dv_pu"] == pytest.approx(case["dv_pu"], abs=1e-4)
    assert record["true"]["dangle_deg"] == pytest.approx(case["dangle_deg"], abs=3e-4)
    if "current_a" in case:
        assert record["current_a"] == pytest.approx(case["current_a"], abs=0.06 if case["current_a"][0] > 20 else 0.006)


@pytest.mark.parametrize(
    ("column", "scenario", "mode", "settings"),
    [
        ("twin13 NC", "twin13", "none", {}),
        ("tie731 NC", "twin37", "none", {}),
        ("twin13 MC", "twin13", "magnitude", {"volt_var_in_model": False}),
    ],
)
def test_phasors_match_to_the_printed_digit(column, scenario, mode, settings):
    v1, v2, *_ = paper.cells(paper.solve(scenario, mode, **settings)[0])
    assert (" ".join(v1), " ".join(v2)) == paper.PRINTED[column][:2]


def test_line_power_before_and_true_flow_after():
    (case,) = paper.solve("twin13", "none")
    assert (case.line_power_pu[0], case.flow_pu[0]) == pytest.approx((1.6476 + 0.6027j, 0.0685 + 0.0328j), abs=1e-4)


def test_the_dispatch_at_1632():
    consumed = [
        -complex(unit["kw"], unit["kvar"]) / 5000
        for unit in paper.solve("twin13", "phasor")[0].record.to_dict()["der"][:3]
    ]
    assert consumed == pytest.approx([0.0314 + 0.0167j, 0.0288 + 0.0182j, 0.0388 + 0.0261j], abs=1e-4)


def test_the_printed_dispatch_gives_the_printed_phasors():
    grid = (twin13 := study()).plant.true_grid()
    grid.der_kva[:] = [-5000 * paper.PRINTED_DISPATCH[point.bus][point.phase] for point in grid.der.each]
    grid.settle()
    for ours, printed in zip(grid.sides_pu(twin13.plan[0].switch), paper.PRINTED["twin13 PC"], strict=False):
        size_pu, angle_deg = np.array([phasor.split("∠") for phasor in printed.split()], float).T
        assert np.abs(ours) == pytest.approx(size_pu, abs=1e-4)
        assert np.angle(ours, deg=True) == pytest.approx(angle_deg, abs=2e-3)


def test_dispatch_command():
    weights = "controller.weights={ e = 1000, theta = 1000, w = 1, base_kva = 5000 }"
    (record,) = json.loads(cli("dispatch", "twin13", "--set", weights, "--json").stdout)["operations"]
    assert record["true"]["dangle_deg"] == pytest.approx(CASES["twin13 PC"]["dangle_deg"], abs=3e-4)
    assert record["uncontrolled_current_a"] == pytest.approx(CASES["twin13 NC"]["current_a"], abs=0.06)
    confirmed_by_opendss(record, study())


def test_powerflow_command_with_the_linear_model():
    result = json.loads(cli("powerflow", FEEDERS / "twin13.dss", "--linear", "--json").stdout)
    volts = OpenDss(FEEDERS / "twin13.dss").volts()
    assert [node["volts"] for node in result["nodes"]] == pytest.approx(np.abs(list(volts.values())), rel=1e-8)
    assert result["worst_error"]["pu"] == pytest.approx(
        max(abs(node["pu"] - node["linear_pu"]) for node in result["nodes"])
    )
    assert "transformer.works" in cli("powerflow", FEEDERS / "regulated.dss", "--linear", status=2).stderr


def test_tables_script(tmp_path):
    printed = script("published_tables.py", cwd=tmp_path)
    assert all(column in printed for column in paper.PRINTED)
    assert "0.0685+0.0328j" in printed


def test_accuracy_script(tmp_path):
    assert "99th percentile" in script("published_accuracy.py", "--out", "plot.png", cwd=tmp_path)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_accuracy_study_is_of_the_stated_size_and_its_errors_are_second_order():
    cases = published_accuracy.study(cosim.read_feeder(published_accuracy.FEEDER), capacitors=False, seed=1)
    assert cases.shape == (15 * 15 * 100, 4)
    light, heavy = (np.median(cases[np.abs(cases[:, 0] / level - 1) < 0.05, 1:], axis=0) for level in (0.4, 0.8))
    assert heavy / light == pytest.approx([4, 4, 4], abs=0.8)
