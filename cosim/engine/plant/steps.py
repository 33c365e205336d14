"""The plant's steps: loads move, controls act, the flow is solved, the PMUs measure it and protection sees it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from cosim.engine.plant.faults import FaultSchedule
from cosim.engine.plant.field_devices import FieldDevices
from cosim.engine.plant.islands import IslandSteps
from cosim.engine.plant.order_log import OrderLog
from cosim.engine.plant.recorder import Recorder
from cosim.engine.plant.tie_currents import TieCurrents
from cosim.engine.plant.true_window import TrueWindow
from cosim.engine.verdict.watch import GridWatch, LeftAlone
from cosim.errors import RunError
from cosim.record import events
from cosim.record.log import Log
from cosim.record.series import MOST_PICKUP_COLUMNS
from cosim.scenario.plant_setup import PlantSetup
from cosim_agents import messages as m
from cosim_agents.clock import seconds, ticks
from cosim_agents.events import Dispatched, Releasing
from cosim_agents.operation import Operation
from cosim_agents.reasons import figure
from cosim_plant.arrays import Complexes
from cosim_plant.errors import NoSolutionError
from cosim_plant.hours.playing import ShapePlayer
from cosim_plant.limits.scan import HIGHEST_PU, LOADING_PCT, LOWEST_PU, PICKUP_PCT
from cosim_plant.sensors.pmu import Pmus
from cosim_plant.solver.probe import Probe, differences

_MOST_WARNED = 10


class _Travel(NamedTuple):
    """A breaker that has been commanded."""

    contact_tick: int
    command: m.MoveBreaker


class Plant:
    """`grid` always holds the inputs of the last solution: what agents send waits for the next step."""

    def __init__(
        self,
        setup: PlantSetup,
        plan: Sequence[Operation],
        faults: FaultSchedule,
        window: TrueWindow,
        order: OrderLog,
        log: Log,
        left_alone: Callable[[], LeftAlone] | None,
    ) -> None:
        self.setup = setup
        self.faults = faults
        self.window = window
        self.log = log
        self.grid, self._wander = setup.starting_grid()
        self.der_kva = self.grid.der_kva.copy()
        self.vvc_kvar = self.grid.vvc_kvar.copy()
        self.pmus = Pmus(setup.channels, setup.sensors, setup.seed)
        self.order = order
        self.watch = GridWatch(self.grid, setup.feeder.limited, setup.feeder.limits, left_alone)
        self.devices = FieldDevices(self.grid, setup.feeder, self.watch, window, order, log)
        self._islands = IslandSteps(self.grid, self.grid.forming, setup) if self.grid.forming else None
        self.step = 0
        self.next_tick = 0
        self._step_tick = 0
        self._load_scale = setup.load_scale()
        self._shapes = ShapePlayer(self.grid.network)
        self._travel: _Travel | None = None
        self._contact_tick = 0
        self._started: int | None = None  # the last operation that has
        self._tie_currents = TieCurrents(setup.channels, log)
        self._rewire_probes()
        self._probe.read(self.grid.volts)  # loads the compiled code before the loop
        self.recorder = Recorder(plan, self.grid, self.devices.remote, window, log)

    def advance(self) -> m.PmuFrame | m.BreakerMoved | None:
        """Do what is due at `next_tick`. Contacts that move on a step's tick do so before its flow."""
        message: m.PmuFrame | m.BreakerMoved | None
        if self._travel and self._travel.contact_tick == self.next_tick:
            message = self._move_contacts(*self._travel)
        else:
            message = self._take_step(self._step_tick)
        self.next_tick = min(self._step_tick, self._travel.contact_tick) if self._travel else self._step_tick
        return message

    def accept(self, tick: int, message: m.Message) -> None:
        if isinstance(message, m.VoltVarOutput):
            self.vvc_kvar = message.kvar
        elif isinstance(message, m.DerOutput):
            self.der_kva = message.kva
        elif isinstance(message, m.Note):
            self._note(tick, message)
        elif isinstance(message, m.ControlOrder):
            self.devices.remote.accept(tick, message)
            self._note_steering()
        elif isinstance(message, m.Started):
            self._started = message.operation
            self.recorder.started(tick, message.operation)
        elif isinstance(message, m.Outcome):
            self.recorder.heard(tick, message)
        elif isinstance(message, m.MoveBreaker):
            self.recorder.commanded(tick, message)
            self._travel = _Travel(tick + ticks(self.window.relay.breaker_s), message)
            self.next_tick = min(self.next_tick, self._travel.contact_tick)

    def finish(self) -> None:
        tick = self.setup.clock.last_tick
        self.recorder.finish(tick)
        self.order.write_setpoints(tick)
        if self.devices.protection_is_timing:
            self.log.event(tick, events.PlantWarning("the run ended while protection was timing: make it longer"))
        self.give_verdict(tick)
        voltage_pu = events.VoltageRange(round(self.watch.lowest_pu, 7), round(self.watch.highest_pu, 7))
        loading_pct, pickup_pct = (round(pct, 3) or None for pct in (self.watch.loading_pct, self.watch.pickup_pct))
        self.log.event(tick, events.RunEnded(voltage_pu, loading_pct, pickup_pct))

    def give_verdict(self, tick: int) -> None:
        violations = self.watch.finish(tick)
        for violation in violations:
            self.log.event(tick, events.Violated(violation))
        for violation in [each for each in violations if each.operation is None][:_MOST_WARNED]:
            self.log.event(tick, events.PlantWarning(f"{violation}, which was not the plan's doing"))
        for violation in [each for each in violations if each.kind == "overload" and each.operation is not None][:1]:
            carried = (
                f"{figure(violation.peak, violation.unit)}, past its limit of {figure(violation.limit, violation.unit)}"
            )
            self.log.event(tick, events.PlantWarning(f"{violation.element} carries {carried}"))
        self.recorder.blame(tick, violations)

    def _note(self, tick: int, note: m.Note) -> None:
        self.log.event(tick, note.event)
        if isinstance(note.event, Dispatched):
            self.order.dispatched(tick, note.event)
            self._note_steering()
        elif isinstance(note.event, Releasing):
            self.order.released(tick)

    def _note_steering(self) -> None:
        if not self.recorder.awaits_flow:
            self.watch.steering_for = self._started

    def _take_step(self, tick: int) -> m.PmuFrame:
        if tick >= self.faults.next_tick:
            self._update_faults(tick)
        if not self.recorder.awaits_flow:
            self.devices.regulate(tick)
        volts = self._solve(tick)
        true = self._probe.read(volts)
        measured, age_steps = self.pmus.measure(true)
        if self._islands:
            frame, unit_hz = self._islands.frame(tick, measured, age_steps, self.der_kva)
            frame = replace(frame, controls=self.devices.states)
        else:
            frame, unit_hz = m.PmuFrame(tick, measured, age_steps, self.der_kva, controls=self.devices.states), []
        figures = self.watch.step(tick)
        voltage_pu = figures[LOWEST_PU : HIGHEST_PU + 1]
        shares_pct = figures[LOADING_PCT : PICKUP_PCT + 1 + MOST_PICKUP_COLUMNS]
        self.log.sample(frame, true, self.vvc_kvar, [*self._closed, *voltage_pu, *unit_hz, *shares_pct])
        self._record(tick, true)
        if self.devices.protect(tick):
            self._rewire()
        self.step += 1
        self._step_tick = self.setup.clock.tick_of(self.step)
        return frame

    def _solve(self, tick: int) -> Complexes:
        grid = self.grid
        np.multiply(next(self._wander), self._load_scale, out=grid.load_scale)
        if grid.network.hour is not None:
            self._shapes.play(seconds(tick), grid.load_scale)
        grid.der_kva[:] = self.der_kva
        grid.set_vvc_kvar(self.vvc_kvar)
        try:
            if not self._islands:
                return grid.flow.solve()
            for stop in self._islands.solve(tick, after_contact=bool(self.recorder.awaits_flow)):
                self.log.event(tick, stop)
                self._rewire()
            return grid.volts
        except NoSolutionError as error:
            raise RunError(f"at {seconds(tick):g} s, {error}") from None

    def _record(self, tick: int, true: Complexes) -> None:
        self.window.note_frame(true)
        if command := self.recorder.awaits_flow:
            operation = self.recorder.operation_of(command)
            self.recorder.first_flow(tick, command)
            self.order.switched(tick, self._contact_tick, operation, self.grid, self.watch.gauges)
            self._tie_currents.closed(operation)
        if self._tie_currents.watched:
            self._tie_currents.check(tick, true)

    def _move_contacts(self, tick: int, command: m.MoveBreaker) -> m.BreakerMoved | None:
        self._travel = None
        if self.faults.breaker_is_stuck(command.switch, tick):
            return None
        if self._islands:
            self._islands.turn_to_contact(tick)
        self.recorder.contact(tick, command, self.faults.active)
        self.order.write_setpoints(tick)
        self._contact_tick = tick
        switch = self.setup.feeder.switches[command.switch]
        self.watch.contacts_moved(command.operation)
        if command.close:
            self.watch.incidents.closing(switch, self.recorder.records[command.operation].fault_open_ka)
        self.grid.move(switch, command.close)
        self._rewire()
        return m.BreakerMoved(command.switch)

    def _rewire(self) -> None:
        """After anything has opened or closed, since a current is read through its element's admittance."""
        self.devices.rewire()
        self.watch.rewire(switched=True)
        self._rewire_probes()

    def _rewire_probes(self) -> None:
        points, switches = self.setup.channels.voltages, self.setup.channels.switches
        currents = [self.grid.current_row(switch.element, switch.conductors) for switch in switches]
        self._probe = Probe([*differences(points.plus, points.minus, points.base_v), *currents])
        self._closed = [float(not self.grid.is_open(switch)) for switch in switches]

    def _update_faults(self, tick: int) -> None:
        for change in self.faults.advance(tick):
            self.log.event(tick, change)
            if change.kind == "load_step":
                self.window.note_disturbance(tick, change.kind, change.target)
        self.pmus.set_faults(self.faults.of_pmus())
        self._load_scale = self.faults.with_load_steps(self.setup.load_scale(), self.grid.network)
