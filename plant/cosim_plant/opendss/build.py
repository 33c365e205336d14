"""Builds the network model from OpenDSS's snapshot, and checks the one against the other."""

import re
from collections.abc import Iterator
from dataclasses import replace
from math import inf, pi, sin

import numpy as np

from cosim_plant.arrays import Complexes, Ints
from cosim_plant.errors import InputError, NoSolutionError
from cosim_plant.network.element import GROUND, Element
from cosim_plant.network.loads import LoadTable
from cosim_plant.network.model import Network
from cosim_plant.opendss import converters
from cosim_plant.opendss.bases import base_volts
from cosim_plant.opendss.control_settings import ControlReader
from cosim_plant.opendss.snapshot import Part, Snapshot
from cosim_plant.solver.flow import PowerFlow

_DUMMY_BUS = re.compile(r"(.+)_open")
_MAX_WARNINGS = 30
_AGREEMENT_PU = 1e-5


def build(snapshot: Snapshot) -> Network:
    index = {(bus.lower(), number): i for i, (bus, number) in enumerate(snapshot.nodes)}

    def nodes_of(part: Part) -> Ints:
        """A disabled line may reach nodes that OpenDSS has not listed."""
        rows = zip(part.buses, part.numbers.tolist(), strict=True)
        return np.array([[index.setdefault((bus, n), len(index)) if n else GROUND for n in row] for bus, row in rows])

    elements = [_element(part, nodes_of(part)) for part in snapshot.linear]
    converter_nodes = [nodes_of(part) for part in snapshot.converters]
    _find_dummy_buses(snapshot, elements, index)
    volts = None if snapshot.volts is None else np.pad(snapshot.volts, (0, len(index) + 1 - len(snapshot.nodes)))
    source_a = np.zeros(len(index) + 1, complex)
    for part, element in zip(snapshot.linear, elements, strict=True):
        if part.kind == "vsource":
            np.add.at(source_a, element.nodes.ravel(), element.admittance_s()[:, : part.phases] @ _emf_v(part))
    source_a[GROUND] = 0
    loads = converters.load_table(snapshot, converter_nodes, volts)
    if not np.isfinite(loads.terms_va).all():
        raise InputError(f"{loads.names[np.argmin(np.isfinite(loads.terms_va).all(axis=(1, 2)))]} has no finite power")
    if volts is not None:
        _check_loads(snapshot, loads, volts)
    bases_v = base_volts(snapshot)
    controls = ControlReader(snapshot, elements, index)
    regulators, capacitor_controls = controls.regulators(), controls.capacitor_controls()
    warnings = list(dict.fromkeys(snapshot.warnings))
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [f"and {len(warnings) - _MAX_WARNINGS} more warnings, the last: {warnings[-1]}"]
    network = Network(
        name=snapshot.name,
        frequency_hz=snapshot.frequency_hz,
        node_bus=tuple(bus for bus, _ in index),
        node_number=np.array([number for _, number in index]),
        base_v=np.array([bases_v.get(bus) or 1000 * snapshot.base_kv.get(bus, 0) or 1.0 for bus, _ in index]),
        elements=tuple(elements),
        source_a=source_a,
        loads=loads,
        start_v=volts,
        regulators=regulators,
        capacitor_controls=capacitor_controls,
        coordinates=snapshot.coordinates,
    )
    return replace(network, warnings=(*warnings, *_disagreement(network)))


def _disagreement(network: Network) -> Iterator[str]:
    """The last guard against anything dropped in silence: our solution must be OpenDSS's."""
    if network.start_v is None:
        return
    flow = PowerFlow(network)
    try:
        miss_pu = (flow.solve() - network.start_v)[:-1] / network.base_v
    except NoSolutionError:
        return  # whoever needs the solution will say so
    first = np.array([next(iter(network.buses[bus].values())) for bus in network.node_bus])
    miss_pu = np.abs(miss_pu - miss_pu[first] * ~flow.topology.grounded[:-1]) * flow.topology.live[:-1]
    if miss_pu[at := int(np.argmax(miss_pu))] > _AGREEMENT_PU:
        yield (
            f"our solution differs from OpenDSS's by {miss_pu[at]:.2g} pu at bus {network.node_bus[at]}: "
            "something near it is not modelled as OpenDSS has it"
        )


def _element(part: Part, nodes: Ints) -> Element:
    assert part.y_s is not None
    if not np.isfinite(part.y_s).all():
        raise InputError(f"{part.name} has no finite admittance; check its impedance, length and ratings")
    if part.kind == "autotrans":  # the series winding ends on the common winding's bus, whatever its terminal says
        nodes[0, part.phases :] = nodes[1, : part.phases]
    rating_a = part.number("normamps") if part.kind == "line" else inf
    return Element(
        part.name, nodes, part.y_s, part.closed, rating_a if rating_a > 0 else inf, "default_rating" in part.properties
    )


def _find_dummy_buses(snapshot: Snapshot, elements: list[Element], index: dict[tuple[str, int], int]) -> None:
    """A line that alone reaches `x_open` is an open switch to bus `x`."""
    users: dict[str, int] = {}
    for part in (*snapshot.linear, *snapshot.converters):
        for bus in part.buses:
            users[bus] = users.get(bus, 0) + 1
    for at, part in enumerate(snapshot.linear):
        for terminal, bus in enumerate(part.buses if part.kind == "line" else ()):
            if (match := _DUMMY_BUS.fullmatch(bus)) and users[bus] == 1 and match[1] != part.buses[1 - terminal]:
                real = [index.get((match[1], n)) if n else GROUND for n in part.numbers[terminal].tolist()]
                if None not in real:
                    closes_to = elements[at].nodes.copy()
                    closes_to[terminal] = np.array(real)
                    elements[at] = replace(elements[at], closes_to=closes_to)


def _emf_v(source: Part) -> Complexes:
    count = source.phases
    size_v = 1000 * source.number("basekv") * source.number("pu") / (2 * sin(pi / count) if count > 1 else 1)
    turn = {"p": -1, "n": 1, "z": 0}[source.properties["sequence"][0]]
    return np.asarray(size_v * np.exp(1j * np.radians(source.number("angle") + turn * 360 / count * np.arange(count))))


def _check_loads(snapshot: Snapshot, loads: LoadTable, volts: Complexes) -> None:
    """Name any load whose law here does not give OpenDSS's current at OpenDSS's voltage."""
    current_a = loads.linearise(volts)[:, 1]
    first = dict(zip(reversed(loads.names), range(len(loads) - 1, -1, -1), strict=True))
    for part in {part.name: part for part in reversed(snapshot.converters)}.values():
        if part.kind == "load" and part.name in first and part.current_a is not None and part.closed.all():
            at = first[part.name]
            ours_a = current_a[at] - (current_a[at + 2] if part.phases == 3 == part.numbers.size else 0)
            if abs(ours_a - part.current_a[0]) > 1e-3 * abs(part.current_a[0]) + 1e-6:
                snapshot.warnings.append(
                    f"{part.name} draws {abs(ours_a):.4g} A here and {abs(part.current_a[0]):.4g} A in OpenDSS: "
                    "one of its settings, such as a growth shape, is not modelled"
                )
