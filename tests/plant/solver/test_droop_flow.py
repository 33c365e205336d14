"""Islands: their voltages against OpenDSS, and their frequency and sharing against the droop equations."""

from dataclasses import replace

import numpy as np
import pytest

from cosim_plant.devices.collapse import solve_with_collapses
from cosim_plant.devices.forming import Placement, with_forming_units
from cosim_plant.errors import InputError
from cosim_plant.grid import Grid
from cosim_plant.network.points import Points
from cosim_plant.network.sites import Sites
from support import FEEDERS, INPUTS, OpenDss, mini, read

CAMPUS = FEEDERS / "campus.dss"
KVA = {"plant": 500, "labs": 250}


def island(feeder=CAMPUS, kva=KVA, droops=None, load=1.0):
    """A grid with a forming unit of so many kVA a phase at each bus, and its sites."""
    network = read(feeder)
    sites = Sites(network)
    network = with_forming_units(network, [Placement(list(sites.nodes(bus).values()), kva[bus], 15) for bus in kva])
    units = [
        replace(unit, der_rows=(3 * k, 3 * k + 1, 3 * k + 2), droop_pct=droops[k] if droops else 1.0)
        for k, unit in enumerate(network.forming_units)
    ]
    sites = Sites(replace(network, forming_units=tuple(units)))
    grid = Grid(sites.network, Points.of(point for bus in kva for point in sites.points(bus)))
    grid.load_scale[:] *= load
    return grid, sites


def output_kva(grid):
    return grid.forming.output_kva().sum(axis=1)


def unit_hz(grid):
    return grid.forming.frequency_hz(np.array([unit.nodes[0] for unit in grid.network.forming_units]))


def test_the_campus_starts_at_59_76_hz_shared_two_to_one():
    grid, sites = island()
    grid.flow.solve()
    plant_kva, labs_kva = output_kva(grid)
    assert unit_hz(grid) == pytest.approx(59.76, abs=1e-3)
    assert plant_kva.real == pytest.approx(2 * labs_kva.real)
    assert grid.slip_hz(sites.switch("pcc")) == pytest.approx(0.24, abs=1e-3)


@pytest.mark.parametrize(
    ("droops", "load", "dispatch_kva"), [((1, 1), 1, 0), ((4, 0.7), 0.5, 0), ((2, 5), 1.6, 90 + 40j)]
)
def test_an_island_keeps_to_its_droops_and_has_opendss_voltages(droops, load, dispatch_kva):
    grid, _ = island(droops=droops, load=load)
    grid.der_kva[:3] = dispatch_kva
    volts = grid.flow.solve()
    excess_pu = (output_kva(grid) - [3 * dispatch_kva, 0]) / [1500, 750]
    assert unit_hz(grid) == pytest.approx(60 * (1 - np.array(droops) / 100 * excess_pu.real), abs=1e-6)

    reference = OpenDss(CAMPUS)
    for (bus, kva), unit, phases_kva, excess in zip(
        KVA.items(), grid.network.forming_units, grid.forming.output_kva(), excess_pu, strict=True
    ):
        x_ohm = 0.15 * 12470**2 / (3000 * kva)
        terminal_v = volts[unit.nodes[0]]
        angle_deg = np.angle(terminal_v + 1j * x_ohm * np.conj(1000 * phases_kva[0] / terminal_v), deg=True)
        emf = f"basekv=12.47 pu={1 - 0.05 * excess.imag} angle={angle_deg}"
        reference(f"new vsource.{bus} bus1={bus} {emf} r1=1e-9 r0=1e-9 x1={x_ohm} x0={x_ohm}")
    reference(f"set loadmult={load}")
    theirs = reference.volts()
    ours = dict(zip(map("{}.{}".format, grid.network.node_bus, grid.network.node_number), volts, strict=False))
    assert max(abs(ours[node] - theirs[node]) for node in theirs) < 1e-6 * 7200


def test_a_forming_element_begins_as_opendss_solves_it_and_droops_from_there():
    grid = Grid(read(INPUTS / "gfm-island.dss"))
    assert grid.flow.solve() == pytest.approx(grid.network.start_v, abs=1e-5 * 7200)
    assert unit_hz(grid) == pytest.approx(60, abs=1e-5)
    grid.load_scale[:] *= 2
    grid.flow.solve()
    assert unit_hz(grid) == pytest.approx(60 * (1 - 0.01 * 300 / 2000), abs=1e-3)


@pytest.mark.parametrize("by_neutral", [False, True])
def test_an_island_turns_at_its_slip_through_180_degrees(by_neutral, tmp_path):
    four_wire = "phases=4 r1=0.01 x1=0.02 r0=0.01 x0=0.02 c1=0 c0=0"
    tie = [f"New Line.tie bus1=a2.1.2.3.4 bus2=c.1.2.3.4 {four_wire}", *(f"Open Line.tie 2 {k}" for k in (1, 2, 3))]
    earths = [f"New Reactor.{bus} phases=1 bus1={bus}.4 r=1 x=0" for bus in ("a2", "c")]
    loads = [f"New Load.wye_{bus} bus1={bus}.1.2.3.4 kv=12.47 kw=600" for bus in ("a2", "c")]
    lines = [*tie, *earths, *loads] + ["Open Line.tie 2 4"] * (not by_neutral)
    grid, sites = island(mini(tmp_path, *lines, tie=False), {"c": 500})
    switch, gaps_deg = sites.switch("tie"), []
    for _ in range(50):
        grid.flow.solve()
        gaps_deg.append(np.angle(np.divide(*grid.sides_pu(switch))[0], deg=True))
        grid.forming.turn(0.1)
    assert grid.forming.islands.coupled == by_neutral
    assert np.diff(np.unwrap(gaps_deg, period=360)) == pytest.approx(36 * 0.24, rel=1e-3)


def test_a_close_holds_the_internal_voltages_and_then_the_grid_takes_the_load():
    grid, sites = island()
    switch = sites.switch("pcc")
    grid.flow.solve()
    grid.forming.turn(0.1)
    grid.flow.solve()
    after = grid.just_closed(switch)
    for unit, before_kva, after_kva in zip(
        grid.network.forming_units, grid.forming.output_kva(), after.forming.output_kva(), strict=True
    ):
        z_ohm = np.linalg.inv(grid.network.elements[unit.element].series_s)
        before_v, after_v = grid.volts[unit.nodes], after.volts[unit.nodes]
        emf_v = before_v + z_ohm @ np.conj(1000 * before_kva / before_v)
        assert after_v + z_ohm @ np.conj(1000 * after_kva / after_v) == pytest.approx(emf_v)
    assert np.abs(after.current_a(switch)).min() > 50
    after.forming.held = False
    after.flow.solve()
    assert output_kva(after).real == pytest.approx(0, abs=1e-3)
    assert unit_hz(after) == pytest.approx(60)


@pytest.mark.parametrize("gap_deg", [60, 120, 178, -150])
def test_units_that_close_out_of_phase_are_pulled_into_step(gap_deg):
    grid, sites = island()
    switch = sites.switch("pcc")
    in_step = grid.copy()
    in_step.move(switch, True)
    grid.flow.solve()
    grid.forming.turn(gap_deg % 360 / 360 / 0.24)
    grid.flow.solve()
    after = grid.just_closed(switch)
    assert np.abs(after.current_a(switch)).min() > 500
    after.forming.held = False
    assert after.flow.solve() == pytest.approx(in_step.flow.solve(), abs=1e-3)


def test_a_switch_makes_two_islands_and_only_the_overloaded_one_collapses():
    grid, sites = island()
    grid.flow.solve()
    grid.move(sites.switch("labs"), False)
    assert not solve_with_collapses(grid.forming)
    assert unit_hz(grid) == pytest.approx(60 * (1 - 0.01 * output_kva(grid).real / [1500, 750]))
    assert output_kva(grid)[0].real == pytest.approx(300, abs=1)
    grid.load_scale[:] *= 1.4
    (collapse,) = solve_with_collapses(grid.forming)
    assert (collapse.units, collapse.rating_kva) == (("der.labs",), 750)
    assert not grid.volts[list(sites.nodes("labs").values())].any()
    assert unit_hz(grid) == pytest.approx([60 * (1 - 0.01 * 420 / 1500), 0], abs=1e-3)


@pytest.mark.parametrize("load", [2.6, 40])
def test_an_island_past_its_units_ratings_collapses(load):
    grid, _ = island(load=load)
    (collapse,) = solve_with_collapses(grid.forming)
    assert collapse.demand_kva > collapse.rating_kva == 2250


def test_a_unit_at_its_rating_leaves_the_rest_to_the_others():
    grid, _ = island(droops=(5, 0.2), load=1.5)
    assert not solve_with_collapses(grid.forming)
    plant_kva, labs_kva = output_kva(grid)
    assert abs(labs_kva) == pytest.approx(750)
    assert unit_hz(grid) == pytest.approx(60 * (1 - 0.05 * plant_kva.real / 1500))


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("step_kva", [1, 1j])
def test_the_response_to_a_dispatch_is_the_exact_flows(closed, step_kva):
    grid, sites = island(droops=(1, 3))
    switch = sites.switch("pcc")
    grid.move(switch, closed)
    before_v, before_hz = grid.flow.solve(), grid.slip_hz(switch)
    change_v = grid.response(grid.der, step_kva)[4]
    change_hz = grid.slip_response_hz(switch, grid.der, step_kva)[4]
    grid.der_kva[4] = step_kva
    assert grid.flow.solve() - before_v == pytest.approx(change_v, abs=0.01 * np.abs(change_v).max())
    assert grid.slip_hz(switch) - before_hz == pytest.approx(change_hz, rel=0.01, abs=1e-8)


def test_units_on_two_sides_of_a_delta_wye_transformer_start_in_step(tmp_path):
    lines = [
        "New Transformer.t buses=[b2 low] conns=[delta wye] kvs=[12.47 0.48] kvas=[1000 1000] xhl=5",
        "Open Line.b2 1",
    ]
    grid, _ = island(mini(tmp_path, *lines), {"b2": 600, "low": 200})
    grid.flow.solve()
    first_kva, second_kva = output_kva(grid)
    assert first_kva.real == pytest.approx(3 * second_kva.real)
    assert abs(second_kva) < 600


def test_two_stiff_sources_at_different_frequencies_are_both_named(tmp_path):
    with pytest.raises(InputError, match=r"vsource\.source is at 60 Hz and vsource\.other is at 59\.9 Hz"):
        read(mini(tmp_path, "New Vsource.other bus1=b2 basekv=12.47 frequency=59.9"))
