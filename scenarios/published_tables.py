"""Print the three result tables of Sankur et al., arXiv 1804.02080, with our values beside the printed ones."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import cosim

BASE_KVA = {"twin13": 5000, "twin37": 2500}  # per phase
FEEDERS = Path(__file__).parent / "feeders"
read_feeder = cache(cosim.read_feeder)

Complexes = NDArray[np.complexfloating[Any, Any]]


class Printed(NamedTuple):
    """One column of a table, on phases a, b and c."""

    v1: str
    v2: str
    dv_pu: str
    dangle_deg: str
    line_power_pu: str


PRINTED = {
    "twin13 NC": Printed(
        "0.9890∠-1.5997 0.9965∠-120.7789 0.9825∠118.4644",
        "0.9727∠-3.2141 0.9888∠-121.4874 0.9552∠117.0104",
        "0.0163 0.0077 0.0273",
        "1.6144 0.7085 1.4540",
        "1.6476+0.6027j 1.1643+0.5862j 1.6205+0.6595j",
    ),
    "twin13 MC": Printed(
        "0.9789∠-1.8451 0.9938∠-120.8093 0.9656∠118.5646",
        "0.9780∠-3.1611 0.9942∠-121.4237 0.9642∠117.0255",
        "0.0009 -0.0004 0.0014",
        "1.3160 0.6144 1.5391",
        "1.2697-0.2390j 0.8582-0.1165j 1.1944-0.4384j",
    ),
    "twin13 PC": Printed(
        "0.9793∠-2.6921 0.9943∠-121.0344 0.9649∠117.5846",
        "0.9791∠-2.7066 0.9944∠-121.0353 0.9642∠117.5883",
        "0.0002 -0.0001 0.0007",
        "0.0144 0.0010 -0.0038",
        "0.0051+0.0108j 0.0055+0.0021j 0.0100+0.0242j",
    ),
    "tie731 NC": Printed(
        "0.9784∠-0.5147 0.9909∠-120.3949 0.9749∠119.4164",
        "0.9747∠-0.6021 0.9893∠-120.4620 0.9706∠119.3172",
        "0.0037 0.0015 0.0043",
        "0.0874 0.0671 0.0991",
        "0.0852+0.0348j 0.0673+0.0221j 0.1100+0.0442j",
    ),
    "tie731 PC": Printed(
        "0.9765∠-0.5587 0.9901∠-120.4279 0.9727∠119.3669",
        "0.9765∠-0.5580 0.9901∠-120.4290 0.9727∠119.3669",
        "0.0000 0.0000 0.0000",
        "-0.0007 0.0011 -0.0000",
        "0.0005+0.0005j 0.0010+0.0004j 0.0001+0.0005j",
    ),
    "tie725 NC": Printed(
        "0.9882∠-0.3003 0.9882∠-120.2812 0.9882∠119.3006",
        "0.9861∠-0.3508 0.9861∠-120.3289 0.9861∠119.1815",
        "0.0020 0.0026 0.0033",
        "0.0505 0.0477 0.1190",
        "0.0581+0.0252j 0.0808+0.0316j 0.0867+0.0280j",
    ),
    "tie725 PC": Printed(
        "0.9872∠-0.3257 0.9833∠-120.3048 0.9787∠119.2415",
        "0.9871∠-0.3255 0.9832∠-120.3052 0.9786∠119.2407",
        "0.0001 0.0000 0.0000",
        "-0.0002 0.0004 0.0009",
        "0.0013+0.0011j 0.0008+0.0008j 0.0009+0.0006j",
    ),
}
PRINTED_DISPATCH = {  # consumed, in per unit
    "1632": {"a": 0.0324 + 0.0171j, "b": 0.0302 + 0.0195j, "c": 0.0385 + 0.0258j},
    "1675": {"a": 0.0448 + 0.0222j, "b": 0.0428 + 0.0259j, "c": 0.0418 + 0.0274j},
    "1684": {"a": 0.0448 + 0.0222j, "c": 0.0418 + 0.0274j},
    "2632": {"a": -0.0323 - 0.0169j, "b": -0.0302 - 0.0193j, "c": -0.0384 - 0.0252j},
    "2671": {"a": -0.0449 - 0.0220j, "b": -0.0428 - 0.0258j, "c": -0.0422 - 0.0269j},
}


class Case(NamedTuple):
    """Our values for one column."""

    record: cosim.DispatchedOperation
    v1_pu: Complexes
    v2_pu: Complexes
    line_power_pu: Complexes  # the paper's: V1·conj(Y·(V1 − V2)), at the voltages before the close
    flow_pu: Complexes  # what truly flows after it, with the DER held and volt-var settled


def solve(scenario: str, mode: str, rho: float = 1000, **settings: Any) -> list[Case]:
    weights = {"e": rho, "theta": rho, "w": 1, "base_kva": BASE_KVA[scenario]}
    overrides = {key if key == "operation" else f"controller.{key}": value for key, value in settings.items()}
    overrides |= {"feeder": read_feeder(FEEDERS / f"{scenario}.dss"), "controller.mode": mode}
    result = cosim.dispatch(scenario, overrides={"controller.weights": weights, **overrides})
    base_kva = BASE_KVA[scenario]
    return [
        Case(each, *each.sides_pu(), each.gap_power_kva() / base_kva, each.closed_power_kva() / base_kva)
        for each in result.operations
    ]


def cells(case: Case) -> list[list[str]]:
    gap = case.record.true
    figures = (gap.dv_pu or [], gap.dangle_deg or [], case.line_power_pu.tolist(), case.flow_pu.tolist())
    return [
        *([f"{abs(v):.4f}∠{np.angle(v, deg=True):.4f}" for v in side] for side in (case.v1_pu, case.v2_pu)),
        *([f"{x:.4f}" for x in values] for values in figures),
        [f"{x:.2f}" for x in case.record.current_a],
    ]


def rows(printed: Printed, ours: list[Case]) -> Iterator[list[str]]:
    names = ("V1", "V2", "Δ|V|", "Δθ °", '"Line power"', "True flow", "Current A")
    columns = [[*(text.split() for text in printed), [""] * 3, [""] * 3], *map(cells, ours)]
    for row, name in enumerate(names):
        for at, phase in enumerate("abc"):
            yield [f"{name} {phase}", *(column[row][at] for column in columns)]


def show(name: str, ours: dict[str, Case]) -> None:
    cosim.print_table(["", "Paper", *ours], rows(PRINTED[name], list(ours.values())), name)


def main() -> None:
    print("Values are per unit. NC is no control, MC magnitude control and PC phasor control.")
    print('"Line power" is the paper\'s figure, from the voltages before the close; "True flow" is after it.\n')
    phasor = {"Ours": solve("twin13", "phasor")[0], "Ours, ρ = 10⁵": solve("twin13", "phasor", 1e5)[0]}
    show("twin13 NC", {"Ours": solve("twin13", "none")[0]})
    without_volt_var = solve("twin13", "magnitude", volt_var_in_model=False)[0]
    show("twin13 MC", {"Ours": solve("twin13", "magnitude")[0], "Ours, no volt-var in OPF": without_volt_var})
    show("twin13 PC", phasor)

    lines = []
    for units in zip(*(case.record.der for case in phasor.values()), strict=True):
        bus, phase = units[0].bus, units[0].phase
        consumed = [-complex(unit.kw, unit.kvar) / BASE_KVA["twin13"] for unit in units]
        lines.append([f"{bus} {phase}", *(f"{w:.4f}" for w in (PRINTED_DISPATCH[bus][phase], *consumed))])
    cosim.print_table(["", "Paper", *phasor], lines, "twin13 PC dispatch, positive when consumed")

    none, stated, heavier = solve("twin37", "none"), solve("twin37", "phasor"), solve("twin37", "phasor", 1e5)
    show("tie731 NC", {"Ours": none[0]})
    show("tie731 PC", {"Ours": stated[0], "Ours, ρ = 10⁵": heavier[0]})
    alone = solve("twin37", "none", operation=[{"close": "tie725"}])[0]
    show("tie725 NC", {"Ours, tie731 closed": none[1], "Ours, tie731 open": alone})
    show("tie725 PC", {"Ours": stated[1], "Ours, ρ = 10⁵": heavier[1]})
    print("docs/reproduction.md says why some columns differ.")


if __name__ == "__main__":
    main()
