"""What the regulators and capacitor controls will do by themselves."""

from dataclasses import dataclass, replace

import numpy as np

from cosim_agents.controller.picture.grid_model import GridModel
from cosim_agents.controller.picture.lineup import Lineup
from cosim_plant.arrays import Floats
from cosim_plant.devices.control_bank import ControlBank
from cosim_plant.limits.gauges import Reading


@dataclass(frozen=True)
class Reaction:
    """`reading` and `switch_a` are the worst along the way."""

    end: Lineup
    reading: Reading
    switch_a: dict[str, Floats]
    runaway: str | None  # a regulator inside a loop that reaches its last tap


def reaction(model: GridModel, lineup: Lineup, for_s: float) -> Reaction | None:
    """None if nothing moves in that time."""
    feeder = model.feeder
    if not feeder.controls_act or not (feeder.network.regulators or feeder.network.capacitor_controls):
        return None
    start = model.state(lineup)
    if model.wiring(lineup).controls.is_at_rest(lineup.manual):
        return None
    grid = model.grid(lineup).copy()
    grid.settle()
    controls = ControlBank(grid.flow, lineup.positions)
    controls.manual = set(lineup.manual)
    worst = start.reading
    switch_a = {name: np.abs(start.switch_a(switch)) for name, switch in feeder.switches.items()}
    runaway = None
    for moves in controls.react(for_s):
        grid.settle()
        worst = worst.worst_with(start.gauges.on(grid.flow).read(grid.volts))
        for name, switch in feeder.switches.items():
            switch_a[name] = np.maximum(switch_a[name], np.abs(grid.current_a(switch)))
        moved = {move.event.control for move in moves}
        for index, regulator in enumerate(controls.tap_changers):
            if regulator.name in moved and regulator.is_at_last_tap and controls.is_in_loop(index):
                runaway = regulator.name
        if runaway:
            break
    if worst is start.reading:
        return None
    return Reaction(replace(lineup, positions=controls.positions), worst, switch_a, runaway)
