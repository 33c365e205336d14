"""The plant's steps: loads move, controls act, the flow is solved and the PMUs measure it."""

import numpy as np

from cosim.engine.judge import Judge
from cosim.errors import RunError
from cosim.record.log import Log
from cosim.scenario.schema import FaultTable
from cosim.scenario.study import Study, span
from cosim_agents import messages as m
from cosim_agents.clock import NEVER, seconds, ticks
from cosim_plant.devices.control import TapChange
from cosim_plant.devices.control_bank import ControlBank
from cosim_plant.errors import NoSolutionError
from cosim_plant.network.switch import DEAD_PU
from cosim_plant.sensors.pmu import PmuFault, Pmus
from cosim_plant.solver.probe import Envelope, Probe, differences


class Plant:
    """`grid` always holds the inputs of the last solution: what agents send waits for the next step."""

    def __init__(self, study: Study, log: Log) -> None:
        scenario = study.scenario
        self.study, self.log = study, log
        self.grid, self._wander = study.starting_grid()
        self._nominal_scale = self._stepped_scale = study.load_scale()
        self.der_kva, self.vvc_kvar = self.grid.der_kva.copy(), self.grid.vvc_kvar.copy()
        self.step = self.next_tick = self._step_tick = 0
        self._contact: tuple[int, m.MoveBreaker] | None = None
        self._fault_ticks = sorted({tick for fault in scenario.fault for tick in span(fault)} | {NEVER}, reverse=True)
        self.faults: list[FaultTable] = []
        self.pmus = Pmus(study.channels, study.sensors, scenario.seed)
        self.controls = ControlBank(self.grid.flow)
        self._controls_act = scenario.plant.controls and bool(self.controls)
        self._envelope = Envelope(study.feeder.limited, DEAD_PU)
        self.lowest_pu, self.highest_pu = self._envelope.of(self.grid.volts)
        self._rewire()
        self._probe.read(self.grid.volts)  # loads the compiled code before the loop
        self.judge = Judge(study, self.grid, self.controls, log)

    def _rewire(self) -> None:
        points, switches = self.study.channels.voltages, self.study.channels.switches
        currents = [self.grid.current_row(switch.element, switch.conductors) for switch in switches]
        self._probe = Probe([*differences(points.plus, points.minus, points.base_v), *currents])
        self._closed = [float(not self.grid.is_open(switch)) for switch in switches]
        self.controls.rewire()

    def advance(self) -> m.PmuFrame | m.BreakerMoved | None:
        """Do what is due at `next_tick`. Contacts that move on a step's tick do so before its flow."""
        message = self._move(*self._contact) if self._contact and self._contact[0] == self.next_tick else self._solve()
        self.next_tick = min(self._step_tick, self._contact[0]) if self._contact else self._step_tick
        return message

    def _solve(self) -> m.PmuFrame:
        tick, grid = self._step_tick, self.grid
        if tick >= self._fault_ticks[-1]:
            self._update_faults(tick)
        if self._controls_act and not self.judge.awaits_flow:
            for move in self.controls.act(seconds(tick)):
                name = "tap_change" if isinstance(move.event, TapChange) else "capacitor_switched"
                self.log.event(tick, "plant", name, vars(move.event))
                self.judge.note_disturbance(tick, name, move.element.name)
        np.multiply(next(self._wander), self._stepped_scale, out=grid.load_scale)
        grid.der_kva[:], grid.vvc_kvar[:] = self.der_kva, self.vvc_kvar
        try:
            volts = grid.flow.solve()
        except NoSolutionError as error:
            raise RunError(f"at {seconds(tick):g} s, {error}") from None
        true = self._probe.read(volts)
        measured, age_steps = self.pmus.measure(true)
        frame = m.PmuFrame(tick, measured, age_steps, self.der_kva)
        low, high = self._envelope.of(volts)
        self.lowest_pu, self.highest_pu = min(self.lowest_pu, low), max(self.highest_pu, high)
        self.log.sample(frame, true, self.vvc_kvar, [*self._closed, low, high])
        self.judge.after_flow(tick, true)
        self.step += 1
        self._step_tick = self.study.clock.tick_of(self.step)
        return frame

    def accept(self, tick: int, message: m.Message) -> None:
        if isinstance(message, m.VoltVarOutput):
            self.vvc_kvar = message.kvar
        elif isinstance(message, m.DerOutput):
            self.der_kva = message.kva
        elif isinstance(message, m.Note):
            self.log.event(tick, message.source, message.event, message.data)
        elif isinstance(message, m.Started):
            self.judge.started(tick, message.operation)
        elif isinstance(message, m.Outcome):
            self.judge.heard(tick, message)
        elif isinstance(message, m.MoveBreaker):
            self.judge.commanded(tick, message)
            self._contact = tick + ticks(self.study.scenario.relay.breaker_s), message
            self.next_tick = min(self.next_tick, self._contact[0])

    def _move(self, tick: int, command: m.MoveBreaker) -> m.BreakerMoved | None:
        self._contact = None
        for fault in self.study.scenario.fault:
            if (fault.kind, fault.target) == ("breaker_stuck", command.switch) and span(fault)[0] <= tick < span(fault)[
                1
            ]:
                return None
        self.judge.contact(tick, command, self.faults)
        self.grid.move(self.study.feeder.switches[command.switch], command.close)
        self._rewire()
        return m.BreakerMoved(command.switch)

    def _update_faults(self, tick: int) -> None:
        while self._fault_ticks[-1] <= tick:
            self._fault_ticks.pop()
        active = [fault for fault in self.study.scenario.fault if span(fault)[0] <= tick < span(fault)[1]]
        for event, these, those in (("fault_ended", self.faults, active), ("fault_began", active, self.faults)):
            for fault in (fault for fault in these if fault not in those):
                self.log.event(
                    tick, "plant", event, fault.model_dump(exclude_defaults=True, exclude={"at_s", "until_s"})
                )
                if fault.kind == "load_step":
                    self.judge.note_disturbance(tick, fault.kind, fault.target)
        self.faults = active
        self.pmus.set_faults([PmuFault(f.kind, f.target, f.pct, f.deg) for f in active if f.kind.startswith("pmu_")])
        network = self.grid.network
        self._stepped_scale = self._nominal_scale.copy()
        for fault in (fault for fault in active if fault.kind == "load_step"):
            here = fault.target == "all" or np.isin(network.loads.plus, list(network.buses[fault.target].values()))
            self._stepped_scale[network.loads.varies & here] *= 1 + fault.pct / 100
