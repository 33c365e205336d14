"""Run twin13 with no control, with magnitude control and with phasor control, and compare them."""

import cosim


def figures(values: list[float] | None, decimals: int) -> str:
    return " ".join(f"{value:.{decimals}f}" for value in values) if values else "-"


def main() -> None:
    rows = []
    for mode in ("none", "magnitude", "phasor"):
        run = cosim.run("twin13", overrides={"controller.mode": mode})
        tie = run.operations[0]
        outcome = f"closed at {tie.t_s:.2f} s" if tie.t_s else tie.outcome
        rows.append(
            [mode, outcome, figures(tie.true.dv_pu, 4), figures(tie.true.dangle_deg, 3), figures(tie.current_a, 2)]
        )
        print(f"{mode}: {run.folder}")
    print()
    cosim.print_table(["Mode", "Outcome", "Δ|V| (pu)", "Δθ (°)", "Closing current (A)"], rows)
    print(f"Closing with no control would drive {figures(tie.uncontrolled_current_a, 1)} A.")


if __name__ == "__main__":
    main()
