"""The plant's steps: loads move, controls act, the flow is solved and the PMUs measure it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.engine.plant.faults import FaultSchedule
from cosim.engine.plant.islands import IslandSteps
from cosim.engine.plant.overloads import OverloadWatch
from cosim.engine.plant.recorder import Recorder
from cosim.engine.plant.true_window import TrueWindow
from cosim.errors import RunError
from cosim.record import events
from cosim.record.log import Log
from cosim.scenario.plant_setup import PlantSetup
from cosim_agents import messages as m
from cosim_agents.clock import seconds, ticks
from cosim_agents.operation import Operation
from cosim_plant.arrays import Complexes
from cosim_plant.devices.control import TapChange
from cosim_plant.devices.control_bank import ControlBank
from cosim_plant.errors import NoSolutionError
from cosim_plant.hours.playing import ShapePlayer
from cosim_plant.network.switch import DEAD_PU
from cosim_plant.sensors.pmu import Pmus
from cosim_plant.solver.probe import Envelope, Probe, differences


class _Travel(NamedTuple):
    """A breaker that has been commanded."""

    contact_tick: int
    command: m.MoveBreaker


class Plant:
    """`grid` always holds the inputs of the last solution: what agents send waits for the next step."""

    def __init__(
        self, setup: PlantSetup, plan: Sequence[Operation], faults: FaultSchedule, window: TrueWindow, log: Log
    ) -> None:
        self.setup = setup
        self.faults = faults
        self.window = window
        self.log = log
        self.grid, self._wander = setup.starting_grid()
        self.der_kva = self.grid.der_kva.copy()
        self.vvc_kvar = self.grid.vvc_kvar.copy()
        self.pmus = Pmus(setup.channels, setup.sensors, setup.seed)
        self.controls = ControlBank(self.grid.flow)
        self._islands = IslandSteps(self.grid, self.grid.forming, setup) if self.grid.forming else None
        self.step = 0
        self.next_tick = 0
        self._step_tick = 0
        self._load_scale = setup.load_scale()
        self._shapes = ShapePlayer(self.grid.network)
        self._travel: _Travel | None = None
        self._controls_act = setup.settings.controls and bool(self.controls)
        self._envelope = Envelope(setup.feeder.limited, DEAD_PU)
        self._lowest_pu, self._highest_pu = self._envelope.of(self.grid.volts)
        self._rewire()
        self._probe.read(self.grid.volts)  # loads the compiled code before the loop
        self.recorder = Recorder(plan, self.grid, self.controls, window, log)
        self._overloads = OverloadWatch(self.grid, log)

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
            self.log.event(tick, message.event)
        elif isinstance(message, m.Started):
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
        self.log.event(
            tick, events.RunEnded(events.VoltageRange(round(self._lowest_pu, 7), round(self._highest_pu, 7)))
        )

    def _take_step(self, tick: int) -> m.PmuFrame:
        if tick >= self.faults.next_tick:
            self._update_faults(tick)
        if self._controls_act and not self.recorder.awaits_flow:
            self._let_controls_act(tick)
        volts = self._solve(tick)
        true = self._probe.read(volts)
        measured, age_steps = self.pmus.measure(true)
        if self._islands:
            frame, unit_hz = self._islands.frame(tick, measured, age_steps, self.der_kva)
        else:
            frame, unit_hz = m.PmuFrame(tick, measured, age_steps, self.der_kva), []
        low_pu, high_pu = self._envelope.of(volts)
        self._lowest_pu = min(self._lowest_pu, low_pu)
        self._highest_pu = max(self._highest_pu, high_pu)
        self.log.sample(frame, true, self.vvc_kvar, [*self._closed, low_pu, high_pu, *unit_hz])
        self._judge(tick, true)
        self.step += 1
        self._step_tick = self.setup.clock.tick_of(self.step)
        return frame

    def _solve(self, tick: int) -> Complexes:
        grid = self.grid
        np.multiply(next(self._wander), self._load_scale, out=grid.load_scale)
        self._shapes.play(seconds(tick), grid.load_scale)
        grid.der_kva[:] = self.der_kva
        grid.set_vvc_kvar(self.vvc_kvar)
        try:
            if not self._islands:
                return grid.flow.solve()
            for collapse in self._islands.solve(tick, after_contact=bool(self.recorder.awaits_flow)):
                self.log.event(tick, collapse)
                self._rewire()
            return grid.volts
        except NoSolutionError as error:
            raise RunError(f"at {seconds(tick):g} s, {error}") from None

    def _judge(self, tick: int, true: Complexes) -> None:
        self.window.note_frame(true)
        if command := self.recorder.awaits_flow:
            self.recorder.first_flow(tick, command)
            self._overloads.restart(tick, self.recorder.operation_of(command))
        if tick >= self._overloads.next_tick:
            self._overloads.check(tick)

    def _let_controls_act(self, tick: int) -> None:
        for move in self.controls.act(seconds(tick)):
            is_tap = isinstance(move.event, TapChange)
            event = events.TapChanged if is_tap else events.CapacitorSwitched
            self.log.event(tick, event(**vars(move.event)))
            self.window.note_disturbance(tick, "tap_change" if is_tap else "capacitor_switched", move.element.name)

    def _move_contacts(self, tick: int, command: m.MoveBreaker) -> m.BreakerMoved | None:
        self._travel = None
        if self.faults.breaker_is_stuck(command.switch, tick):
            return None
        if self._islands:
            self._islands.turn_to_contact(tick)
        self.recorder.contact(tick, command, self.faults.active)
        self.grid.move(self.setup.feeder.switches[command.switch], command.close)
        self._rewire()
        return m.BreakerMoved(command.switch)

    def _rewire(self) -> None:
        """After a switching, since a current is read through its element's admittance."""
        points, switches = self.setup.channels.voltages, self.setup.channels.switches
        currents = [self.grid.current_row(switch.element, switch.conductors) for switch in switches]
        self._probe = Probe([*differences(points.plus, points.minus, points.base_v), *currents])
        self._closed = [float(not self.grid.is_open(switch)) for switch in switches]
        self.controls.rewire()

    def _update_faults(self, tick: int) -> None:
        for change in self.faults.advance(tick):
            self.log.event(tick, change)
            if change.kind == "load_step":
                self.window.note_disturbance(tick, change.kind, change.target)
        self.pmus.set_faults(self.faults.of_pmus())
        self._load_scale = self.faults.with_load_steps(self.setup.load_scale(), self.grid.network)
