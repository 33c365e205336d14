"""Whether the open that ends a transfer can be brought inside its window, asked before the tie is closed."""

from collections.abc import Sequence
from dataclasses import replace

from cosim_agents.controller.checks.harm import Finding
from cosim_agents.controller.checks.states import StateChecks
from cosim_agents.controller.checks.switching_check import SwitchingCheck
from cosim_agents.controller.effort.program import EffortProgram
from cosim_agents.controller.effort.remedy import LeastEffort, Means
from cosim_agents.controller.effort.window_rows import WindowRows
from cosim_agents.controller.energy import EnergyBudget
from cosim_agents.controller.setup import ControllerSetup
from cosim_agents.operation import Operation
from cosim_plant.errors import NoSolutionError

_DER_DOUBT = 0.1  # of the current that they must take away: the DER may do that much better than the model says


def out_of_reach(
    setup: ControllerSetup,
    states: StateChecks,
    program: EffortProgram,
    later: Sequence[Operation],
    means: Means,
    energy: EnergyBudget,
) -> Finding | None:
    """`later` begins with the open, and `means.now` has the tie closed."""
    opening = later[0]
    window = WindowRows(opening, setup.windows.opening, None)
    remedy = LeastEffort(setup, SwitchingCheck(states, setup, opening, later[1:]), window, program).remedy(means)
    if not remedy.shortfall:
        return None
    if remedy.misses_window_by and not means.stuck.all():
        try:
            unaided = window.miss(states.model.state(means.now.released())).share
        except NoSolutionError:
            return None
        if remedy.misses_window_by - 1 <= _DER_DOUBT * unaided:
            return None
    shortfall = remedy.shortfall.when(f"the transfer could not be finished: for the {opening} that follows, at best")
    battery = "" if shortfall.is_at_rest else energy.shortfall(remedy.lineup.der_kva)
    return replace(shortfall, is_from_loop=False, remark=battery)
