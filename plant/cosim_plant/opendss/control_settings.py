"""Turns OpenDSS's RegControl and CapControl properties into our settings."""

from collections.abc import Mapping, Sequence

import numpy as np

from cosim_plant.network.control_settings import CapacitorControl, Pick, Regulator, Sensor
from cosim_plant.network.element import GROUND, Element
from cosim_plant.opendss.snapshot import Properties, Snapshot, is_yes, numbers

_KINDS = {"voltage": "voltage", "current": "current", "kvar": "kvar", "pf": "pf", "powerfactor": "pf"}


class ControlReader:
    """`elements` are in the order of `snapshot.linear`, and `index` finds a node by bus and number."""

    def __init__(self, snapshot: Snapshot, elements: Sequence[Element], index: Mapping[tuple[str, int], int]) -> None:
        self.snapshot, self.elements, self.index = snapshot, elements, index
        self.place = {element.name: i for i, element in enumerate(elements)}
        self.acting = {name: p for name, p in snapshot.controls.items() if "target" in p and snapshot.controls_on}

    def regulators(self) -> tuple[Regulator, ...]:
        found: dict[str, Regulator] = {}
        for name, p in self.acting.items():
            if not name.startswith("regcontrol.") or int(p["maxtapchange"]) == 0:
                continue
            if p["target"] in found:
                self.snapshot.warnings.append(
                    f"{name} does not act in a run: {found[p['target']].name} has its transformer"
                )
                continue
            found[p["target"]] = self._regulator(name, p)
        if reversible := ", ".join(regulator.name for regulator in found.values() if regulator.reversible):
            self.snapshot.warnings.append(
                f"reverse settings are not modelled; in reverse flow these hold their taps: {reversible}"
            )
        return tuple(found.values())

    def capacitor_controls(self) -> tuple[CapacitorControl, ...]:
        found = []
        for name, p in self.acting.items():
            if not name.startswith("capcontrol."):
                continue
            if p["type"] in _KINDS and p["element"] in self.place:
                found.append(self._capacitor_control(name, p))
            else:
                self.snapshot.warnings.append(f"{name} (type {p['type']}, on {p['element']}) does not act in a run")
        return tuple(found)

    def _regulator(self, name: str, p: Properties) -> Regulator:
        at, winding = self.place[p["target"]], int(p["winding"]) - 1
        part, nodes = self.snapshot.linear[at], self.elements[at].nodes[winding]
        delta = part.phases > 1 and part.properties["conns"].strip("[] ").split(",")[winding].strip() == "delta"
        plus = nodes[: part.phases]
        minus = np.roll(plus, -1) if delta else np.full(part.phases, nodes[part.phases])
        remote = None
        if p["bus"]:
            far = np.array(self._nodes(p["bus"], max(part.phases, 2)))
            line_to_line = part.phases == 1 and "delta" in part.properties["conns"]
            ends = np.roll(far, -1) if delta or line_to_line else np.full(len(far), GROUND)
            remote = np.array([far, ends])[:, : part.phases]
        taps, samples = zip(*self.snapshot.tap_y_s[name].items(), strict=True)
        fit = np.linalg.inv(np.vander(1 / np.array(taps), increasing=True))
        low, high, phase = float(p["mintap"]), float(p["maxtap"]), _phase(p["ptphase"], part.phases)
        return Regulator(
            name=name,
            element=at,
            sensor=Sensor(plus, minus, at, winding, float(p["ptratio"]), float(p["ctprim"]), phase, phase),
            target_v=float(p["vreg"]),
            band_v=float(p["band"]),
            compensator_v=complex(float(p["r"]), float(p["x"])),
            compensator_z_v=float(p["ldc_z"]),
            limit_v=float(p["vlimit"]),
            remote_nodes=remote,
            remote_pt_ratio=float(p["remoteptratio"]),
            delay_s=float(p["delay"]),
            tap_delay_s=float(p["tapdelay"]),
            inverse_time=is_yes(p["inversetime"]),
            reversible=is_yes(p["reversible"]) or is_yes(p["cogen"]),
            tap=float(p["tap"]),
            tap_range=(low, high),
            tap_step=(high - low) / max(1, int(p["numtaps"])),
            raises=1 if p["tapwinding"] == p["winding"] else -1,
            y_terms_s=np.tensordot(fit, np.array(samples), 1)[1:],
        )

    def _capacitor_control(self, name: str, p: Properties) -> CapacitorControl:
        at, watched, terminal = self.place[p["target"]], self.place[p["element"]], int(p["terminal"]) - 1
        part, phases, kind = self.snapshot.linear[at], self.snapshot.linear[watched].phases, _KINDS[p["type"]]
        plus = self.elements[watched].nodes[terminal, :phases]
        line_to_line = part.properties["conn"] == "delta" and kind == "voltage" and phases > 1
        minus = np.roll(plus, -1) if line_to_line else np.full(phases, GROUND)
        picks = _phase(p["ptphase"], phases), _phase(p["ctphase"], phases)
        on, off = float(p["onsetting"]), float(p["offsetting"])
        if kind == "pf":
            on, off = (2 + setting if setting < 0 else setting for setting in (on, off))
        return CapacitorControl(
            name=name,
            element=at,
            sensor=Sensor(plus, minus, watched, terminal, float(p["ptratio"]), float(p["ctratio"]), *picks),
            kind=kind,
            on=on,
            off=off,
            override_v=(float(p["vmin"]), float(p["vmax"])) if is_yes(p["voltoverride"]) else None,
            override_node=self._nodes(p["vbus"], 1)[0] if p["vbus"] else None,
            delay_s=float(p["delay"]),
            delay_off_s=float(p["delayoff"]),
            dead_time_s=float(p["deadtime"]),
            min_kvar=sum(numbers(part.properties["kvar"])) * float(p["pctminkvar"]) / 100,
            steps_on=int(sum(numbers(part.properties["states"]))) if part.closed[0].any() else 0,
            y_steps_s=np.array(self.snapshot.step_y_s[part.name]),
        )

    def _nodes(self, bus_spec: str, count: int) -> list[int]:
        bus, *given = bus_spec.split(".")
        wanted = [int(given[k]) if k < len(given) else k + 1 for k in range(count)]
        return [self.index.get((bus, number), GROUND) for number in wanted]


def _phase(text: str, phases: int) -> Pick:
    if text.isdecimal():
        return int(text) - 1 if 1 <= int(text) <= phases else 0
    return "max" if text.startswith("max") else "min" if text.startswith("min") else "avg"
