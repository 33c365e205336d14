"""Our control law: the OPF, with the model's error measured afresh and corrected in each period."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from cosim_agents.controller.energy import EnergyBudget
from cosim_agents.controller.law import Observation, Setpoints, SolveError, Task
from cosim_agents.controller.opf.advice import ReachAdviser
from cosim_agents.controller.opf.dispatcher import Correction, Dispatcher
from cosim_agents.controller.opf.program import Opf
from cosim_agents.controller.opf.sensitivities import Linearisation, Sensitivities
from cosim_agents.controller.opf.stuck_der import StuckWatch
from cosim_agents.controller.opf.synchroniser import Synchroniser
from cosim_agents.controller.setup import ControllerSetup
from cosim_agents.controller.turning import in_frame_of
from cosim_agents.operation import Operation
from cosim_plant.arrays import Bools, Complexes, Floats, Ints
from cosim_plant.errors import NoSolutionError
from cosim_plant.network.switch import WRONG_PHASE, WRONG_PHASE_DEG, gap
from cosim_plant.network.topology import routes_to


class OpfController:
    """The correction is `measured − model(reported DER output)`, with no memory, so nothing can wind up.

    Reported output and measurement share their time stamps, so DER that are still moving, and slow links, do not
    show as model error.
    """

    def __init__(self, setup: ControllerSetup) -> None:
        self.feeder = setup.feeder
        self.settings = setup.settings
        self.windows = setup.windows
        self.model = Sensitivities(setup.feeder, setup.settings)
        self.opf = Opf()
        self.active = setup.settings.mode != "none" and len(setup.units) > 0
        with_pmu = set(setup.channels.voltages.each)
        self._measured = {point.name: at for at, point in enumerate(self.feeder.limited.each) if point in with_pmu}
        self._watch = StuckWatch(self.feeder.rating_kva)
        self._energy = EnergyBudget(setup)
        self._dispatcher: Dispatcher | None = None

    def prepare(self, plan: Sequence[Operation]) -> None:
        """Have cvxpy compile each shape of program that the plan needs, before the clock starts."""
        shapes = {(operation.close, len(operation.switch.phases)): operation for operation in plan if self.active}
        for operation in shapes.values():
            with suppress(SolveError, NoSolutionError):  # it will be met again, and logged, when the operation starts
                Dispatcher(self.model, self.opf, operation, {}, self.windows.to(operation.close)).compile()

    def start(self, task: Task) -> Setpoints | None:
        self.task = task
        self._dispatcher = None
        if not self.active:
            task.advise('No DER act: controller.mode is "none".' if task.units else "The scenario has no DER.")
            return None
        operation = Operation(self.feeder.switches[task.switch], task.action == "close")
        self.model.set_tripped(task.tripped)
        if task.positions:
            self.model.set_positions(task.positions)
        try:
            dispatcher = Dispatcher(self.model, self.opf, operation, task.closed, self.windows.to(operation.close))
        except NoSolutionError as error:
            task.advise("The controller's own model has no power-flow solution.")
            raise SolveError(str(error)) from None
        if dispatcher.is_dead:
            return None
        angle_deg = np.abs(gap(*self.model.grid.sides_pu(operation.switch))[1]).max()
        slips = dispatcher.linear.hz_per_z is not None
        self._synchroniser = Synchroniser(task, self.settings.compute_s) if slips else None
        if operation.close and not slips and angle_deg > WRONG_PHASE_DEG:
            task.advise(f"The sides are {angle_deg:.0f}° apart: {WRONG_PHASE}.")
            return None
        self._adviser = ReachAdviser(dispatcher)
        dispatcher.capability = self._energy.begin(self.task)
        if not self.settings.feedback:
            return self._dispatch(dispatcher, Correction())
        self._dispatcher = dispatcher
        self._nearest_pmu = self._find_nearest_pmus()
        return None

    def step(self, observation: Observation) -> Setpoints | None:
        if self._dispatcher is None:
            return None
        self._dispatcher.capability = self._energy.update(observation)
        try:
            correction = self._correction(self._dispatcher, observation)
        except NoSolutionError as error:
            raise SolveError(str(error)) from None
        kva = self._dispatch(self._dispatcher, correction)
        if self._synchroniser:
            self._synchroniser.note_dispatch(observation.now_s, self.model.z_of(kva))
        return self._watch.command(kva)

    def _find_nearest_pmus(self) -> Ints:
        """For each point of the feeder, the nearest measured one on its phase; one past the last if there is none."""
        nodes = self.feeder.limited.plus
        sensed = nodes[list(self._measured.values())]
        place = np.full(self.feeder.network.size + 1, len(sensed))
        place[sensed] = np.arange(len(sensed))
        _, nearest = routes_to(self.feeder.network, self.model.grid.flow.changed, sensed)
        return place[np.maximum(nearest[nodes], -1)]

    def _correction(self, dispatcher: Dispatcher, seen: Observation) -> Correction:
        z = self.model.z_of(seen.der_kva)
        linear = dispatcher.linear_near(z)
        stuck = self._watch_for_stuck_units(seen)
        error = _measured_error(dispatcher.operation, in_frame_of(self.model.grid, dispatcher.operation.switch, seen))
        if self._synchroniser and linear.hz_per_z is not None:
            error[len(seen.dangle_deg) :] = self._synchroniser.angle_rows_rad(seen, z, linear.hz_per_z)
        return Correction(
            error=error - linear.error(z),
            squared=self._voltage_offsets(linear, z, seen),
            stuck=np.tile(stuck, 2) if stuck.any() else None,
            stuck_at=z,
        )

    def _voltage_offsets(self, linear: Linearisation, z: Floats, seen: Observation) -> Floats:
        """Measured less modelled E. A node with no PMU takes the error of the nearest that has one."""
        at = list(self._measured.values())
        measured = np.abs([seen.voltage_pu.get(name, np.nan) for name in self._measured]) ** 2
        offsets = measured - linear.squared.value[at] - linear.squared.slope[at] @ z
        return np.asarray(np.nan_to_num(np.append(offsets, 0))[self._nearest_pmu])

    def _watch_for_stuck_units(self, seen: Observation) -> Bools:
        was_stuck = self._watch.stuck
        stuck = self._watch.observe(seen, self.task.period_s)
        for bus in self._buses_of(stuck & ~was_stuck):
            self.task.log("der_stuck", bus=bus)
        for bus in self._buses_of(was_stuck & ~stuck):
            self.task.log("der_recovered", bus=bus)
        return stuck

    def _buses_of(self, units: Bools) -> list[str]:
        return list(dict.fromkeys(self.task.units[k].bus for k in np.flatnonzero(units)))

    def _dispatch(self, dispatcher: Dispatcher, correction: Correction) -> Complexes:
        z = dispatcher.best(correction)
        kva = self.model.kva_of(z)
        if advice := self._adviser.advise(z, correction, self._buses_of(self._watch.stuck)):
            energy = self._energy.shortfall(kva) if advice.code != "not_steady" else ""
            self.task.advise(f"{advice.text} {energy}".strip(), advice.code)
        return kva


def _measured_error(operation: Operation, seen: Observation) -> Floats:
    """Laid out as `Linearisation.error`."""
    if not operation.close:
        return np.concatenate([seen.current_a.real, seen.current_a.imag])
    side1_pu = np.abs([seen.voltage_pu[point.name] for point in operation.switch.side1.each])
    side2_pu = np.abs([seen.voltage_pu[point.name] for point in operation.switch.side2.each])
    return np.concatenate([side1_pu**2 - side2_pu**2, np.radians(seen.dangle_deg)])
