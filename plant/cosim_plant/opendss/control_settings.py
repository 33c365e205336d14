"""Turns OpenDSS's RegControl and CapControl properties into our settings."""

from collections.abc import Mapping, Sequence

import numpy as np

from cosim_plant.arrays import Ints
from cosim_plant.network.control_settings import Aim, CapacitorControl, Pick, PlainBank, Regulator, Reverse, Sensor
from cosim_plant.network.element import GROUND, Element
from cosim_plant.opendss.snapshot import Part, Properties, Snapshot, is_yes, numbers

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

    def plain_banks(self, controlled: Sequence[CapacitorControl]) -> tuple[PlainBank, ...]:
        """The shunt banks on which no control acts."""
        taken = {control.element for control in controlled}
        return tuple(
            PlainBank(self.place[part.name], _steps_on(part), np.array(self.snapshot.step_y_s[part.name]))
            for at, part in enumerate(self.snapshot.linear)
            if part.kind == "capacitor" and self.place[part.name] == at and at not in taken and _is_shunt(part)
        )

    def _regulator(self, name: str, p: Properties) -> Regulator:
        at, winding = self.place[p["target"]], int(p["winding"]) - 1
        part, nodes = self.snapshot.linear[at], self.elements[at].nodes[winding]
        delta = _connections(part)[winding] == "delta"
        plus = nodes[: part.phases]
        minus = nodes[_delta_partners(part)] if delta else np.full(part.phases, nodes[part.phases])
        phase = _phase(p["ptphase"], part.phases)
        remote = None
        if p["bus"]:
            remote = self._regulated_nodes(name, p["bus"], delta and _delta_partners(part)[0] == 1, phase)
            if delta and _delta_partners(part)[0] > 1:  # RegControl.Sample takes a third voltage from its list of two
                self.snapshot.warnings.append(
                    f"{name} has a remote bus on a reversed delta winding, where OpenDSS's reading is undefined. "
                    "Check its starting tap; in a run it regulates that bus's first node to ground"
                )
            phase = 0  # the first-house limit then watches the first winding
        taps, samples = zip(*self.snapshot.tap_y_s[name].items(), strict=True)
        fit = np.linalg.inv(np.vander(1 / np.array(taps), increasing=True))
        rated_kv = numbers(part.properties["kvs"])[winding]
        low, high = float(p["mintap"]), float(p["maxtap"])
        reverse = _reverse(p)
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
            tap=float(p["tap"]),
            tap_range=(low, high),
            tap_step=(high - low) / max(1, int(p["numtaps"])),
            raises=1 if p["tapwinding"] == p["winding"] else -1,
            y_terms_s=np.tensordot(fit, np.array(samples), 1)[1:],
            winding_v=1000 * rated_kv / (np.sqrt(3) if part.phases in (2, 3) and not delta else 1),
            max_taps=int(p["maxtapchange"]),
            reverse=reverse,
            is_reversed=reverse is not None and self._entering_w(at, winding) > reverse.threshold_w,
        )

    def _entering_w(self, at: int, terminal: int) -> float:
        """OpenDSS does not say which way a regulator faces, but the power at its snapshot does."""
        if self.snapshot.volts is None:
            return 0.0
        element = self.elements[at]
        volts = np.pad(self.snapshot.volts, (0, len(self.index) + 1 - len(self.snapshot.nodes)))[element.nodes]
        amperes = (element.admittance_s() @ volts.ravel()).reshape(volts.shape)
        return float(np.vdot(amperes[terminal], volts[terminal]).real)

    def _capacitor_control(self, name: str, p: Properties) -> CapacitorControl:
        at, watched, terminal = self.place[p["target"]], self.place[p["element"]], int(p["terminal"]) - 1
        part, phases, kind = self.snapshot.linear[at], self.snapshot.linear[watched].phases, _KINDS[p["type"]]
        plus = self.elements[watched].nodes[terminal]
        minus = np.full(len(plus), GROUND)
        bank_phases = min(part.phases, len(plus))
        is_delta = part.properties["conn"] == "delta"
        picks = _phase(p["ptphase"], bank_phases), _phase(p["ctphase"], bank_phases)
        overrides = is_yes(p["voltoverride"]) and kind != "voltage"
        if is_delta and bank_phases == 1 and picks[0] == 0 and (overrides or kind == "voltage"):
            self.snapshot.warnings.append(
                f"{name} reads 0 V, as OpenDSS's does on a one-phase delta bank; use PTphase=avg to give it a voltage"
            )
        if kind == "current" and isinstance(picks[1], int):
            terminal = 0  # OpenDSS takes a single phase's current there, whichever terminal is named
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
            override_v=(float(p["vmin"]), float(p["vmax"])) if overrides else None,
            override_nodes=self._override_nodes(p["vbus"], bank_phases),
            is_delta=is_delta,
            bank_phases=bank_phases,
            watched_phases=phases,
            delay_s=float(p["delay"]),
            delay_off_s=float(p["delayoff"]),
            dead_time_s=float(p["deadtime"]),
            min_kvar=sum(numbers(part.properties["kvar"])) * float(p["pctminkvar"]) / 100,
            steps_on=_steps_on(part),
            y_steps_s=np.array(self.snapshot.step_y_s[part.name]),
        )

    def _regulated_nodes(self, name: str, bus_spec: str, to_second: bool, phase: Pick) -> Ints:
        """OpenDSS has one PT there: from the first node given to ground, or to the second on a forward delta."""
        bus, *given = bus_spec.split(".")
        first, second = (int(number) for number in [*given, *("1", "0")[len(given) :]][:2])
        if isinstance(phase, int) and phase > 0:
            self.snapshot.warnings.append(
                f"{name} has PTphase={phase + 1}, but OpenDSS has a voltage only for a remote bus's first node, "
                f"so {bus}.{first} is regulated; name the phase in the bus, as in Bus={bus}.{phase + 1}"
            )
        numbers_used = (first, second if to_second else 0)
        return np.array([[self.index.get((bus, number), GROUND)] for number in numbers_used])

    def _override_nodes(self, bus: str, count: int) -> Ints | None:
        """The bus's first nodes, in the order that OpenDSS met them, each to ground."""
        if not bus:
            return None
        nodes = [node for (at, _), node in self.index.items() if at == bus][:count]
        return np.array([nodes + [GROUND] * (count - len(nodes)), [GROUND] * count]) if nodes else None


def _reverse(p: Properties) -> Reverse | None:
    """As in OpenDSS, a regulator that watches a remote bus never reverses."""
    if p["bus"] or not (is_yes(p["reversible"]) or is_yes(p["cogen"])):
        return None
    aim: Aim = "load side" if is_yes(p["cogen"]) else "source side"
    by_magnitude = float(p["ldc_z"]) != 0
    is_compensated = by_magnitude or float(p["r"]) != 0 or float(p["x"]) != 0  # the forward settings decide both
    return Reverse(
        aim="neutral" if is_yes(p["revneutral"]) else aim,
        target_v=float(p["revvreg"]),
        band_v=float(p["revband"]),
        compensator_v=complex(float(p["revr"]), float(p["revx"])) * (is_compensated and not by_magnitude),
        compensator_z_v=float(p["rev_z"]) * by_magnitude,
        threshold_w=1000 * float(p["revthreshold"]),
        delay_s=float(p["revdelay"]),
    )


def _steps_on(bank: Part) -> int:
    return int(sum(numbers(bank.properties["states"]))) if bank.closed[0].any() else 0


def _is_shunt(bank: Part) -> bool:
    return len(set(bank.buses)) == 1 or not bank.numbers[-1].any()


def _connections(transformer: Part) -> list[str]:
    return transformer.properties["conns"].strip("[] ").replace(",", " ").split()


def _delta_partners(transformer: Part) -> list[int]:
    """For each phase of a delta winding, the conductor at its other end.

    In a wye-delta bank OpenDSS runs the delta whichever way makes the low side lag, or lead if it is told to.
    """
    first, second = _connections(transformer)[:2]
    first_kv, second_kv = numbers(transformer.properties["kvs"])[:2]
    high_side = first if first_kv >= second_kv else second
    leads = transformer.properties["leadlag"] in ("lead", "euro")
    backward = first not in (second, "series") and (high_side == "delta") != leads and transformer.phases > 1
    corners = max(3, transformer.phases)
    return [(phase + (-1 if backward else 1)) % corners for phase in range(transformer.phases)]


def _phase(text: str, phases: int) -> Pick:
    if text.isdecimal():
        return int(text) - 1 if 1 <= int(text) <= phases else 0
    return "max" if text.startswith("max") else "min" if text.startswith("min") else "avg"
