"""What to tell the user should an operation time out: how near the DER can come, and how much more it would take."""

from collections.abc import Sequence
from math import inf

import numpy as np

from cosim_agents.controller.opf.dispatcher import EDGE, Correction, Dispatcher
from cosim_agents.controller.opf.island_advice import is_left_to_forming_units, island_shortfall
from cosim_agents.reasons import Reason
from cosim_plant.arrays import Floats

_SIZING_MARGIN = 1.1  # the figure is extrapolated from a linear model
_REAL_LIMITS = "the voltage limits, what each kind of unit can give, the equal phases of a balanced one"
_WELL_INSIDE = 0.7  # in narrowed windows. Any closer to the edge, and noise can keep the relay from dwelling


class ReachAdviser:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._settings = dispatcher.model.settings
        self._sized_at = inf  # the worst error at the last sizing
        self._multiple_needed = inf

    def advise(self, z: Floats, correction: Correction, stuck_buses: Sequence[str]) -> Reason | None:
        """Of the best dispatch, z. None while the prediction is still too rough to say."""
        dispatcher = self._dispatcher
        error = dispatcher.error_at(z, correction)
        worst = dispatcher.worst(error)
        if worst < _WELL_INSIDE:
            if self._settings.feedback:
                return Reason("not_steady", "")
            return Reason("out_of_reach", "The model alone predicted a gap inside the window; feedback is off.")
        if worst <= EDGE[1] and not dispatcher.has_arrived(z):
            return None
        if dispatcher.operation.close and self._settings.mode == "magnitude":
            return Reason("out_of_reach", 'The controller matches magnitudes only: controller.mode is "magnitude".')
        at_voltage_limit = dispatcher.opf.band_binds
        if is_left_to_forming_units(dispatcher):
            return island_shortfall(dispatcher, z, error, stuck_buses)
        if not 0.95 < worst / self._sized_at < 1.05:
            self._sized_at = worst
            self._multiple_needed = dispatcher.multiple_needed(correction)
        return self._shortfall(self._in_units(error), stuck_buses, at_voltage_limit)

    def _in_units(self, error: Floats) -> str:
        dispatcher = self._dispatcher
        worst = np.abs(error).reshape(2, -1).max(axis=1) if dispatcher.operation.close else [dispatcher.worst(error)]
        figures = zip(dispatcher.window.limits, worst, dispatcher.window.targets, strict=True)
        return " and ".join(quantity.show(share * target) for quantity, share, target in figures)

    def _shortfall(self, best: str, stuck_buses: Sequence[str], at_voltage_limit: bool) -> Reason:
        despite = f", with those at {', '.join(stuck_buses)} stuck," if stuck_buses else ""
        opening = f"The best that the DER can reach{despite} is {best}"
        if self._multiple_needed == inf:
            limits = "the voltage limits" if self._dispatcher.capability.is_ideal else _REAL_LIMITS
            text = f"{opening}; more kVA would not help: {limits}, or where the DER are, stand in the way."
            return Reason("voltage_limit" if at_voltage_limit else "out_of_reach", text)
        if self._multiple_needed <= 1 and self._settings.weights and self._dispatcher.operation.close:
            text = f"With controller.weights the OPF settles for {best}, though the DER could reach the window."
            return Reason("out_of_reach", text)
        multiple = max(self._multiple_needed, 1) * _SIZING_MARGIN
        rating_kva = self._dispatcher.model.feeder.rating_kva
        return Reason(
            "out_of_reach",
            f"{opening}; it would take about {(multiple - 1) * rating_kva.sum():,.0f} kVA more in all, that is "
            f"{multiple:.2f} times each rating ({multiple * rating_kva.max():,.0f} kVA a phase for the largest).",
        )
