"""Builds the network model from OpenDSS's snapshot, and checks the one against the other."""

from collections.abc import Iterator
from math import inf

import numpy as np

from cosim_plant.arrays import Complexes, Ints
from cosim_plant.devices.control_bank import ControlBank
from cosim_plant.errors import InputError, NoSolutionError
from cosim_plant.network.element import GROUND, Element
from cosim_plant.network.loads import LoadTable
from cosim_plant.network.model import Network
from cosim_plant.opendss import converters, sources
from cosim_plant.opendss.bases import base_volts
from cosim_plant.opendss.control_settings import ControlReader
from cosim_plant.opendss.parked import find_parked_switches
from cosim_plant.opendss.protection import with_protection
from cosim_plant.opendss.resources import resources
from cosim_plant.opendss.snapshot import Part, Snapshot
from cosim_plant.opendss.transformer_ratings import transformer_rating
from cosim_plant.solver.flow import OneOffFlow

_MAX_WARNINGS = 30
_AGREEMENT_PU = 1e-5


def build(snapshot: Snapshot) -> Network:
    sources.check_frequencies(snapshot)
    sources.check_attached(snapshot)
    index = {(bus.lower(), number): i for i, (bus, number) in enumerate(snapshot.nodes)}

    def nodes_of(part: Part) -> Ints:
        """A disabled line may reach nodes that OpenDSS has not listed."""
        rows = zip(part.buses, part.numbers.tolist(), strict=True)
        return np.array([[index.setdefault((bus, n), len(index)) if n else GROUND for n in row] for bus, row in rows])

    elements = [_element(part, nodes_of(part)) for part in snapshot.linear]
    converter_nodes = [nodes_of(part) for part in snapshot.converters]
    forming_nodes = [nodes_of(part) for part in snapshot.forming]
    on_spare_nodes = find_parked_switches(snapshot, elements, index)
    volts = None if snapshot.volts is None else np.pad(snapshot.volts, (0, len(index) + 1 - len(snapshot.nodes)))
    source_a = np.zeros(len(index) + 1, complex)
    for part, element in zip(snapshot.linear, elements, strict=True):
        if part.kind == "vsource":
            np.add.at(source_a, element.nodes.ravel(), element.admittance_s()[:, : part.phases] @ sources.emf_v(part))
    forming_units = []
    for part, nodes in zip(snapshot.forming, forming_nodes, strict=True):
        unit, element = sources.forming_unit(part, nodes[0], len(elements), volts)
        np.add.at(source_a, element.nodes.ravel(), element.admittance_s()[:, : part.phases] @ unit.emf_v)
        forming_units.append(unit)
        elements.append(element)
    source_a[GROUND] = 0
    loads = converters.load_table(snapshot, converter_nodes, volts)
    if not np.isfinite(loads.terms_va).all():
        raise InputError(f"{loads.names[np.argmin(np.isfinite(loads.terms_va).all(axis=(1, 2)))]} has no finite power")
    if volts is not None:
        _check_loads(snapshot, loads, volts)
    bases_v = base_volts(snapshot, on_spare_nodes)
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
        plain_banks=controls.plain_banks(capacitor_controls),
        coordinates=snapshot.coordinates,
        forming_units=tuple(forming_units),
        files=snapshot.files,
        resources=tuple(resources(snapshot, loads, forming_nodes)),
        shapes=converters.shapes(snapshot, loads),
    )
    network = network.with_warnings(*warnings, *_disagreement(network, snapshot.controls_at_rest))
    return with_protection(network, snapshot)


def _disagreement(network: Network, controls_at_rest: bool) -> Iterator[str]:
    """The last guard against anything dropped in silence: our solution must be OpenDSS's."""
    if network.start_v is None:
        return
    flow = OneOffFlow(network)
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
    if controls_at_rest and (network.regulators or network.capacitor_controls):
        for name in ControlBank(flow).restless():
            yield f"{name} is at rest in OpenDSS, but here it wants to move at once, and will do so in a run"


def _element(part: Part, nodes: Ints) -> Element:
    assert part.y_s is not None
    if not np.isfinite(part.y_s).all():
        raise InputError(f"{part.name} has no finite admittance; check its impedance, length and ratings")
    if part.kind == "autotrans":  # the series winding ends on the common winding's bus, whatever its terminal says
        nodes[0, part.phases :] = nodes[1, : part.phases]
    rating_a = part.number("normamps") if part.kind == "line" else inf
    return Element(
        part.name,
        nodes,
        part.y_s,
        part.closed,
        rating_a=rating_a if rating_a > 0 else inf,
        rating_is_default="default_rating" in part.properties,
        transformer_rating=transformer_rating(part),
    )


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
