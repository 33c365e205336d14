"""What `cosim powerflow` and `cosim ties` say of a feeder as its file leaves it."""

from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.record.operation import gap_record, rounded
from cosim_plant.errors import NoSolutionError
from cosim_plant.grid import Grid
from cosim_plant.lindist import LinDist3Flow
from cosim_plant.network.model import Network
from cosim_plant.network.sites import Sites
from cosim_plant.network.switch import is_dead
from cosim_plant.network.topology import supplied


def solved(network: Network) -> Grid:
    grid = Grid(network)
    try:
        grid.flow.solve()
    except NoSolutionError as error:
        raise InputError(f"circuit {network.name}: {error}") from None
    return grid


def power_flow(network: Network, linear: bool = False) -> dict[str, Any]:
    grid = solved(network)
    volts = grid.volts[:-1] + 0.0
    v_pu = volts / network.base_v
    live = grid.flow.topology.live[:-1] & (supplied(network, {})[:-1] | ~network.is_phase)
    columns = {"bus": network.node_bus, "node": network.node_number.tolist(), "volts": np.abs(volts).tolist()}
    columns |= {"pu": np.abs(v_pu).tolist(), "angle_deg": np.angle(v_pu, deg=True).tolist(), "live": live.tolist()}
    errors: dict[str, object] = {}
    if linear:
        try:
            linear_pu = LinDist3Flow(grid).solve_batch(grid.load_scale[None])[0][0] + 0.0
        except NoSolutionError as error:
            raise InputError(f"circuit {network.name}: {error}") from None
        columns |= {"linear_pu": np.abs(linear_pu).tolist(), "linear_angle_deg": np.angle(linear_pu, deg=True).tolist()}
        for key, misses in (
            ("pu", np.abs(linear_pu) - np.abs(v_pu)),
            ("angle_deg", np.angle(linear_pu * v_pu.conj(), deg=True)),
        ):
            at = int(np.argmax(np.abs(misses * live)))
            errors |= {key: abs(float(misses[at])), f"{key}_at": f"{network.node_bus[at]}.{network.node_number[at]}"}
    nodes = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return {"nodes": nodes, **({"worst_error": errors} if linear else {}), "warnings": list(network.warnings)}


def ties(network: Network) -> dict[str, Any]:
    grid, found, warnings = solved(network), [], list(network.warnings)
    switches = Sites(network).ties()
    listed = {switch.element for switch in switches}
    for index, element in enumerate(network.elements):
        if element.is_open and index not in listed and len({network.bus_of(end) for end in element.nodes} - {None}) > 1:
            warnings.append(f"{element.name} is open but is not listed: only a line on nodes 1, 2 or 3 can be a switch")
    for switch in switches:
        if switch.level_mismatch:
            warnings.append(f"{switch.level_mismatch}, so its gap in per unit means nothing")
        try:
            current_a = rounded(grid.switching_current_a(switch, close=True))
        except NoSolutionError:
            current_a = None
            warnings.append(f"with {switch.name} closed there is no power-flow solution")
        entry = {"switch": switch.name, "bus1": switch.bus1, "bus2": switch.bus2, "phases": list(switch.phases)}
        live = [not is_dead(side) for side in grid.sides_pu(switch)]
        found.append({**entry, "live": live, **gap_record(grid, switch), "current_a": current_a})
    return {"ties": found, "warnings": warnings}
