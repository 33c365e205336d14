"""Decides whether the state that would follow an operation, with the DER released, is acceptable."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from cosim_agents.controller.checks.prediction import PredictedState, Ratings
from cosim_agents.controller.law import Observation
from cosim_agents.controller.settings import ControllerSettings
from cosim_agents.operation import Operation
from cosim_agents.reasons import Reason
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.errors import NoSolutionError

_MODEL_DOUBT = 0.35  # how wrong a predicted current may be, while the DER have yet to show what the gap is worth
_NEAR_WINDOWS = 3.0
_NEAR_SHARE = 0.2  # of the error at the start


class Clearance(NamedTuple):
    """With neither a permit nor a refusal, the check is still undecided."""

    permit: bool = False
    refusal: Reason | None = None
    needs_open: bool = False  # acceptable only because an `open` follows while the DER hold


@dataclass
class SwitchingCheck:
    """For one operation. `later` is the rest of the plan."""

    before: PredictedState
    operation: Operation
    later: Sequence[Operation]
    ratings: Ratings
    feedback: bool

    def __post_init__(self) -> None:
        self.after = self.before.after(self.operation)
        self._first_error: float | None = None
        self._moving = self.before.grid.copy()
        self.released_current_a: list[float] | None = None
        self.clearance = Clearance()
        self.last_permit_needed_open = False

    def update(self, seen: Observation | None) -> Clearance:
        """A refusal is final. With nothing new to judge by, the last clearance stands."""
        if not self.clearance.refusal and (clearance := self._judge(seen)):
            self.clearance = clearance
            if clearance.permit:
                self.last_permit_needed_open = clearance.needs_open
        return self.clearance

    def _judge(self, seen: Observation | None) -> Clearance | None:
        operation = self.operation
        if cut := self.after.cuts_off(self.before):
            others = f" and {len(cut) - 1} more" if len(cut) > 1 else ""
            text = f"Opening {operation.switch.name} would cut {cut[0]}{others} off from every source."
            return Clearance(refusal=Reason("would_isolate", text))
        try:
            line_a = self.after.line_a
            switch_a = self.after.switch_a(operation.switch)
            doubt = 0.0
            if self.feedback and self._joins_live_sides and (self.ratings.any_enforced or operation.max_current_a):
                if seen is None:
                    return None
                line_a, switch_a = self.after.with_series_error(operation.switch, self._series_error_v(seen))
                doubt = self._doubt(seen)
        except NoSolutionError:
            return Clearance(refusal=Reason("voltage", f"After the {operation} the model has no power-flow solution."))
        self.released_current_a = switch_a.round(2).tolist()
        if not self._breach(line_a, switch_a, doubt):
            return Clearance(permit=True)
        certain_breach = self._breach(line_a, switch_a, -doubt)
        if not certain_breach:
            return Clearance()
        if self.relief:
            return Clearance(permit=True, needs_open=True)
        return Clearance(refusal=Reason("overload", f"With the DER released, {certain_breach}."))

    @cached_property
    def _joins_live_sides(self) -> bool:
        switch = self.operation.switch
        if self.before.grid.slips(switch):  # an island's gap says nothing of the current that will follow
            return False
        return self.operation.close and bool(self.before.fed[np.r_[switch.side1.plus, switch.side2.plus]].all())

    def _series_error_v(self, seen: Observation) -> Complexes:
        """The measured gap less the model's at the same DER output, as volts along each conductor."""
        switch, grid = self.operation.switch, self._moving
        grid.der_kva[:] = seen.der_kva
        grid.settle()
        side1, side2 = (np.array([seen.voltage_pu[p.name] for p in side.each]) for side in (switch.side1, switch.side2))
        error_v = (side1 - side2 - np.subtract(*grid.sides_pu(switch))) * switch.side1.base_v
        nodes = self.after.grid.flow.element(switch.element).nodes[0]
        incidence = 1.0 * (switch.side1.plus[:, None] == nodes) - (switch.side1.minus[:, None] == nodes) * (nodes >= 0)
        return np.asarray(np.linalg.lstsq(incidence, error_v)[0])

    def _doubt(self, seen: Observation) -> float:
        """Once the DER have nulled the gap, their own output tells what current returns when they let go."""
        error = float(np.abs(seen.error).max())
        self._first_error = self._first_error or error
        return 0.0 if error <= max(_NEAR_WINDOWS, _NEAR_SHARE * self._first_error) else _MODEL_DOUBT

    def _breach(self, line_a: Floats, switch_a: Floats, doubt: float) -> str | None:
        most_a = self.operation.max_current_a
        if most_a and switch_a.max() * (1 + doubt) > most_a:
            name = self.operation.switch.name
            return f"{name} would carry {switch_a.max():.1f} A, past its max_current_a of {most_a:g} A"
        return self.ratings.breach(line_a, doubt * np.abs(line_a - self.before.line_a))

    @cached_property
    def relief(self) -> PredictedState | None:
        """The first state along the `open`s that directly follow with the loop broken and every rating met."""
        state = self.after
        for operation in takewhile(lambda later: not later.close, self.later):
            previous, state = state, state.after(operation)
            try:
                if state.cuts_off(previous):
                    return None
                if not self.ratings.breach(state.line_a) and not state.loop_is_too_strong(self.operation):
                    return state
            except NoSolutionError:
                return None
        return None

    def warnings(self, settings: ControllerSettings) -> list[str]:
        needs_open = self.clearance.needs_open
        state = self.relief if needs_open and self.relief else self.after
        name, most_a, limited = self.operation.switch.name, self.operation.max_current_a, state.feeder.limited
        opening, found = f"after the {self.operation.action} of {name}, with the DER released,", []
        stages_pu = np.abs([limited.pu(grid.volts) for grid in state.stages])
        middle_pu = (settings.min_voltage_pu + settings.max_voltage_pu) / 2
        v_pu = np.choose(np.abs(stages_pu - middle_pu).argmax(axis=0), stages_pu)
        beyond_pu = np.maximum(settings.min_voltage_pu - v_pu, v_pu - settings.max_voltage_pu) * state.fed[limited.plus]
        if beyond_pu[at := int(np.argmax(beyond_pu))] > 0:
            band = f"{settings.min_voltage_pu:g} to {settings.max_voltage_pu:g} pu"
            found.append(
                f"{opening} the model has {(beyond_pu > 0).sum()} nodes outside the voltage band of {band}; "
                f"{limited.each[at].name} is at {v_pu[at]:.4f} pu"
            )
        if breach := self.ratings.breach(state.line_a, default=True):
            found.append(f"{opening} {breach}, but that rating is only OpenDSS's default and is not enforced")
        elif self.operation.close and self.ratings.is_default.any():
            count = self.ratings.is_default.sum()
            found.append(
                f"{count} lines have only OpenDSS's default rating of 400 A, which is not enforced; set normamps"
            )
        if needs_open and most_a and (carried_a := state.line_a[self.operation.switch.element]) > most_a:
            found.append(f"with the loop broken, {name} will carry {carried_a:.1f} A of load, past its max_current_a")
        return found
