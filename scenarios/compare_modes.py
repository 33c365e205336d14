"""Run twin13 with no control, with magnitude control and with phasor control, and compare them."""

import cosim
from cosim import console
from cosim.record.wording import figures


def main() -> None:
    rows = []
    for mode in ("none", "magnitude", "phasor"):
        run = cosim.run("twin13", overrides={"controller.mode": mode})
        tie = run.operations[0]
        outcome = f"closed at {tie.t_s:.2f} s" if tie.t_s else tie.outcome
        rows.append(
            [mode, outcome, figures(tie.true.dv_pu, 4), figures(tie.true.dangle_deg, 3), figures(tie.current_a, 2)]
        )
        console.say(f"{mode}: {run.folder}")
    print()
    console.table(["Mode", "Outcome", "Δ|V| (pu)", "Δθ (°)", "Closing current (A)"], rows)
    console.say(f"Closing with no control would drive {figures(tie.uncontrolled_current_a, 1)} A.")


if __name__ == "__main__":
    main()
