"""The campaign's feeders: two substations with random ratings, regulators and protection, and a plan for their tie."""

from dataclasses import dataclass
from math import acos, pi, sqrt
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

KV = 12.47
DURATION_S = 120  # long enough for a regulator to run to its last tap
_SECTIONS = 3
_AMPERES_PER_KW = 1 / (sqrt(3) * KV * 0.94)
_PREAMBLE = """Clear
New Circuit.drawn bus1=ahv basekv=69 pu={pu} mvasc3=1200 mvasc1=1100
New Linecode.oh nphases=3 units=km r1=0.19 x1=0.39 r0=0.47 x0=1.24 c1=9.4 c0=4.3
New TCC_Curve.inverse npts=6 c_array=[1 1.1 1.5 2 5 20] t_array=[6 4 2 1.2 0.3 0.06]"""


@dataclass(frozen=True)
class Case:
    number: int
    feeder_text: str
    settings: dict[str, Any]  # the scenario, less its feeder

    def save(self, folder: Path) -> Path:
        """Write the feeder and its scenario, and return the scenario's path."""
        scenario = folder / f"drawn{self.number}.toml"
        feeder = scenario.with_suffix(".dss")
        feeder.write_text(self.feeder_text, encoding="utf-8")
        scenario.write_text(tomli_w.dumps({"format": 1, "feeder": feeder.name, **self.settings}), encoding="utf-8")
        return scenario


class _Dice:
    def __init__(self, number: int) -> None:
        self._random = np.random.default_rng([number, 1804])

    def between(self, low: float, high: float) -> float:
        return round(float(self._random.uniform(low, high)), 4)

    def chance(self, probability: float) -> bool:
        return bool(self._random.random() < probability)

    def one_of(self, *choices: Any) -> Any:
        return choices[self._random.integers(len(choices))]


def draw(number: int) -> Case:
    """The model is true, the sensors are as declared, and nothing fails."""
    dice = _Dice(number)
    lines = [_PREAMBLE.format(pu=dice.between(1.0, 1.04))]
    if dice.chance(0.6):
        angle_deg = dice.between(-9, 9) * dice.one_of(0.3, 1)
        lines.append(
            f"New Vsource.b bus1=bhv basekv=69 pu={dice.between(1.0, 1.04)} angle={angle_deg} mvasc3=900 mvasc1=800"
        )
    else:
        lines.append(f"New Line.hv bus1=ahv bus2=bhv linecode=oh length={dice.between(1, 25)} units=km normamps=700")
    for side in "ab":
        lines += _feeder(side, dice)
    own_units = _own_units(dice) if dice.chance(0.5) else {}
    lines += [
        *own_units.values(),
        f"New Line.tie bus1=a3 bus2=b3 linecode=oh length=0.05 units=km normamps={dice.one_of(200, 400, 600)}",
        "Open Line.tie 2",
        f"Set voltagebases=[69 {KV}]",
        "CalcVoltageBases",
        "Set maxcontroliter=200",
        "Solve",
    ]
    return Case(number, "\n".join(lines) + "\n", {"seed": number, **_settings(dice, list(own_units))})


def _feeder(side: str, dice: _Dice) -> list[str]:
    """A transformer and three sections. Each rating and pick-up is a multiple of the load that it carries."""
    loads_kw = [
        [dice.between(80, 450) * share for share in (1, dice.between(0.6, 1.4), dice.between(0.6, 1.4))]
        for _ in range(_SECTIONS)
    ]
    beyond_a = [3 * max(np.sum(loads_kw[first:], axis=0)) * _AMPERES_PER_KW for first in range(_SECTIONS)]
    kva = round(beyond_a[0] * sqrt(3) * KV * dice.between(1.0, 4.0), -1)
    lines = [
        f"New Transformer.{side} buses=[{side}hv {side}0] conns=[delta wye] kvs=[69 {KV}] kvas=[{kva} {kva}] xhl=8"
    ]
    if dice.chance(0.4):
        lines.append(_regulator_control(side, dice))
    has_line_regulators = dice.chance(0.25)
    to_ground_a = np.zeros(_SECTIONS, complex)  # of each section's loads
    for at, phases_kw in enumerate(loads_kw, start=1):
        start = f"{side}{at - 1}"
        if has_line_regulators and at == 2:
            lines += _line_regulators(start, dice)
            start += "r"
        rating_a = round(max(beyond_a[at - 1] * dice.between(0.95, 3), dice.one_of(0, 200, 300, 400)))
        lines.append(
            f"New Line.{side}{at} bus1={start} bus2={side}{at} linecode=oh "
            f"length={dice.between(0.5, 4)} units=km normamps={rating_a}"
        )
        for phase, kw in enumerate(phases_kw, start=1):
            power_factor = dice.between(0.88, 0.98)
            lag = acos(power_factor) + 2 * pi / 3 * phase
            to_ground_a[at - 1] += kw / power_factor * sqrt(3) / KV * np.exp(-1j * lag)
            lines.append(
                f"New Load.{side}{at}{'abc'[phase - 1]} bus1={side}{at}.{phase} phases=1 kv=7.2 "
                f"kw={kw:.1f} pf={power_factor} vminpu=0.75"
            )
    if dice.chance(0.5):
        lines.append(f"New Capacitor.{side} bus1={side}2 kv={KV} kvar={dice.one_of(300, 600, 900)}")
        if dice.chance(0.5):
            lines.append(
                f"New CapControl.{side} capacitor={side} element=Line.{side}2 terminal=2 type=voltage "
                "ptratio=60 onsetting=117 offsetting=126 delay=20 delayoff=20"
            )
    if dice.chance(0.6):
        at = dice.one_of(1, 2)
        lines.append(_protection(f"{side}{at}", beyond_a[at - 1], abs(to_ground_a[at - 1 :].sum()), dice))
    return lines


def _regulator_control(transformer: str, dice: _Dice) -> str:
    return (
        f"New RegControl.{transformer} transformer={transformer} winding=2 vreg={dice.between(120, 125):.1f} "
        f"band={dice.one_of(2, 3)} ptratio=60 delay={dice.one_of(15, 30)} tapdelay=2"
    )


def _line_regulators(bus: str, dice: _Dice) -> list[str]:
    lines = []
    for phase in (1, 2, 3):
        name = f"{bus}{'abc'[phase - 1]}"
        lines += [
            f"New Transformer.{name} phases=1 buses=[{bus}.{phase} {bus}r.{phase}] kvs=[7.2 7.2] "
            "kvas=[2500 2500] xhl=0.1 %loadloss=0.02",
            _regulator_control(name, dice),
        ]
    return lines


def _protection(line: str, load_a: float, ground_a: float, dice: _Dice) -> str:
    phase_a = round(load_a * dice.between(1.3, 4))
    ground_pickup_a = round(max(phase_a * dice.between(0.25, 0.6), 1.4 * ground_a))
    pickups = f"phasetrip={phase_a} groundtrip={ground_pickup_a}"
    curves = "phasefast=inverse phasedelayed=inverse groundfast=inverse grounddelayed=inverse"
    return str(
        dice.one_of(
            f"New Relay.{line} monitoredobj=Line.{line} type=current phasecurve=inverse groundcurve=inverse "
            f"{pickups} shots=1",
            f"New Recloser.{line} monitoredobj=Line.{line} {curves} {pickups} shots=2 recloseintervals=[2]",
            f"New Fuse.{line} monitoredobj=Line.{line} fusecurve=inverse ratedcurrent={phase_a}",
        )
    )


def _own_units(dice: _Dice) -> dict[str, str]:
    battery_kva, solar_kw = round(dice.between(300, 3000)), round(dice.between(200, 1000))
    return {
        "storage.battery": f"New Storage.battery bus1={dice.one_of('a3', 'b3')} kv={KV} kva={battery_kva} "
        f"kwrated={battery_kva} kwhrated={dice.one_of(20, 2000)} %stored=60 %reserve=20 %idlingkw=0 state=idling",
        "pvsystem.solar": f"New PVSystem.solar bus1={dice.one_of('a2', 'b2')} kv={KV} "
        f"kva={1.1 * solar_kw:.0f} pmpp={solar_kw}",
    }


def _settings(dice: _Dice, own_units: list[str]) -> dict[str, Any]:
    der: list[dict[str, Any]] = [{"element": name} for name in own_units]
    if not der and dice.chance(0.7):
        der = [{"bus": bus, "kva": round(dice.between(200, 1200))} for bus in ("a3", "b3")]
    has_ordinary_sensors = dice.chance(0.6)
    is_tight = bool(der) and not own_units and not has_ordinary_sensors and dice.chance(0.7)
    relay: dict[str, Any] = {"max_open_current_a": dice.one_of(20, 400) if is_tight else 400}
    if not is_tight:
        relay |= {"max_angle_deg": 10, "max_voltage_pu": 0.1}
        if dice.chance(0.25):
            relay["max_closing_current_a"] = round(dice.between(40, 200))
    operations: list[dict[str, Any]] = [{"close": "tie", "timeout_s": 40}]
    if dice.chance(0.6):
        opened = dice.one_of("a2", "a3", "b2", "b3")
        operations.append({"open": opened, "timeout_s": 30, "at_s": dice.one_of(0, 0, dice.between(10, 60))})
    pmu = {"noise_correlation": dice.one_of(0, dice.between(0, 0.9))}
    if has_ordinary_sensors:
        pmu |= {"accuracy_pct": 0.3, "accuracy_deg": 0.26}
    return {
        "duration_s": DURATION_S,
        "der": der,
        "operation": operations,
        "relay": relay,
        "pmu": pmu,
        "limits": {"max_fault_ka": dice.between(1.5, 5)} if dice.chance(0.1) else {},
        "controller": {
            "goal": dice.one_of("match", "limits"),
            "taps": dice.chance(0.5),
            "capacitors": dice.chance(0.3),
        },
    }
