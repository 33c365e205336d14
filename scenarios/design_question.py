"""Which PMU accuracy, and how much DER, does twin13's tie need? A sweep answers, and resumes if interrupted."""

import argparse
from pathlib import Path

import cosim

KVA = [225, 240, 250, 275, 300]
ACCURACY_PCT = [0.0, 0.01, 0.02, 0.03, 0.04, 0.05]
ACCURACY_DEG = 0.01  # about a micro-PMU's
ENOUGH = 0.95


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--out", type=Path, default=Path("logs/design-question"))
    arguments = parser.parse_args()
    vary = {"pmu.accuracy_pct": ACCURACY_PCT, "der.kva": list(map(float, KVA))}
    with cosim.progress_bar("Runs") as progress:
        overrides = {"pmu.accuracy_deg": ACCURACY_DEG, "duration_s": 22}
        rows = cosim.sweep(
            "twin13", seeds=arguments.seeds, out=arguments.out, vary=vary, overrides=overrides, progress=progress
        )
    lines = []
    for accuracy, group in rows.by("pmu.accuracy_pct").items():
        shares = [runs.tally().done.share for runs in group.by("der.kva").values()]
        least = next((f"{kva} kVA" for kva, share in zip(KVA, shares, strict=True) if share >= ENOUGH), "none of these")
        lines.append([f"±{accuracy} %", *(f"{share:.0%}" for share in shares), least])
    headings = ["Accuracy", *(f"{kva} kVA" for kva in KVA), f"Least for {ENOUGH:.0%}"]
    cosim.print_table(headings, lines, f"Share of runs that closed, with angles good to ±{ACCURACY_DEG}°")
    print(f"Unsafe closes: {rows.tally().unsafe}. Report: {arguments.out / 'report.html'}")


if __name__ == "__main__":
    main()
