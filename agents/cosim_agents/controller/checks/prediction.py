"""The controller's picture of the grid for one state of the switches, with the DER released."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from cosim_agents.controller.feeder_model import FeederModel
from cosim_agents.operation import Operation
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.devices.control_bank import ControlBank
from cosim_plant.grid import Grid
from cosim_plant.limits.line_loading import LineLoading
from cosim_plant.network.switch import Switch
from cosim_plant.network.topology import supplied


class PredictedState:
    """The model with these switches moved and the DER at zero: at once, and after its controls have reacted."""

    def __init__(self, feeder: FeederModel, closed: Mapping[str, bool]) -> None:
        self.feeder, self.closed, self.grid = feeder, closed, feeder.grid()
        self.grid.set_switches(feeder.switches.values(), closed)
        self.fed = supplied(feeder.network, self.grid.flow.changed)

    @cached_property
    def stages(self) -> list[Grid]:
        """A regulator inside a new loop can drive its current far above the first value."""
        self.grid.settle()
        network = self.feeder.network
        if not (self.feeder.controls_act and (network.regulators or network.capacitor_controls)):
            return [self.grid]
        later = self.grid.copy()
        moved = [later.settle() for _ in ControlBank(later.flow).react()]
        return [self.grid, later] if moved else [self.grid]

    @cached_property
    def loading(self) -> LineLoading:
        return LineLoading(self.grid.flow)

    @cached_property
    def line_a(self) -> Floats:
        return np.asarray(np.max([self.loading.current_a(grid.volts) for grid in self.stages], axis=0))

    def switch_a(self, switch: Switch) -> Floats:
        return np.asarray(np.abs([grid.current_a(switch) for grid in self.stages]).max(axis=0))

    def after(self, operation: Operation) -> "PredictedState":
        return PredictedState(self.feeder, {**self.closed, operation.switch.name: operation.close})

    def cuts_off(self, before: "PredictedState") -> list[str]:
        """The loads that had a source before, and have none here."""
        loads, lost = self.feeder.network.loads, before.fed & ~self.fed
        cut = np.flatnonzero((lost[loads.plus] | lost[loads.minus]) & (loads.nominal_va != 0))
        return list(dict.fromkeys(loads.names[k] for k in cut))

    def loop_is_too_strong(self, tie: Operation) -> bool:
        """Whether a closed tie passes its `max_current_a` while it is still part of a loop."""
        if not tie.max_current_a or self.line_a[tie.switch.element] <= tie.max_current_a:
            return False
        return not self.feeds_through(tie.switch)

    def feeds_through(self, switch: Switch) -> bool:
        return bool((self.fed & ~self.after(Operation(switch, False)).fed).any())

    def with_series_error(self, switch: Switch, error_v: Complexes) -> tuple[Floats, Floats]:
        """Line currents and the switch's own, if its gap before closing exceeds the model's by `error_v`."""
        grid = self.stages[0]
        element = grid.flow.element(switch.element)
        driven_a = element.series_s @ error_v
        volts = grid.volts + grid.flow.jacobian.respond(element.nodes.ravel(), np.concatenate([-driven_a, driven_a]))
        switch_a = np.abs(grid.current_a(switch, volts) + driven_a[switch.conductors])
        switch_a += self.switch_a(switch) - np.abs(grid.current_a(switch))  # what the controls add later
        line_a = self.loading.current_a(volts) + self.line_a - self.loading.current_a(grid.volts)
        line_a[switch.element] = switch_a.max()
        return line_a, switch_a


class Ratings:
    """What each line may carry, judged from how the run starts. OpenDSS's default rating is not enforced."""

    def __init__(self, start: PredictedState) -> None:
        self.names = [element.name for element in start.feeder.network.elements]
        self.rating_a, self.is_default = start.loading.rating_a, start.loading.is_default
        self.allowed_a = start.loading.allowed_a(start.line_a)
        self.any_enforced = bool((np.isfinite(self.rating_a) & ~self.is_default).any())

    def breach(self, line_a: Floats, doubt: Floats | float = 0.0, default: bool = False) -> str | None:
        """The line pushed furthest past its rating, if any, among those with given or with default ratings."""
        share = np.where(self.is_default == default, (line_a + doubt) / self.allowed_a, 0)
        at = int(np.argmax(share))
        return (
            f"{self.names[at]} would carry {line_a[at]:.0f} A against its rating of {self.rating_a[at]:g} A"
            if share[at] > 1
            else None
        )
