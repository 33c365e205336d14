"""The current in a bolted fault on a tie's phases, at each of its buses. No function here alters the flow."""

import numpy as np

from cosim_plant.limits.thevenin import Shorts, has_dead_side, thevenin
from cosim_plant.network.element import GROUND
from cosim_plant.network.points import Points
from cosim_plant.network.switch import Switch
from cosim_plant.solver.flow import PowerFlow


def fault_ka(flow: PowerFlow, switch: Switch) -> tuple[float, float] | None:
    """The worst phase at bus1 and at bus2, with every switch as it stands in the flow. None if either is dead."""
    return _both_sides_ka(flow, switch, None)


def fault_closed_ka(flow: PowerFlow, switch: Switch) -> tuple[float, float] | None:
    """The same with this switch closed. Its poles join the fault's paths, so the open state's factors serve."""
    return _both_sides_ka(flow, switch, Shorts.of_switch(flow, switch))


def _both_sides_ka(flow: PowerFlow, switch: Switch, poles: Shorts | None) -> tuple[float, float] | None:
    if has_dead_side(flow, switch):
        return None
    return _worst_ka(flow, switch, switch.side1, poles), _worst_ka(flow, switch, switch.side2, poles)


def _worst_ka(flow: PowerFlow, switch: Switch, side: Points, poles: Shorts | None) -> float:
    fault = _fault(flow, switch, side)
    shorts = fault if poles is None else fault + poles
    current_a = np.linalg.solve(thevenin(flow, for_fault=True).impedance_ohm(shorts), shorts.driving_v(flow.volts))
    return float(np.abs(current_a[: len(fault.own_ohm)]).max()) / 1000


def _fault(flow: PowerFlow, switch: Switch, side: Points) -> Shorts:
    """All of the tie's phases at one side, closed poles too, joined to the neutral there or else to ground."""
    network, bus = flow.network, side.each[0].bus
    measured = {*side.plus.tolist(), *side.minus.tolist()} - {GROUND}
    carried = set(flow.element(switch.element).closed_nodes.ravel().tolist()) - {GROUND}
    phases = [node for node in sorted(measured | carried) if network.is_phase[node] and network.node_bus[node] == bus]
    neutral = next((node for node in measured if not network.is_phase[node]), GROUND)
    return Shorts.bolted(phases, neutral)
