"""The campaign's hard conditions: twin13 with a wrong model, and random links, sensor errors and faults."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import cosim

ENDS, DER_BUSES = ["1680", "2680"], ["1632", "1675", "1684", "2632", "2671"]
FEEDER = Path(__file__).parent / "feeders" / "twin13.dss"
read_feeder = cache(cosim.read_feeder)


def draw(number: int) -> dict[str, Any]:
    """One run's settings. Half are within a few percent of the load at which the DER run out."""
    random = np.random.default_rng(number)

    def between(low: float, high: float, probability: float = 1.0, usual: float = 0.0) -> float:
        return round(float(random.uniform(low, high)), 5) if random.random() < probability else usual

    at_edge = random.random() < 0.5
    at_s = between(0, 10)
    faults: list[dict[str, Any]] = [
        {"kind": "load_step", "target": str(random.choice(["all", "1671", "2671", "2675"])), "pct": between(-20, 20)},
        {"kind": "load_step", "target": "all", "pct": between(-4, 4), "at_s": between(5, 8), "until_s": 99},
        {"kind": "der_stuck", "target": str(random.choice(DER_BUSES))},
        {"kind": "link_down"},
        {"kind": "pmu_frozen", "target": str(random.choice(ENDS + DER_BUSES[:1]))},
        {"kind": "pmu_silent", "target": str(random.choice(ENDS + DER_BUSES[:1]))},
        {
            "kind": "pmu_offset",
            "target": str(random.choice(ENDS)),
            "deg": between(-0.3, 0.3),
            "pct": between(-0.1, 0.1),
        },
        {"kind": "breaker_stuck", "target": "tie680"},
    ]
    probabilities = (0.25, 0.25, 0.1, 0.1, 0.05, 0.05, 0.03, 0.02)
    return {
        "seed": number,
        "duration_s": 32,
        "operation.timeout_s": 30,
        "operation.max_current_a": between(70, 130, 0.1, 1000),
        "der.kva": 250 if at_edge else 400,
        "plant.load_scale": between(1.0, 1.08) if at_edge else between(0.75, 1.25),
        "plant.impedance_scale": between(0.75, 1.25, 0.2 if at_edge else 1, 1),
        "plant.load_wander_pct": between(0, 1.5, 0.3, 0.2),
        "controller.model": str(random.choice(["lindist3flow", "jacobian"])),
        "links.delay_s": between(0, 3, 0.3, 0.05),
        "links.jitter_s": between(0, 0.5, 0.3, 0.01),
        "links.loss": between(0, 0.3, 0.5),
        "pmu.noise_pct": between(0, 0.03, 0.5, 0.01),
        "pmu.noise_deg": between(0, 0.01, 0.5, 0.003),
        "pmu.accuracy_pct": between(0, 0.05, 0.4),
        "pmu.accuracy_deg": between(0, 0.04, 0.4),
        "fault": [
            {"at_s": at_s, "until_s": at_s + between(0.1, 12, 0.7, 99), **fault}
            for fault, probability in zip(faults, probabilities, strict=True)
            if random.random() < probability
        ],
    }


def trial(settings: dict[str, Any]) -> cosim.OperationResult:
    return cosim.simulate("twin13", overrides={"feeder": read_feeder(FEEDER), **settings}).operations[0]


def breaks_promise(settings: dict[str, Any], record: cosim.OperationResult) -> bool:
    """Commanded outside the window, although the sensors were as declared."""
    return record.safe_at_command is False and not any(fault["kind"] == "pmu_offset" for fault in settings["fault"])
