"""Our control law: the OPF, with the model's error measured afresh and corrected in each period."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf

import numpy as np

from cosim_agents.controller.feeder_model import FeederModel
from cosim_agents.controller.law import Observation, Setpoints, SolveError, Task
from cosim_agents.controller.opf.dispatcher import EDGE, Correction, Dispatcher
from cosim_agents.controller.opf.program import Opf
from cosim_agents.controller.opf.sensitivities import Sensitivities
from cosim_agents.controller.opf.stuck_der import StuckWatch
from cosim_agents.controller.settings import ControllerSettings
from cosim_agents.operation import Operation
from cosim_agents.switch.window import Window
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.errors import NoSolutionError
from cosim_plant.network.points import Points
from cosim_plant.network.switch import WRONG_PHASE, WRONG_PHASE_DEG, gap
from cosim_plant.network.topology import routes_to

_SIZING_MARGIN = 1.1  # the figure is extrapolated from a linear model


class OpfController:
    """The correction is `measured − model(reported DER output)`, with no memory, so nothing can wind up.

    Reported output and measurement share their time stamps, so DER that are still moving, and slow links, do not
    show as model error.
    """

    def __init__(
        self, feeder: FeederModel, settings: ControllerSettings, measured: Points, window: Callable[[bool], Window]
    ) -> None:
        self.model, self.opf, self.window = Sensitivities(feeder, settings), Opf(), window
        self.active = settings.mode != "none" and len(feeder.der) > 0
        limited = feeder.limited
        wanted = set(measured.each)
        self._measured = {point.name: at for at, point in enumerate(limited.each) if point in wanted}
        self._watch = StuckWatch(feeder.rating_kva)
        self._dispatcher: Dispatcher | None = None
        self._sized = (inf, inf)  # the worst error at the last sizing, and its result

    def prepare(self, plan: Sequence[Operation]) -> None:
        """Have cvxpy compile each shape of program that the plan needs, before the clock starts."""
        shapes = {(operation.close, len(operation.switch.phases)): operation for operation in plan if self.active}
        for operation in shapes.values():
            with suppress(SolveError, NoSolutionError):  # it will be met again, and logged, when the operation starts
                Dispatcher(self.model, self.opf, operation, {}, self.window(operation.close)).compile()

    def start(self, task: Task) -> Setpoints | None:
        self.task, self._dispatcher, self._sized = task, None, (inf, inf)
        if not self.active:
            task.advise('No DER act: controller.mode is "none".' if task.units else "The scenario has no DER.")
            return None
        feeder, close = self.model.feeder, task.action == "close"
        try:
            dispatcher = Dispatcher(
                self.model, self.opf, Operation(feeder.switches[task.switch], close), task.closed, self.window(close)
            )
        except NoSolutionError as error:
            task.advise("The controller's own model has no power-flow solution.")
            raise SolveError(str(error)) from None
        if dispatcher.is_dead:
            return None
        angle_deg = np.abs(gap(*self.model.grid.sides_pu(dispatcher.operation.switch))[1]).max()
        if close and angle_deg > WRONG_PHASE_DEG:
            task.advise(f"The sides are {angle_deg:.0f}° apart: {WRONG_PHASE}.")
            return None
        if not self.model.settings.feedback:
            return self._dispatch(dispatcher, Correction())
        self._dispatcher = dispatcher
        nodes = feeder.limited.plus
        sensed = nodes[list(self._measured.values())]
        slot = np.full(feeder.network.size + 1, len(sensed))
        slot[sensed] = np.arange(len(sensed))
        _, nearest = routes_to(feeder.network, self.model.grid.flow.changed, sensed)
        self._nearest = slot[np.maximum(nearest[nodes], -1)]
        return None

    def step(self, observation: Observation) -> Setpoints | None:
        if self._dispatcher is None:
            return None
        try:
            correction = self._correction(self._dispatcher, observation)
        except NoSolutionError as error:
            raise SolveError(str(error)) from None
        return self._watch.command(self._dispatch(self._dispatcher, correction))

    def _correction(self, dispatcher: Dispatcher, seen: Observation) -> Correction:
        z = self.model.z_of(seen.der_kva)
        linear, switch = dispatcher.linear_near(z), dispatcher.operation.switch
        if dispatcher.operation.close:
            side1, side2 = (
                np.abs([seen.voltage_pu[p.name] for p in side.each]) for side in (switch.side1, switch.side2)
            )
            error = np.concatenate([side1**2 - side2**2, np.radians(seen.dangle_deg)])
        else:
            error = np.concatenate([seen.current_a.real, seen.current_a.imag])
        at = list(self._measured.values())
        squared = np.abs([seen.voltage_pu.get(name, np.nan) for name in self._measured]) ** 2
        offsets = np.nan_to_num(np.append(squared - linear.squared.value[at] - linear.squared.slope[at] @ z, 0))
        was_stuck, stuck = self._watch.stuck, self._watch.observe(seen, self.task.period_s)
        for event, changed in (("der_stuck", stuck & ~was_stuck), ("der_recovered", was_stuck & ~stuck)):
            for bus in dict.fromkeys(self.task.units[k].bus for k in np.flatnonzero(changed)):
                self.task.log(event, bus=bus)
        # A node with no PMU takes the error of the nearest that has one.
        return Correction(
            error - linear.error(z), offsets[self._nearest], np.tile(stuck, 2) if stuck.any() else None, z
        )

    def _dispatch(self, dispatcher: Dispatcher, correction: Correction) -> Complexes:
        z = dispatcher.best(correction)
        error = dispatcher.error_at(z, correction)
        worst = dispatcher.worst(error)
        if worst < 0.7:  # any closer to the edge, and noise can keep the relay from dwelling
            self.task.advise(
                None
                if self.model.settings.feedback
                else "The model alone predicted a gap inside the window; feedback is off."
            )
        elif worst > EDGE[1] or dispatcher.has_arrived(z):
            self.task.advise(self._advice(dispatcher, correction, error))
        return self.model.kva_of(z)

    def _advice(self, dispatcher: Dispatcher, correction: Correction, error: Floats) -> str:
        settings, window = self.model.settings, dispatcher.window
        if dispatcher.operation.close and settings.mode == "magnitude":
            return 'The controller matches magnitudes only: controller.mode is "magnitude".'
        worst = np.abs(error).reshape(2, -1).max(axis=1) if dispatcher.operation.close else [dispatcher.worst(error)]
        best = " and ".join(q.show(x * t) for q, x, t in zip(window.limits, worst, window.targets, strict=True))
        stuck = ", ".join(dict.fromkeys(self.task.units[k].bus for k in np.flatnonzero(self._watch.stuck)))
        opening = f"The best that the DER can reach{f', with those at {stuck} stuck,' if stuck else ''} is {best}"
        if not 0.95 < max(worst) / self._sized[0] < 1.05:
            self._sized = max(worst), dispatcher.multiple_needed(correction)
        multiple, rating_kva = self._sized[1], self.model.feeder.rating_kva
        if multiple == inf:
            return f"{opening}; more kVA would not help: the voltage limits, or where the DER are, stand in the way."
        if multiple <= 1 and settings.weights and dispatcher.operation.close:
            return f"With controller.weights the OPF settles for {best}, though the DER could reach the window."
        multiple = max(multiple, 1) * _SIZING_MARGIN
        return (
            f"{opening}; it would take about {(multiple - 1) * rating_kva.sum():,.0f} kVA more in all, that is "
            f"{multiple:.2f} times each rating ({multiple * rating_kva.max():,.0f} kVA a phase for the largest)."
        )
