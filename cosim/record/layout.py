"""`layout.json`: the feeder's graph and what stands on it, so that a report needs the run folder alone."""

from typing import Any

from cosim.record.series import forming_labels, unit_labels
from cosim_agents.controller.feeder_model import FeederModel
from cosim_plant.network.element import GROUND
from cosim_plant.network.model import Network
from cosim_plant.network.points import Points
from cosim_plant.sensors.channels import Channels


def layout(feeder: FeederModel, channels: Channels) -> dict[str, Any]:
    network = feeder.network
    ders = zip(_units(feeder.der), feeder.rating_kva.tolist(), feeder.capability.unbidden_kva.tolist(), strict=True)
    return {
        "circuit": network.name,
        "buses": list(network.buses),
        "xy": [network.coordinates.get(bus) for bus in network.buses],
        "edges": _edges(network),
        "places": _places(network),
        "sources": [network.bus_of(network.elements[source].nodes[0]) for source in network.sources],
        "pmus": list(dict.fromkeys(channels.buses)),
        "der": [{**unit, "kva": kva, "unbidden": [own.real, own.imag]} for unit, kva, own in ders],
        "forming": forming_labels(network),
        "vvc": _units(feeder.volt_var.points),
        "switches": {
            switch.name: {
                "buses": [switch.bus1, switch.bus2],
                "sides": [[point.name for point in side.each] for side in (switch.side1, switch.side2)],
                "current_phases": switch.current_phases,
            }
            for switch in feeder.switches.values()
        },
    }


def _edges(network: Network) -> list[list[int]]:
    """Two buses' indices, and 1 if all that joins them is open."""
    index = {bus: at for at, bus in enumerate(network.buses)}
    is_open: dict[tuple[int, int], bool] = {}
    for element in network.elements:
        first, *others = (network.bus_of(terminal) for terminal in element.closed_nodes)
        for other in others:
            if first and other and other != first:
                ends = index[first], index[other]
                is_open[ends] = is_open.get(ends, True) and element.is_open
    return [[*ends, int(value)] for ends, value in is_open.items()]


def _places(network: Network) -> dict[str, list[int]]:
    """The indices of the buses of all that a violation can name, but for a node, whose name has its bus."""
    index = {bus: at for at, bus in enumerate(network.buses)}
    bus_of_node = [index[bus] for bus in network.node_bus]
    at_element = [
        [bus_of_node[node] for node in element.closed_nodes.max(axis=1).tolist() if node != GROUND]
        for element in network.elements
    ]
    places = {element.name: buses for element, buses in zip(network.elements, at_element, strict=True)}
    places |= {device.name: at_element[device.monitored.element] for device in network.protection}
    places |= {regulator.name: at_element[regulator.element] for regulator in network.regulators}
    loads = zip(network.loads.names, network.loads.plus.tolist(), strict=True)
    return {name: [bus_of_node[node]] for name, node in loads if node != GROUND} | places


def _units(points: Points) -> list[dict[str, str]]:
    return [{"bus": point.bus, "label": label} for point, label in zip(points.each, unit_labels(points), strict=True)]
