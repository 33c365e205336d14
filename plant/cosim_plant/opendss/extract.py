"""Copies a circuit out of OpenDSS into a `Snapshot`."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cosim_plant.arrays import Complexes
from cosim_plant.network.element import DEFAULT_RATING_A
from cosim_plant.opendss.inverter_controls import left_as_found, read_inverter_controls
from cosim_plant.opendss.jumpers import give_jumpers_impedance
from cosim_plant.opendss.protection_engine import read_protection
from cosim_plant.opendss.script import Script
from cosim_plant.opendss.shapes_engine import read_shapes
from cosim_plant.opendss.snapshot import Part, Properties, Snapshot, numbers

_LINEAR = ("vsource", "line", "transformer", "autotrans", "reactor", "capacitor", "fault", "gictransformer", "gicline")
_GENERATING = ("kv", "conn", "model", "vminpu", "vmaxpu", "kvar")
_INVERTER = (*_GENERATING, "kva", "controlmode", "kvarmax", "kvarmaxabs")
_BATTERY = ("kwhrated", "kwhstored", "%reserve", "%effdischarge", "%effcharge", "%idlingkw")
_CONVERTERS = {
    "load": (*_GENERATING, "kw", "vlowpu", "status", "zipv", "cvrwatts", "cvrvars"),
    "generator": (*_GENERATING, "kw", "kva", "minkvar", "maxkvar"),
    "storage": (*_INVERTER, *_BATTERY, "kw", "state", "kwrated", "%kwrated"),
    "pvsystem": (*_INVERTER, "pmpp", "%pmpp", "irradiance", "varfollowinverter", "%pminnovars", "%pminkvarmax"),
    **dict.fromkeys(("isource", "indmach012", "vccs", "upfc", "vsconverter"), ()),
}
_PROPERTIES = {
    "vsource": ("basekv", "pu", "angle", "sequence", "frequency"),
    "transformer": ("kvs", "conns", "taps", "leadlag", "kvas", "normhkva"),
    "autotrans": ("kvs", "conns", "taps", "leadlag", "kvas", "normhkva"),
    "capacitor": ("conn", "states", "kvar"),
    "line": ("normamps", "linecode", "geometry"),
}
_OTHER_CONTROLS = ("expcontrol", "storagecontroller", "gendispatcher", "upfccontrol", "espvlcontrol")
_ADMITTANCE_LOADS = 2


def extract(dss: Any, script: Script, solved: bool) -> Snapshot:
    """Everything that the network model needs. This leaves the circuit altered."""
    circuit, solution = dss.ActiveCircuit, dss.ActiveCircuit.Solution
    snapshot = Snapshot(circuit.Name, solution.Frequency, solution.LoadMult)
    snapshot.growth = (1 + solution.pctGrowth / 100) ** (solution.Year - 1) if solution.Year else 1.0
    snapshot.loads_are_impedances = solution.LoadModel == _ADMITTANCE_LOADS
    snapshot.coordinates, snapshot.warnings = script.coordinates, script.warnings
    snapshot.files, snapshot.searches = tuple(script.files.values()), tuple(script.searches)
    if not solved:
        give_jumpers_impedance(dss, snapshot.warnings)
        _rebuild(dss)
    snapshot.nodes = [(bus, int(n)) for bus, _, n in (name.rpartition(".") for name in circuit.AllNodeNames)]
    snapshot.volts = circuit.AllBusVolts.view(complex) if solved else None
    if script.lists_bases:
        snapshot.base_kv = {bus.Name: bus.kVBase for bus in circuit.ActiveBus}
    for kind, keys in _CONVERTERS.items():
        for element in _each(dss, kind):
            part = _part(element, keys)
            part.current_a = element.Currents.view(complex) if solved else None
            if _forms_grid(part, snapshot.warnings):
                part.y_s = _primitive(dss)
                snapshot.forming.append(part)
            else:
                snapshot.converters.append(part)
    for kind in ("regcontrol", "capcontrol"):
        snapshot.controls |= {e.Name.lower(): _read(e, e.AllPropertyNames) for e in _each(dss, kind)}
    snapshot.protection = read_protection(dss)
    for kind in _OTHER_CONTROLS:
        if names := [element.Name.lower() for element in _each(dss, kind)]:
            snapshot.warnings.append(left_as_found(names))
    read_inverter_controls(
        dss, snapshot, {e.Name.lower(): _read(e, e.AllPropertyNames) for e in _each(dss, "invcontrol")}
    )
    _read_linear(dss, snapshot, script)
    _sample_controls(dss, snapshot)
    snapshot.shapes = read_shapes(dss)
    return snapshot


def _forms_grid(part: Part, warnings: list[str]) -> bool:
    if part.properties.get("controlmode") != "gfm" or not part.closed[0, : part.phases].any():
        return False
    state = part.properties.get("state", "discharging")
    if state != "discharging":
        warnings.append(f"{part.name} has ControlMode=GFM, but forms no grid while it is {state}")
    return state == "discharging"


def _each(dss: Any, kind: str, disabled_too: bool = False) -> Iterator[Any]:
    dss.SetActiveClass(kind)
    element = dss.ActiveCircuit.ActiveCktElement
    more = dss.ActiveClass.First
    while more:
        if disabled_too or element.Enabled:
            yield element
        more = dss.ActiveClass.Next


def _read(element: Any, keys: Iterable[str]) -> Properties:
    return {key.lower(): element.Properties(key).Val.lower() for key in keys}


def _part(element: Any, keys: Iterable[str]) -> Part:
    nodes = element.NodeOrder.reshape(element.NumTerminals, -1)
    closed = np.ones(nodes.shape, bool)
    for terminal in range(len(nodes)):
        if element.IsOpen(terminal + 1, 0):
            closed[terminal] = [not element.IsOpen(terminal + 1, k + 1) for k in range(nodes.shape[1])]
    buses = [bus.partition(".")[0].lower() for bus in element.BusNames]
    return Part(element.Name.lower(), buses, nodes, closed, element.NumPhases, _read(element, keys))


def _rebuild(dss: Any) -> None:
    dss.YMatrix.BuildYMatrixD(2, True)  # the whole matrix, so that every primitive is up to date


def _primitive(dss: Any, name: str | None = None) -> Complexes:
    """Of the named element, or else of the active one."""
    if name:
        dss.ActiveCircuit.SetActiveElement(name)
    y = dss.ActiveCircuit.ActiveCktElement.Yprim.view(complex)
    return np.ascontiguousarray(y.reshape(round(len(y) ** 0.5), -1).T)  # OpenDSS stores by column


def _read_linear(dss: Any, snapshot: Snapshot, script: Script) -> None:
    """Note what is open or disabled, then close it all, since only then does OpenDSS show its admittance."""
    disabled, opened = set(), set()
    for element in _each(dss, "line", disabled_too=True):
        if not element.Enabled:
            disabled.add(element.Name.lower())
            element.Enabled = True
        elif element.IsOpen(1, 0) or element.IsOpen(2, 0):
            opened.add(element.Name.lower())
    if disabled or opened:
        give_jumpers_impedance(dss, snapshot.warnings, among=disabled | opened)
    if disabled:
        _rebuild(dss)
    for kind in _LINEAR:
        for element in _each(dss, kind):
            part = _part(element, (*_PROPERTIES.get(kind, ()), "basefreq"))
            for terminal, conductor in () if part.closed.all() else np.argwhere(~part.closed).tolist():
                element.Close(terminal + 1, conductor + 1)
            if part.name in disabled:
                part.closed[:] = False
            if kind == "line" and part.number("normamps") == DEFAULT_RATING_A:
                code, geometry = part.properties["linecode"], part.properties["geometry"]
                if not geometry and not script.rated & {part.name, "line.*", f"linecode.{code}", "linecode.*"}:
                    part.properties["default_rating"] = "yes"
            snapshot.linear.append(part)
    _rebuild(dss)
    # In order and not by name, since AllowDuplicates lets names repeat.
    for part, _ in zip(snapshot.linear, (element for kind in _LINEAR for element in _each(dss, kind)), strict=True):
        part.y_s = _primitive(dss)


def _sample_controls(dss: Any, snapshot: Snapshot) -> None:
    """The admittance of each regulator at three taps, and of each capacitor at every step."""
    parts = {part.name: part for part in snapshot.linear}
    regulators = {}
    capacitors = {name: len(numbers(p.properties["states"])) for name, p in parts.items() if p.kind == "capacitor"}
    for name, settings in snapshot.controls.items():
        if name.startswith("regcontrol."):
            choices = [f"{kind}.{settings['transformer']}" for kind in ("transformer", "autotrans")]
            if target := next((choice for choice in choices if choice in parts), None):
                settings["target"], regulators[name] = target, settings
        elif (target := f"capacitor.{settings['capacitor']}") in parts:
            settings["target"] = target
    for settings in regulators.values():
        dss.Text.Command = f'edit "{settings["target"]}" wdg={settings["tapwinding"]}'
        dss.ActiveCircuit.SetActiveElement(settings["target"])
        settings |= _read(dss.ActiveCircuit.ActiveCktElement, ("tap", "mintap", "maxtap", "numtaps"))
    for tap in (0.9, 1.0, 1.1) if regulators else ():
        for settings in regulators.values():
            dss.Text.Command = f'edit "{settings["target"]}" wdg={settings["tapwinding"]} mintap=0.5 maxtap=2 tap={tap}'
        _rebuild(dss)
        for name, settings in regulators.items():
            snapshot.tap_y_s.setdefault(name, {})[tap] = _primitive(dss, settings["target"])
    for steps_on in range(max(capacitors.values(), default=-1) + 1):
        reaching = {name: steps for name, steps in capacitors.items() if steps >= steps_on}
        for name, steps in reaching.items():
            dss.Text.Command = f'edit "{name}" states=[{"1 " * steps_on}{"0 " * (steps - steps_on)}]'
        _rebuild(dss)
        for name in reaching:
            snapshot.step_y_s.setdefault(name, []).append(_primitive(dss, name))
