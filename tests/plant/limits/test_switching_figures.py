"""The first peak against ngspice, and the fault level and the loop's impedance against OpenDSS."""

import subprocess
from itertools import combinations
from math import pi, sqrt

import numpy as np
import pytest

from cosim_plant.grid import Grid
from cosim_plant.limits.fault_level import fault_closed_ka, fault_ka
from cosim_plant.limits.surge import loop_impedance_ohm, surge_a
from cosim_plant.network.sites import Sites
from support import FEEDERS, OpenDss, mini, program, read

OMEGA = 2 * pi * 60
TIES = {
    "three": ["New Line.three bus1=a2 bus2=b2 linecode=oh length=0.01 units=km", "Open Line.three 2"],
    "two": ["New Line.two phases=2 bus1=a2.1.3 bus2=b2.1.3 switch=yes", "Open Line.two 1"],
    "one": ["New Line.one phases=1 bus1=a2.2 bus2=b2.2 switch=yes", "Open Line.one 2"],
    "near+far": [
        "New Line.near bus1=a2 bus2=span1 switch=yes",
        "New Line.span bus1=span1 bus2=span2 linecode=oh length=1 units=km",
        "New Line.far bus1=span2 bus2=b2 switch=yes",
        "Open Line.near 2",
        "Open Line.far 1",
    ],
    "dead": [
        "New Line.dead bus1=a2 bus2=dark switch=yes",
        "New Load.dark bus1=dark kv=12.47 kw=50",
        "Open Line.dead 2",
    ],
}
LIVE = [name for name in TIES if name != "dead"]


def solved(feeder, tie):
    grid = Grid(read(feeder))
    grid.flow.solve()
    return grid, Sites(grid.network).switch(tie)


def first_peak_a(grid, switch):
    return surge_a(grid.flow, switch, grid.just_closed(switch).current_a(switch))


@pytest.fixture(scope="module")
def ties(tmp_path_factory):
    """With loads that are impedances, for which the methods are exact."""
    lines = [line for each in TIES.values() for line in each]
    return mini(tmp_path_factory.mktemp("ties"), *lines, "BatchEdit Load..* model=2", tie=False)


@pytest.mark.parametrize(
    ("feeder", "tie", "peak_a", "open_ka", "closed_ka"),
    [
        ("twin13", "tie680", [183, 136, 199], [6.64, 6.60], [12.69, 12.69]),
        ("riverbend", "tie", [335, 362, 347], [2.72, 2.40], [4.95, 4.94]),
        ("regulated", "tie", [58, 102, 92], [1.96, 1.31], [2.67, 2.66]),
    ],
)
def test_the_bundled_ties_have_their_reference_figures(feeder, tie, peak_a, open_ka, closed_ka):
    grid, switch = solved(FEEDERS / f"{feeder}.dss", tie)
    assert first_peak_a(grid, switch) == pytest.approx(peak_a, rel=0.06)
    assert fault_ka(grid.flow, switch) == pytest.approx(open_ka, rel=0.1)
    assert fault_closed_ka(grid.flow, switch) == pytest.approx(closed_ka, rel=0.1)


@pytest.mark.parametrize(
    ("feeder", "tie", "ground_a"), [("twin13", "tie680", 37.5), ("riverbend", "tie", 15.2), ("regulated", "tie", 17.9)]
)
def test_the_bundled_ties_have_their_reference_ground_currents(feeder, tie, ground_a):
    grid, switch = solved(FEEDERS / f"{feeder}.dss", tie)
    assert grid.just_closed(switch).ground_a(switch) == pytest.approx(ground_a, rel=0.01)


def opendss_fault_ka(feeder, side, closed_lines):
    reference = OpenDss(feeder)
    nodes = "".join(f".{'abc'.index(point.phase) + 1}" for point in side.each)
    reference(*(f"close line.{name} {terminal}" for name in closed_lines for terminal in (1, 2)))
    reference(f"new fault.f phases={len(side)} bus1={side.each[0].bus}{nodes} r=1e-5", "solve")
    reference.circuit.SetActiveElement("fault.f")
    return np.abs(reference.circuit.ActiveCktElement.Currents.view(complex)).max() / 1000


@pytest.mark.parametrize("tie", LIVE)
def test_the_fault_level_is_that_of_a_fault_in_opendss(tie, ties):
    grid, switch = solved(ties, tie)
    for figure, closed in ((fault_ka, []), (fault_closed_ka, tie.split("+"))):
        theirs_ka = [opendss_fault_ka(ties, side, closed) for side in (switch.side1, switch.side2)]
        assert figure(grid.flow, switch) == pytest.approx(theirs_ka, rel=0.01)
    after = grid.just_closed(switch)
    assert fault_closed_ka(after.flow, switch) == pytest.approx(theirs_ka, rel=0.01)


@pytest.mark.parametrize("tie", LIVE)
def test_the_loops_impedance_gives_the_closing_current(tie, ties):
    grid, switch = solved(ties, tie)
    across_v = grid.volts[switch.side1.plus] - grid.volts[switch.side2.plus]
    closing_a = grid.just_closed(switch).current_a(switch)
    assert np.linalg.solve(loop_impedance_ohm(grid.flow, switch), across_v) == pytest.approx(closing_a, rel=0.005)
    assert (first_peak_a(grid, switch) > sqrt(2) * np.abs(closing_a)).all()


def test_a_tie_with_a_dead_side_has_no_figures(ties):
    grid, switch = solved(ties, "dead")
    assert first_peak_a(grid, switch) is None
    for figure in (loop_impedance_ohm, fault_ka, fault_closed_ka):
        assert figure(grid.flow, switch) is None


def spice_feeder(name, angle_deg, self_ohm, mutual_x_ohm, load_ohm):
    """A source, a line with coupled phases, and a resistive load on each phase."""
    lines = []
    for k in range(3):
        lines += [
            f"V{name}{k} s{name}{k} 0 SIN(0 {12470 * sqrt(2 / 3)} 60 0 0 {angle_deg - 120 * k})",
            f"R{name}{k} s{name}{k} m{name}{k} {self_ohm.real}",
            f"L{name}{k} m{name}{k} {name}{k} {self_ohm.imag / OMEGA}",
            f"Rload{name}{k} {name}{k} 0 {load_ohm[k]}",
        ]
    pairs = combinations(range(3), 2)
    return lines + [f"K{name}{j}{k} L{name}{j} L{name}{k} {mutual_x_ohm / self_ohm.imag}" for j, k in pairs]


def dss_feeder(name, angle_deg, self_ohm, mutual_x_ohm, load_ohm):
    r, x, m = self_ohm.real, self_ohm.imag, mutual_x_ohm
    return [
        f"New {'Circuit' if name == 'a' else 'Vsource'}.{name} bus1=s{name} basekv=12.47 angle={angle_deg}",
        "~ mvasc3=1e7 mvasc1=1e7",
        f"New Line.{name} bus1=s{name} bus2={name} rmatrix=[{r}|0 {r}|0 0 {r}]",
        f"~ xmatrix=[{x}|{m} {x}|{m} {m} {x}] cmatrix=[0|0 0|0 0 0]",
        *(
            f"New Load.{name}{k} bus1={name}.{k + 1} phases=1 kv=7.2 kw={7200**2 / ohm / 1000} pf=1 model=2"
            for k, ohm in enumerate(load_ohm)
        ),
    ]


@pytest.mark.parametrize(("r_ohm", "phases"), [(0.15, 3), (1.0, 3), (0.3, 1)])
def test_the_first_peak_is_ngspices(r_ohm, phases, tmp_path):
    ngspice = program("ngspice")
    feeders = [("a", 0, r_ohm + 2j, 0.8, [60, 200, 90]), ("b", -2, r_ohm + 3j, 1.1, [150, 50, 80])]
    nodes = ".1.2.3"[: 2 * phases]
    tie = [f"New Line.tie phases={phases} bus1=a{nodes} bus2=b{nodes} switch=yes", "Open Line.tie 2"]
    script = [*dss_feeder(*feeders[0]), *dss_feeder(*feeders[1]), *tie, "Set voltagebases=[12.47]", "CalcVoltageBases"]
    (tmp_path / "loop.dss").write_text("\n".join(script))
    grid, switch = solved(tmp_path / "loop.dss", "tie")

    peaks_a = []
    for close_s in (1 + np.arange(12) / 24) / 60:  # every 15° of half a cycle
        netlist = ["loop", *spice_feeder(*feeders[0]), *spice_feeder(*feeders[1])]
        netlist += [f"Vclose close 0 PWL(0 0 {close_s} 0 {close_s + 1e-6} 1)", ".model pole sw vt=0.5 ron=1m roff=1e9"]
        for k in range(phases):
            netlist += [f"S{k} a{k} t{k} close 0 pole", f"Vtie{k} t{k} b{k} 0"]
        currents = " ".join(f"i(Vtie{k})" for k in range(phases))
        netlist += [
            ".control",
            f"tran 50u {close_s + 1 / 30} uic",
            f"wrdata currents {currents}",
            "quit",
            ".endc",
            ".end",
        ]
        (tmp_path / "loop.cir").write_text("\n".join(netlist))
        subprocess.run([ngspice, "-b", "loop.cir"], cwd=tmp_path, check=True, capture_output=True, timeout=60)
        peaks_a.append(np.abs(np.loadtxt(tmp_path / "currents")[:, 1::2]).max(axis=0))
    assert first_peak_a(grid, switch) == pytest.approx(np.max(peaks_a, axis=0), rel=0.06)
