"""Close twin13's tie with the OPF and with the model-free law of probing.py, and compare them."""

from pathlib import Path

import numpy as np

import cosim

LAWS = {"OPF": None, "Probing": f"{Path(__file__).with_name('probing.py')}:Probing"}


def main() -> None:
    rows = []
    for name, law in LAWS.items():
        run = cosim.run("twin13", controller=law)
        tie, series = run.operations[0], run.plant
        total_kva = sum(
            np.hypot(series[key], series[key.removesuffix("kw") + "kvar"]) for key in series if key.endswith(".kw")
        )
        effort_kvah = np.trapezoid(total_kva, series["t_s"]) / 3600
        outcome = f"closed at {tie.t_s:.2f} s" if tie.t_s else tie.outcome
        current = f"{max(tie.current_a):.2f} A" if tie.current_a else "-"
        rows.append([name, outcome, current, f"{effort_kvah:.1f}", f"{run.result.voltage_pu.min:.4f}"])
        print(f"{name}: {run.folder}")
    print()
    cosim.print_table(["Law", "Outcome", "Closing current", "DER use (kVAh)", "Lowest voltage (pu)"], rows)


if __name__ == "__main__":
    main()
