"""The accuracy study of Sankur et al., arXiv 1804.02080: LinDist3Flow against the exact flow, 22,500 times."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from itertools import count, product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cosim import console
from cosim.report import page
from cosim_plant.arrays import Floats
from cosim_plant.grid import Grid
from cosim_plant.lindist import LinDist3Flow
from cosim_plant.network.model import Network
from cosim_plant.opendss.reader import read_feeder

FEEDER = Path(__file__).parent / "feeders" / "single13.dss"
BASE_VA = 5e6  # per phase
LIMITS_PU = np.arange(1, 16) / 100
DRAWS = 100
ERRORS = ("Magnitude (pu)", "Angle (°)", "Line power (pu)")
CLAIMS = {1.0: ("< 0.005", "typically < 0.25", "0.02"), 1.5: ("< 0.01", "none", "none")}


def study(network: Network, capacitors: bool, seed: int, tick: Callable[[], None] = lambda: None) -> Floats:
    """A row for each case: the substation's power, then the three largest errors."""
    grid, random, loads = Grid(network), np.random.default_rng(seed), network.loads
    linear, results = LinDist3Flow(grid), []
    # The current that each conductor delivers to its far node. The paper's S is the power that enters there.
    delivered = np.zeros((len(linear.conductors), network.size + 1), complex)
    for row, (index, conductor, _, _) in zip(delivered, linear.conductors, strict=True):
        nodes, weights = grid.current_row(index, np.array([network.elements[index].nodes.shape[1] + conductor]))
        row[nodes] = -weights[0]
    elements, _, near, far = np.array(linear.conductors).T
    is_line, at_head = ~np.isin(elements, network.sources), np.isin(near, network.elements[network.sources[0]].nodes[0])
    for p_pu, q_pu in product(LIMITS_PU, LIMITS_PU):
        p, q = random.random((2, DRAWS, loads.varies.sum())) * BASE_VA
        scales = np.full((DRAWS, len(loads)), capacitors * (1 + 1j))
        scales[:, loads.varies] = (
            p * p_pu / loads.nominal_va[loads.varies].real + 1j * q * q_pu / loads.nominal_va[loads.varies].imag
        )
        volts = grid.flow.solve_batch(scales)
        exact_pu, flow_va = volts[:, :-1] / network.base_v, volts[:, far] * (volts @ delivered.T).conj()
        linear_pu, linear_va = linear.solve_batch(scales)
        errors = (
            np.abs(linear_pu) - np.abs(exact_pu),
            np.angle(linear_pu / exact_pu, deg=True),
            (linear_va - flow_va)[:, is_line] / BASE_VA,
        )
        substation_pu = np.abs(flow_va[:, at_head & is_line]).sum(axis=1) / BASE_VA
        results.append(np.column_stack([substation_pu, *(np.abs(error).max(axis=1) for error in errors)]))
        tick()
    return np.concatenate(results)


def without_substation_impedance(network: Network) -> Network:
    """The paper's text does not give that impedance, and the errors depend on it."""
    elements = (e.lengthened(1e-4) if e.name == "line.source_650" else e for e in network.elements)
    return replace(network, elements=tuple(elements))


def draw(studies: dict[str, Floats], path: Path) -> None:
    with page.style():
        figure = Figure((page.WIDTH_IN, 3.3))
        for column, (axes, title) in enumerate(zip(figure.subplots(1, 3), ERRORS, strict=True), start=1):
            for (name, cases), colour in zip(studies.items(), (page.BLUE, page.ORANGE), strict=False):
                axes.plot(
                    cases[:, 0],
                    cases[:, column],
                    ".",
                    color=colour,
                    markersize=1,
                    alpha=0.35,
                    label=name if column == 1 else None,
                )
            axes.axvline(1, color="black", linewidth=0.8, linestyle="--", label="rated power" if column == 1 else None)
            axes.set(
                title=f"Largest error: {title.lower()}", xlabel="Substation power (pu)", xlim=(0, None), ylim=(0, None)
            )
        figure.legend(loc="outside lower center", ncols=3, markerscale=10)
        figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, help="the plot's file (default: a new one under logs/)")
    arguments = parser.parse_args()
    path = arguments.out or Path("logs") / f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-accuracy.png"
    if path.exists():
        parser.error(f"{path} exists already; name a new file")
    network = read_feeder(FEEDER)
    variants = {
        "no capacitors": (network, False),
        "with capacitors": (network, True),
        "no capacitors, stiff substation": (without_substation_impedance(network), False),
    }
    with console.progress_bar("Batches of 100") as progress:
        done, total = count(1), len(variants) * len(LIMITS_PU) ** 2
        studies = {
            name: study(*variant, arguments.seed, lambda: progress(next(done), total))
            for name, variant in variants.items()
        }
    for most_pu, claims in CLAIMS.items():
        chosen = [cases[cases[:, 0] <= most_pu] for cases in studies.values()]
        rows = [
            [
                title,
                claim,
                *(f"{np.percentile(cases[:, column], 99):.3g} ({cases[:, column].max():.3g})" for cases in chosen),
            ]
            for column, (title, claim) in enumerate(zip(ERRORS, claims, strict=True), start=1)
        ]
        rows.append(["Cases", "", *(f"{len(cases):,}" for cases in chosen)])
        console.table(
            ["Error", "Paper", *studies], rows, f"Up to {most_pu:g} pu at the substation: 99th percentile (worst)"
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(studies, path)
    console.say(f"Plots: {path}")


if __name__ == "__main__":
    main()
