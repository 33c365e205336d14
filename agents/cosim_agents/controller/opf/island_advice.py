"""Why forming units fall short. A multiple of their ratings would mislead, as it lowers their reactance too."""

from collections.abc import Sequence

import numpy as np

from cosim_agents.controller.opf.dispatcher import Dispatcher
from cosim_agents.controller.opf.sensitivities import LEAD_S
from cosim_agents.reasons import Reason
from cosim_plant.arrays import Floats

_AT_RATING = 0.99
_UNBALANCE = (
    "a forming unit is balanced, so it cannot mend what differs between phases; a DER that does not form the grid can"
)
_SATURATED = "their setpoints are at their ratings; larger units, or a larger volt_droop_pct, would reach further"


def is_left_to_forming_units(dispatcher: Dispatcher) -> bool:
    """Whether the switch borders an island, and every DER forms a grid."""
    grid = dispatcher.model.grid
    forming = sum(len(unit.der_rows) for unit in grid.network.forming_units)
    return bool(dispatcher.fleets) and forming == len(grid.der)


def island_shortfall(dispatcher: Dispatcher, z: Floats, error: Floats, stuck_buses: Sequence[str]) -> Reason:
    """Of the best dispatch, z, and its error in narrowed windows."""
    despite = f", with those at {', '.join(stuck_buses)} stuck," if stuck_buses else ""
    opening = f"The best that the forming units can reach{despite} is {_in_units(dispatcher, error)}"
    if dispatcher.opf.band_binds:
        return Reason("voltage_limit", f"{opening}: the voltage limits stand in the way.")
    setpoint_kva = dispatcher.model.kva_of(z) + dispatcher.capability.unbidden_kva
    if (np.abs(setpoint_kva) > _AT_RATING * dispatcher.model.feeder.rating_kva).any():
        return Reason("out_of_reach", f"{opening}: {_SATURATED}.")
    if stuck_buses or _slip_hz(dispatcher, error):
        return Reason("out_of_reach", f"{opening}.")
    return Reason("out_of_reach", f"{opening}: {_UNBALANCE}.")


def _in_units(dispatcher: Dispatcher, error: Floats) -> str:
    limits, targets = dispatcher.window.limits, dispatcher.window.targets
    if not dispatcher.operation.close:
        return limits[0].show(dispatcher.worst(error) * targets[0])
    magnitude, angle = error.reshape(2, -1)
    best = limits[0].show(np.abs(magnitude).max() * targets[0])
    if slip_hz := _slip_hz(dispatcher, error):
        return f"{best} and a slip of about {slip_hz:.2g} Hz"
    worst_angle = np.abs(angle).max() if dispatcher.linear.hz_per_z is None else np.ptp(angle) / 2
    return f"{best} and {limits[1].show(float(worst_angle) * targets[1])}"


def _slip_hz(dispatcher: Dispatcher, error: Floats) -> float:
    """What is left of the slip, or zero if the angle can be held. See `Linearisation`."""
    if dispatcher.linear.hz_per_z is None:
        return 0.0
    turned = abs(float(error.reshape(2, -1)[1].mean()))
    return turned * dispatcher.window.targets[1] / 360 / LEAD_S if turned > 1 else 0.0
