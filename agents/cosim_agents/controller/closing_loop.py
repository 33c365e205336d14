"""The controller's side of `relay.max_closing_current_a`: the loop that it sets the relay to, and what it may aim at.

Each function takes the controller's model, solved in the state that the close is made in.
"""

from dataclasses import replace
from math import degrees, sqrt

import numpy as np

from cosim_agents.loop import Loop
from cosim_agents.operation import Operation
from cosim_agents.switch.closing_current import ClosingCurrent, admittance_a_per_pu
from cosim_agents.switch.window import Window
from cosim_plant.arrays import Floats
from cosim_plant.errors import NoSolutionError
from cosim_plant.grid import Grid
from cosim_plant.limits.surge import loop_impedance_ohm
from cosim_plant.network.switch import Switch


def loop_for(grid: Grid, operation: Operation, window: Window) -> Loop | None:
    """None where the relay needs none: for an open, with no limit on the current, and at a dead side."""
    if not operation.close or window.max_closing_current_a is None:
        return None
    impedance_ohm = loop_impedance_ohm(grid.flow, operation.switch)
    if impedance_ohm is None:
        return None
    loop = Loop(impedance_ohm.ravel(), 0.0)
    read_a, exact_a = _read_and_exact_a(grid, operation.switch, loop)
    # A shortfall at a current far above the limit would shrink with it.
    share = min(window.max_closing_current_a / max(exact_a.max(), 1e-9), 1.0)
    return Loop(loop.impedance_ohm, float(share * max((exact_a - read_a).max(), 0.0)))


def narrowed(grid: Grid, operation: Operation, window: Window) -> Window:
    """The window, with targets so small that any gap within them passes the limit on the current too."""
    loop = loop_for(grid, operation, window)
    if loop is None:
        return window
    most_pu = max(_relay(grid, operation.switch, window, loop).usable_gap_pu, 1e-6) / sqrt(2)
    return replace(window, most_targets=(most_pu, degrees(most_pu)))


def _relay(grid: Grid, switch: Switch, window: Window, loop: Loop) -> ClosingCurrent:
    return ClosingCurrent(switch, window, loop, grid.sides_pu(switch)[0])


def _read_and_exact_a(grid: Grid, switch: Switch, loop: Loop) -> tuple[Floats, Floats]:
    """What the relay makes of the model's gap, and what would flow."""
    read_a = np.abs(admittance_a_per_pu(switch, loop) @ np.subtract(*grid.sides_pu(switch)))
    if grid.slips(switch):  # the model's angle is not the one that an island will be closed at
        return read_a, read_a
    try:
        return read_a, grid.switching_current_a(switch, close=True)
    except NoSolutionError:
        return read_a, read_a
