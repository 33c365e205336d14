"""The campaign's islands: the campus with random units, loads, windows, links, sensor errors and faults."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import cosim

FEEDER = Path(__file__).parent / "feeders" / "campus.dss"
UNITS_KVA = {"plant": 500, "labs": 250}
WINDOWS = ((0.3, 0.10, 20), (0.2, 0.05, 15), (0.1, 0.03, 10), (0.03, 0.02, 5))  # IEEE 1547's three, and a tight one
PLANS = (
    [("close", "pcc")],
    [("close", "pcc"), ("open", "pcc")],
    [("open", "plant"), ("close", "plant")],  # split the island in two, and join the halves
    [("open", "plant"), ("close", "pcc"), ("close", "plant")],  # reconnect the halves one at a time
)
TIMEOUT_S = 40
read_feeder = cache(cosim.read_feeder)


def draw(number: int) -> dict[str, Any]:
    """One run's settings. In one of five no controller acts, so the relay alone faces an angle that sweeps by."""
    random = np.random.default_rng([number, 1547])

    def between(low: float, high: float, probability: float = 1.0, usual: float = 0.0) -> float:
        return round(float(random.uniform(low, high)), 5) if random.random() < probability else usual

    def unit(bus: str) -> dict[str, Any]:
        return {
            "bus": bus,
            "kva": round(UNITS_KVA[bus] * between(1, 1.6)),
            "forming": True,
            "droop_pct": between(0.3, 5, 0.6, 1),
            "volt_droop_pct": between(2, 8, 0.5, 5),
            "reactance_pct": between(8, 25, 0.5, 15),
            "response_s": between(0.3, 5, 0.5, 2),
        }

    steered = random.random() < 0.8
    slip_hz, voltage_pu, angle_deg = WINDOWS[random.integers(len(WINDOWS))]
    plan = PLANS[random.integers(len(PLANS))] if steered else PLANS[0]
    start_s = between(0.5, 5)
    fault_s = between(0, 15)
    faults: list[dict[str, Any]] = [
        {"kind": "load_step", "target": str(random.choice(["all", *UNITS_KVA])), "pct": between(-30, 30)},
        {"kind": "der_stuck", "target": str(random.choice(list(UNITS_KVA)))},
        {"kind": "link_down"},
        {"kind": "pmu_frozen", "target": str(random.choice(["street", "gate"]))},
        {"kind": "pmu_silent", "target": str(random.choice(["street", "gate"]))},
    ]
    if ("close", "pcc") not in plan:
        faults[3]["target"] = faults[4]["target"] = "gate"
    probabilities = (0.4, 0.1, 0.1, 0.05, 0.05)
    return {
        "seed": number,
        "duration_s": 5 + TIMEOUT_S + 15 * (len(plan) - 1),
        "der": [unit(bus) for bus in UNITS_KVA],
        "operation": [
            {action: switch, "at_s": start_s + 15 * index, "timeout_s": TIMEOUT_S}
            for index, (action, switch) in enumerate(plan)
        ],
        "controller.mode": "phasor" if steered else "none",
        "relay.max_slip_hz": slip_hz,
        "relay.max_voltage_pu": voltage_pu,
        "relay.max_angle_deg": angle_deg,
        "relay.dwell_s": between(0, 1, 0.4 if steered else 0.9, 1) ** 3,
        "relay.breaker_s": between(0.03, 0.2, 0.5, 0.08),
        "plant.load_scale": between(0.5, 1.3) if steered else between(0.05, 1.3),
        "plant.impedance_scale": between(0.75, 1.25),
        "plant.load_wander_pct": between(0, 1.5, 0.3, 0.2),
        "links.delay_s": between(0, 3, 0.3, 0.05),
        "links.jitter_s": between(0, 0.5, 0.3, 0.01),
        "links.loss": between(0, 0.3, 0.5),
        "pmu.noise_pct": between(0, 0.1, 0.5, 0.01),
        "pmu.noise_deg": between(0, 0.05, 0.5, 0.003),
        "pmu.accuracy_pct": between(0, 0.5),
        "pmu.accuracy_deg": between(0, 0.33),
        "fault": [
            {"at_s": fault_s, "until_s": fault_s + between(0.1, 12, 0.7, 99), **fault}
            for fault, probability in zip(faults, probabilities, strict=True)
            if random.random() < probability
        ],
        "pmu.noise_hz": between(0, 0.005, 0.5, 0.0003),
        "pmu.noise_correlation": between(0, 0.8, 0.3),
    }


def trial(settings: dict[str, Any]) -> cosim.Summary:
    return cosim.simulate("campus", overrides={"feeder": read_feeder(FEEDER), **settings})
