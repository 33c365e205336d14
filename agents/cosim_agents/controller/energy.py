"""Keeps count of what the batteries have given, so that none is asked for more than it can hold to the plan's end."""

from copy import copy
from typing import Self

import numpy as np

from cosim_agents.capability import Capability
from cosim_agents.controller.law import Observation, Task
from cosim_agents.controller.setup import ControllerSetup
from cosim_plant.arrays import Complexes

RELEASE_S = 4.0  # the DER ramp to zero over this, after the last operation
_RESPONSES_TO_SETTLE = 2  # to 99 % of a step
_PERIODS_TO_SWITCH = 3  # one to measure, one to correct and one for the relay
_AT_LIMIT = 1e-3  # of a rating


class EnergyBudget:
    """It goes by the output that the DER report."""

    def __init__(self, setup: ControllerSetup) -> None:
        self._rated = self.capability = setup.feeder.capability
        slowest_s = max((unit.response_s for unit in setup.units), default=0.0)
        self._operation_s = _RESPONSES_TO_SETTLE * slowest_s + _PERIODS_TO_SWITCH * setup.settings.period_s
        self._used_kwh = np.zeros(len(self._rated.ders))
        self._counted_to_s = 0.0
        self._later_s: tuple[float, ...] = ()
        self._started_s = self._switches_at_s = 0.0
        self.hold_s = RELEASE_S

    def begin(self, task: Task, extra_s: float = 0.0) -> Capability:
        """`extra_s` is what this operation will take besides the time for the DER to settle."""
        self._started_s, self._later_s = task.start_s, task.later_s
        self._switches_at_s = task.start_s + self._operation_s + extra_s
        return self._look_ahead(task.start_s)

    def update(self, seen: Observation) -> Capability:
        """What the DER can hold from now until the plan should end."""
        if self._rated.is_storage.any():
            output_kva = seen.der_kva if seen.output_kva is None else seen.output_kva
            self._used_kwh += self._rated.drain_kw(output_kva) * (seen.measured_s - self._counted_to_s) / 3600
        self._counted_to_s = seen.measured_s
        return self._look_ahead(seen.measured_s)

    def at_next_operation(self, held_kva: Complexes) -> Self:
        """The budget as it will be then, if the DER hold these setpoints meanwhile."""
        later = copy(self)
        start_s = max(self._switches_at_s, self._counted_to_s, self._later_s[0])
        held_s = start_s - max(self._counted_to_s, self._started_s)
        later._used_kwh = self._used_kwh + self._rated.drain_kw(held_kva) * held_s / 3600
        later._switches_at_s, later._later_s = start_s + self._operation_s, self._later_s[1:]
        later._look_ahead(start_s)
        return later

    def _look_ahead(self, now_s: float) -> Capability:
        end_s = max(self._switches_at_s, now_s)
        for start_s in self._later_s:
            end_s = max(end_s, start_s) + self._operation_s
        self.hold_s = end_s + RELEASE_S - now_s
        self.capability = self._rated.held_for(self.hold_s, self._used_kwh)
        return self.capability

    def shortfall(self, kva: Complexes) -> str:
        """A sentence on each battery whose energy, and not its rating, holds these setpoints back."""
        sentences = []
        ders = zip(self._rated.ders, self.capability.ders, self._rated.units, strict=True)
        for rated, held, units in ders:
            if rated.battery is None:
                continue
            output_kw, near_kw = (rated.unbidden_kva + kva[units]).real, _AT_LIMIT * rated.kva
            (least_kw, most_kw), battery = held.kw_range, rated.battery
            if most_kw < rated.kw_range[1] and output_kw.max() > most_kw - near_kw:
                energy = (
                    f"would empty before the plan ends: it began with {battery.spare_kwh:.3g} kWh of energy to give"
                )
            elif least_kw > rated.kw_range[0] and output_kw.min() < least_kw + near_kw:
                energy = (
                    f"would be full before the plan ends: it began with room for {battery.room_kwh:.3g} kWh of energy"
                )
            else:
                continue
            sentences.append(f"At any more power the battery of {rated.name} {energy}.")
        return " ".join(sentences)
