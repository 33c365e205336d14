"""The accuracy study of Sankur et al., arXiv 1804.02080: LinDist3Flow against the exact flow, 22,500 times."""

import argparse
from collections.abc import Callable
from datetime import UTC, datetime
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import cosim

Floats = NDArray[np.floating[Any]]

FEEDER = Path(__file__).parent / "feeders" / "single13.dss"
BASE_KVA = 5000  # per phase
LIMITS_PU = np.arange(1, 16) / 100
DRAWS = 100
ERRORS = ("Magnitude (pu)", "Angle (°)", "Line power (pu)")
CLAIMS = {1.0: ("< 0.005", "typically < 0.25", "0.02"), 1.5: ("< 0.01", "none", "none")}


def study(feeder: cosim.Feeder, capacitors: bool, seed: int, tick: Callable[[], None] = lambda: None) -> Floats:
    """A row for each case: the substation's power, then the three largest errors."""
    random = np.random.default_rng(seed)
    varies = feeder.load_varies  # the rest are the capacitors
    load_kva = feeder.load_kva[varies]
    source_nodes = {each.to_node for each in feeder.conductors if each.from_node is None}
    is_line = [each.from_node is not None for each in feeder.conductors]
    leaves_source = [each.from_node in source_nodes for each in feeder.conductors]
    results = []
    for p_pu, q_pu in product(LIMITS_PU, LIMITS_PU):
        p, q = random.random((2, DRAWS, len(load_kva))) * BASE_KVA
        multipliers = np.full((DRAWS, len(varies)), capacitors * (1 + 1j))
        multipliers[:, varies] = p * p_pu / load_kva.real + 1j * q * q_pu / load_kva.imag
        exact = feeder.exact_flows(multipliers)
        linear = feeder.linear_flows(multipliers)
        errors = (
            np.abs(linear.v_pu) - np.abs(exact.v_pu),
            np.angle(linear.v_pu / exact.v_pu, deg=True),
            (linear.delivered_kva - exact.delivered_kva)[:, is_line] / BASE_KVA,
        )
        substation_pu = np.abs(exact.delivered_kva[:, leaves_source]).sum(axis=1) / BASE_KVA
        results.append(np.column_stack([substation_pu, *(np.abs(error).max(axis=1) for error in errors)]))
        tick()
    return np.concatenate(results)


def without_substation_impedance(feeder: cosim.Feeder) -> cosim.Feeder:
    """The paper's text does not give that impedance, and the errors depend on it."""
    return feeder.with_line_length("source_650", 1e-4)


def draw(studies: dict[str, Floats], path: Path) -> None:
    figure = Figure((11, 3.6), layout="constrained")
    panels = figure.subplots(1, 3)
    for column, (axes, title) in enumerate(zip(panels, ERRORS, strict=True), start=1):
        for (name, cases), colour in zip(studies.items(), ("#0072b2", "#e69f00"), strict=False):
            axes.plot(cases[:, 0], cases[:, column], ".", color=colour, markersize=1, alpha=0.35, label=name)
        axes.axvline(1, color="black", linewidth=0.8, linestyle="--", label="rated power")
        axes.set(
            title=f"Largest error: {title.lower()}", xlabel="Substation power (pu)", xlim=(0, None), ylim=(0, None)
        )
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, markerscale=10)
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, help="the plot's file (default: a new one under logs/)")
    arguments = parser.parse_args()
    path = arguments.out or Path("logs") / f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-accuracy.png"
    if path.exists():
        parser.error(f"{path} exists already; name a new file")
    feeder = cosim.read_feeder(FEEDER)
    variants = {
        "no capacitors": (feeder, False),
        "with capacitors": (feeder, True),
        "no capacitors, stiff substation": (without_substation_impedance(feeder), False),
    }
    with cosim.progress_bar("Batches of 100") as progress:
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
        cosim.print_table(
            ["Error", "Paper", *studies], rows, f"Up to {most_pu:g} pu at the substation: 99th percentile (worst)"
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(studies, path)
    print(f"Plots: {path}")


if __name__ == "__main__":
    main()
