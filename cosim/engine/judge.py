"""The plant's record of each operation, and its verdict on the true values."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.engine.overloads import OverloadWatch
from cosim.record.log import Log
from cosim.record.operation import gap_record, output_records, rounded
from cosim.scenario.schema import FaultTable
from cosim.scenario.study import Study
from cosim_agents.clock import seconds, ticks
from cosim_agents.messages import MoveBreaker, Outcome
from cosim_agents.operation import Operation
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.devices.control_bank import ControlBank
from cosim_plant.errors import NoSolutionError
from cosim_plant.grid import Grid
from cosim_plant.network.switch import gap, is_dead

_DISTURBANCES = {"load_step": "a load step at", "tap_change": "a tap change of", "capacitor_switched": "a switching of"}


class Judge:
    def __init__(self, study: Study, grid: Grid, controls: ControlBank, log: Log) -> None:
        self.study, self.grid, self.controls, self.log, self.relay = study, grid, controls, log, study.scenario.relay
        self.records = study.blank_records()
        self._begun: set[int] = set()
        self._recent: deque[Complexes] = deque(maxlen=study.window(True).frames + 1)  # true channels, for the slip
        self._heard = 0  # the last attempt whose outcome is known
        self._commanded: int | None = None
        self._safe_at_command = True
        self._disturbance: tuple[int, str, str] | None = None
        self.awaits_flow: MoveBreaker | None = None  # its contacts have moved since the last flow
        self._overloads = OverloadWatch(grid, log)

    def note_disturbance(self, tick: int, cause: str, target: str) -> None:
        self._disturbance = tick, cause, target

    def started(self, tick: int, index: int) -> None:
        self._begun.add(index)
        record = self.records[index]
        record["start"], record["started_s"] = gap_record(self.grid, self.study.plan[index].switch), seconds(tick)
        self.log.event(
            tick, "controller", "operation_started", {key: record[key] for key in ("action", "switch", "start")}
        )

    def commanded(self, tick: int, command: MoveBreaker) -> None:
        self._commanded = tick
        outside = self._outside(self._operation(command))
        self._safe_at_command = outside is None
        if outside:
            self.log.event(
                tick, "plant", "warning", {"message": f"{command.switch} was commanded outside its window: {outside}"}
            )

    def contact(self, tick: int, command: MoveBreaker, faults: Sequence[FaultTable]) -> None:
        """Called just before the contacts move."""
        operation, record = self._operation(command), self.records[command.operation]
        outside = self._outside(operation)
        if command.back_out:
            record["outcome"] = "backed_out"
            record["reason"] = (
                f"The open that was to break its loop was not done, so it was reopened at {seconds(tick):g} s."
            )
            current_a = rounded(self.grid.switching_current_a(operation.switch, False))
            record["back_out"] = {"t_s": seconds(tick), "safe": outside is None, "current_a": current_a}
        else:
            self._observe(record, operation)
            record |= {
                "outcome": "closed" if command.close else "opened",
                "t_s": seconds(tick),
                "measured": command.measured,
            }
            record |= {"safe": True, "safe_at_command": True}
            if not command.close:
                record["current_a"] = record["true"]["current_a"]
        record["safe_at_command"] &= self._safe_at_command
        if outside:
            record["safe"], (record["cause"], why) = False, self._cause(operation, faults)
            record["reason"] = (
                f"{record['reason'] or ''} It moved outside its window: {outside}. The cause was {why}.".strip()
            )
        data = {"switch": command.switch, "safe": outside is None}
        self.log.event(tick, "plant", "closed" if command.close else "opened", data)
        self._commanded, self.awaits_flow = None, command

    def after_flow(self, tick: int, true: Complexes) -> None:
        self._recent.append(true)
        if command := self.awaits_flow:
            if command.close:
                switch = self._operation(command).switch
                self.records[command.operation]["current_a"] = rounded(np.abs(self.grid.current_a(switch)))
            self.awaits_flow = None
            self._publish(tick, command.operation)
            self._overloads.restart(tick, self._operation(command))
        if tick >= self._overloads.next_tick:
            self._overloads.check(tick)

    def heard(self, tick: int, outcome: Outcome) -> None:
        if outcome.attempt > self._heard and not outcome.done:
            self._commanded, record = None, self.records[outcome.operation]
            if outcome.back_out:
                record["reason"] = (
                    f"It was to be reopened, since the open after it was not done, but could not be. {outcome.reason}"
                )
            else:
                self._observe(record, self.study.plan[outcome.operation])
                record |= {"outcome": outcome.result, "reason": outcome.reason, "measured": outcome.measured}
            self._publish(tick, outcome.operation)
        self._heard = max(self._heard, outcome.attempt)

    def finish(self, tick: int) -> None:
        """Close the record of every operation that the run did not see out."""
        if self.awaits_flow:
            self._publish(tick, self.awaits_flow.operation)
        blocker: str | None = None
        for index, (record, operation) in enumerate(zip(self.records, self.study.plan, strict=True)):
            if record["outcome"] is None:
                if blocker:
                    record |= {"outcome": "skipped", "reason": f"The {blocker} before it was not done."}
                else:
                    self._observe(record, operation)
                    record |= {"outcome": "timed_out", "reason": self._why_unfinished(tick, index)}
                self._publish(tick, index)
            if record["outcome"] not in ("closed", "opened", "backed_out"):
                blocker = blocker or f"{operation.action} of {operation.switch.name}"

    def _why_unfinished(self, tick: int, index: int) -> str:
        if self._commanded is not None:
            return "The run ended after the command, before the contacts had moved."
        if index in self._begun:
            return "The run ended before the switch was armed: no message from the controller reached it over the link."
        if ticks(at_s := self.study.plan[index].at_s) > tick:
            return f"The run ended before its start at {at_s:g} s."
        return "The run ended before the controller had heard, over its link, that the operation before was done."

    def _operation(self, command: MoveBreaker) -> Operation:
        return replace(self.study.plan[command.operation], close=command.close)

    def _publish(self, tick: int, index: int) -> None:
        self.log.event(tick, "plant", "operation_ended", {"index": index, "record": self.records[index]})

    def _observe(self, record: dict[str, Any], operation: Operation) -> None:
        grid, switch = self.grid, operation.switch
        record |= output_records(grid)
        record["true"] = gap_record(grid, switch)
        if not operation.close:
            record["true"]["current_a"] = rounded(grid.switching_current_a(switch, False))
        record["taps"] = {
            grid.network.elements[c.settings.element].name: round(c.tap, 9) for c in self.controls.tap_changers
        }
        record["capacitor_steps"] = {
            grid.network.elements[c.settings.element].name: c.steps_on for c in self.controls.capacitors
        }
        try:
            record["uncontrolled_current_a"] = rounded(grid.released().switching_current_a(switch, operation.close))
        except NoSolutionError:
            record["uncontrolled_current_a"] = None

    def _outside(self, operation: Operation) -> str | None:
        """How the last flow breaks the relay's window, if it does."""
        switch, relay = operation.switch, self.relay
        checks: list[tuple[str, Floats, float, str]]
        if operation.close:
            sides = self.grid.sides_pu(switch)
            if is_dead(sides[0]) or is_dead(sides[1]):
                return None if relay.allow_dead else "one side was dead"
            dv_pu, dangle_deg = gap(*sides)
            where, earlier = self.study.channels.of(switch), self._recent[0]
            turned_deg = dangle_deg - gap(earlier[where.side1], earlier[where.side2])[1]
            slip_hz = turned_deg / 360 * self.study.clock.rate_hz / max(1, len(self._recent) - 1)
            phases, checks = (
                switch.phases,
                [
                    ("magnitude gap", dv_pu, relay.max_voltage_pu, " pu"),
                    ("angle gap", dangle_deg, relay.max_angle_deg, "°"),
                    ("slip", slip_hz, relay.max_slip_hz, " Hz"),
                ],
            )
        else:
            phases, checks = (
                switch.current_phases,
                [("current", np.abs(self.grid.current_a(switch)), relay.max_open_current_a, " A")],
            )
        clauses = [
            f"the true {name} on phase {phases[at]} was {abs(values[at]):.3g}{unit} against {limit:g}{unit}"
            for name, values, limit, unit in checks
            if abs(values[at := int(np.argmax(np.abs(values)))]) > limit
        ]
        return " and ".join(clauses) or None

    def _cause(self, operation: Operation, faults: Sequence[FaultTable]) -> tuple[str, str]:
        assert self._commanded is not None
        if self._safe_at_command and self._disturbance and self._disturbance[0] > self._commanded:
            tick, cause, target = self._disturbance
            return cause, f"{_DISTURBANCES[cause]} {target} at {seconds(tick):g} s, after the relay's last measurement"
        for fault in faults:
            if fault.kind == "pmu_offset" and fault.target in (operation.switch.bus1, operation.switch.bus2):
                return "pmu_offset", f"an undeclared offset of the PMU at bus {fault.target}"
        if self._safe_at_command:
            return "drift", "load or DER output that moved after the relay's last measurement"
        return "sensor_noise", "sensor noise that hid the gap from the relay"
