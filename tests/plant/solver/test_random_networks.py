"""Seeded random networks, radial and meshed, with missing phases."""

from dataclasses import replace

import numpy as np
import pytest

from cosim_plant.errors import NoSolutionError
from cosim_plant.grid import Grid
from cosim_plant.lindist import LinDist3Flow
from cosim_plant.linear import JacobianModel
from cosim_plant.network.points import Points
from cosim_plant.network.sites import Sites
from cosim_plant.solver import newton
from cosim_plant.solver.flow import PowerFlow
from support import FEEDERS, INPUTS, error_against_opendss, mini, read


def triangle(matrix):
    return "[" + " | ".join(" ".join(f"{x:.5f}" for x in row[: at + 1]) for at, row in enumerate(matrix)) + "]"


@pytest.fixture(scope="module", params=range(10), ids=lambda seed: f"{'meshed' if seed % 2 else 'radial'}{seed}")
def feeder(request, tmp_path_factory):
    random = np.random.default_rng(request.param)
    text, phases = ["New Circuit.random bus1=n0 basekv=12.47 r1=0.01 x1=0.1 r0=0.02 x0=0.2"], {0: [1, 2, 3]}

    def line(first, second, on):
        count, nodes = len(on), "".join(f".{p}" for p in on)
        mutual = random.uniform(0.8, 1.2, (count, count))
        mutual = (mutual + mutual.T) / 2
        r, x = 0.1 * mutual + 0.25 * np.eye(count), 0.25 * mutual + 0.4 * np.eye(count)
        text.append(
            f"New Line.l{len(text)} phases={count} bus1=n{first}{nodes} bus2=n{second}{nodes} rmatrix={triangle(r)} "
            f"xmatrix={triangle(x)} cmatrix={triangle(0 * r)} length={random.uniform(0.3, 1.5):.3f}"
        )

    for bus in range(1, random.integers(10, 25)):
        parent = random.integers(max(0, bus - 4), bus)
        count = len(phases[parent]) if bus < 3 or random.random() < 0.7 else random.integers(1, len(phases[parent]) + 1)
        phases[bus] = sorted(random.choice(phases[parent], count, replace=False))
        line(parent, bus, phases[bus])
        text += [
            f"New Load.n{bus}_{p} phases=1 bus1=n{bus}.{p} kv=7.2 "
            f"kw={random.uniform(5, 120):.1f} kvar={random.uniform(0, 50):.1f} "
            f"model={random.choice([1, 2, 5, 8])} zipv=[0.15 0 0.85 0.15 0 0.85 0] vminpu=0.5"
            for p in phases[bus]
        ]
    for first, second in [(1, len(phases) - 1), *random.integers(1, len(phases), (3, 2))] if request.param % 2 else ():
        if first != second and (common := sorted(set(phases[first]) & set(phases[second]))):
            line(first, second, common)
    assert min(map(len, phases.values())) < 3
    path = tmp_path_factory.mktemp("random") / "random.dss"
    path.write_text("\n".join([*text, "Set voltagebases=[12.47]", "CalcVoltageBases"]))
    return path


def test_agrees_with_opendss(feeder):
    assert error_against_opendss(feeder) < 1e-8


def test_conserves_power(feeder):
    network = read(feeder)
    volts = PowerFlow(replace(network, start_v=None)).solve()
    absorbed = {e.name: volts[e.nodes.ravel()] @ (e.y_s @ volts[e.nodes.ravel()]).conj() for e in network.elements}
    supplied_va = volts @ network.source_a.conj() - absorbed.pop("vsource.source")
    across_v, current_a, _, _ = network.loads.linearise(volts).T
    assert all(loss.real > 0 for loss in absorbed.values())
    assert supplied_va == pytest.approx(sum(absorbed.values()) + across_v @ current_a.conj(), rel=1e-8)


def test_linear_error_falls_fourfold_when_the_load_is_halved(feeder):
    grid = Grid(read(feeder))
    scales = np.outer([1, 0.5], grid.load_scale)
    exact, linear = (
        grid.flow.solve_batch(scales)[:, :-1] / grid.network.base_v,
        LinDist3Flow(grid).solve_batch(scales)[0],
    )
    full, half = np.abs(linear - exact).max(axis=1)
    assert 3.6 < full / half < 4.6


def test_the_kernel_agrees_with_newton_raphson(feeder):
    network, random = read(feeder), np.random.default_rng(1)
    flow = PowerFlow(network)
    scales = np.concatenate(
        [random.uniform(1 - s, 1 + s, (4, 2 * len(flow.scale))).view(complex) for s in (0.002, 0.3, 1)]
    )
    for scale, from_batch in zip(scales, flow.solve_batch(scales), strict=True):
        flow.scale[:] = scale
        plain = newton.solve(flow.topology, network.source_a, network.loads, scale, None)
        assert max(np.abs(flow.solve() - plain).max(), np.abs(from_batch - plain).max()) < 1e-8 * 7200


@pytest.mark.parametrize(
    "path", [FEEDERS / "regulated.dss", INPUTS / "dead-section.dss", INPUTS / "dummy-bus.dss"], ids=lambda p: p.stem
)
def test_the_kernel_agrees_with_newton_raphson_after_switching(path):
    grid = Grid(network := read(path))
    for close in (True, False, True):
        grid.flow.solve()
        grid.move(Sites(network).switch("tie"), close)
        plain = newton.solve(grid.flow.topology, network.source_a, network.loads, grid.flow.scale, None)
        assert np.abs((grid.flow.solve() - plain)[:-1] / network.base_v).max() < 1e-8


def test_the_jacobian_model_is_the_exact_flows_derivative():
    sites = Sites(network := read(FEEDERS / "regulated.dss"))
    grid = Grid(network, Points.of([*sites.points("works"), *sites.points("hill4", line_to_line=True)]))
    grid.der_kva[:] = 100 - 50j
    grid.flow.solve()
    model, points = JacobianModel(grid), sites.everywhere
    squared, angle = model.squared_pu(points), model.angle_rad(points)
    grid.der_kva[:] += np.random.default_rng(1).uniform(-1, 1, 12).view(complex)
    exact, x = points.pu(grid.flow.solve()), np.r_[grid.der_kva.real, grid.der_kva.imag]
    assert squared(x) == pytest.approx(np.abs(exact) ** 2, abs=1e-7)
    assert angle(x) == pytest.approx(np.angle(exact), abs=1e-7)
    assert np.abs(squared.slope).max() > 1e-4


def test_a_flow_with_no_solution_is_an_error(tmp_path):
    flow = PowerFlow(read(mini(tmp_path, "BatchEdit Load..* vminpu=0 vlowpu=0")))
    flow.solve()
    flow.scale *= 100
    with pytest.raises(NoSolutionError, match="did not converge"):
        flow.solve()


def test_a_delta_with_no_tie_to_ground_at_all_solves(tmp_path):
    text = (INPUTS / "delta-secondary.dss").read_text().replace("xhl=5", "xhl=5 ppm=0")
    (tmp_path / "floating.dss").write_text(text.replace("net.dss", f'"{INPUTS / "net.dss"}"'))
    network = read(tmp_path / "floating.dss")
    points = Points.of(Sites(network).points("lv"))
    assert np.abs(points.pu(PowerFlow(network).solve())) * 480 == pytest.approx([470.71, 472.89, 479.79], abs=0.01)
