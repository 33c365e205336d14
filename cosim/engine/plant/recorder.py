"""The plant's record of each operation, from the true values."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from cosim.engine.plant.remote_control import RemoteControl
from cosim.engine.plant.true_window import TrueWindow
from cosim.record import events
from cosim.record.closing import Closing, fault_levels_ka
from cosim.record.log import Log
from cosim.record.operation import BackOut, OperationResult
from cosim.record.readings import der_outputs, rounded, true_gap, volt_var_outputs
from cosim.record.violation import Violation, judged
from cosim.scenario.schema import FaultTable
from cosim_agents.clock import seconds, ticks
from cosim_agents.messages import MoveBreaker, Outcome
from cosim_agents.operation import Operation
from cosim_agents.reasons import Reason
from cosim_plant.errors import NoSolutionError
from cosim_plant.grid import Grid


@dataclass(frozen=True)
class _Command:
    """One whose contacts have yet to move."""

    tick: int
    was_inside: bool


class Recorder:
    def __init__(
        self, plan: Sequence[Operation], grid: Grid, remote: RemoteControl, window: TrueWindow, log: Log
    ) -> None:
        self.plan = plan
        self.grid = grid
        self.controls = remote.bank
        self._remote = remote
        self.window = window
        self.log = log
        self.records = [OperationResult.aborted(each.action, each.switch.name, each.switch.phases) for each in plan]
        self.awaits_flow: MoveBreaker | None = None  # its contacts have moved since the last flow
        self._ended: set[int] = set()
        self._last_attempt = 0  # whose outcome is known
        self._command: _Command | None = None
        self._before_contact = grid

    def started(self, tick: int, index: int) -> None:
        operation = self.plan[index]
        start = true_gap(self.grid, operation.switch)
        self.records[index] = replace(self.records[index], start=start, started_s=seconds(tick))
        self.log.event(tick, events.OperationStarted(operation.action, operation.switch.name, start))

    def commanded(self, tick: int, command: MoveBreaker) -> None:
        breach = self.window.breach(self.grid, self.operation_of(command), self.window.relay.breaker_s)
        self._command = _Command(tick, was_inside=breach is None)
        if breach:
            self.log.event(tick, events.PlantWarning(f"{command.switch} was commanded outside its window: {breach}"))

    def contact(self, tick: int, command: MoveBreaker, faults: Sequence[FaultTable]) -> None:
        """Called just before the contacts move."""
        assert self._command
        operation = self.operation_of(command)
        breach = self.window.breach(self.grid, operation)
        record = self._backed_out(tick, command, breach is None) if command.back_out else self._done(tick, command)
        record = replace(record, safe_at_command=record.safe_at_command and self._command.was_inside)
        if breach:
            cause = self.window.cause(operation.switch, self._command.tick, self._command.was_inside, faults)
            reason = f"{record.reason or ''} It moved outside its window: {breach}. The cause was {cause.text}."
            record = replace(record, safe=False, cause=cause.code, reason=reason.strip(), reason_code="outside_window")
        self.records[command.operation] = record
        moved = events.Closed if command.close else events.Opened
        self.log.event(tick, moved(command.switch, safe=breach is None))
        self._command = None
        self._before_contact = self.grid.copy()
        self.awaits_flow = command

    def first_flow(self, tick: int, command: MoveBreaker) -> None:
        """Called on the first flow after the contacts have moved."""
        record = self.records[command.operation]
        if command.close:
            closing = Closing.of(self._before_contact, self.grid, self.operation_of(command).switch)
            record = replace(record, current_a=closing.current_a, ground_a=closing.ground_a, surge_a=closing.surge_a)
        self.awaits_flow = None
        self._end(tick, command.operation, record)

    def heard(self, tick: int, outcome: Outcome) -> None:
        """The switch repeats its outcome until the controller has heard it."""
        if outcome.attempt <= self._last_attempt:
            return
        self._last_attempt = outcome.attempt
        if outcome.reason is None:
            return
        self._command = None
        if outcome.back_out:
            text = (
                f"It was to be reopened, since the open after it was not done, but could not be. {outcome.reason.text}"
            )
            record = _because(self.records[outcome.operation], Reason("overload", text))
        else:
            record = replace(self._observed(outcome.operation), outcome=outcome.result, measured=outcome.measured)
            record = _because(record, outcome.reason)
        self._end(tick, outcome.operation, record)

    def finish(self, tick: int) -> None:
        """End the record of every operation that the run did not see out."""
        if self.awaits_flow:
            self._end(tick, self.awaits_flow.operation, self.records[self.awaits_flow.operation])
        not_done: Operation | None = None
        for index, operation in enumerate(self.plan):
            if index not in self._ended and not_done:
                reason = Reason("earlier_failed", f"The {not_done} before it was not done.")
                self._end(tick, index, _because(replace(self.records[index], outcome="skipped"), reason))
            elif index not in self._ended:
                record = replace(self._observed(index), outcome="timed_out")
                self._end(tick, index, _because(record, self._why_unfinished(tick, index)))
            if self.records[index].t_s is None:
                not_done = not_done or operation

    def blame(self, tick: int, violations: Sequence[Violation]) -> None:
        """Log again the record of each operation that did harm."""
        for index, record in enumerate(self.records):
            if (harmful := judged(record, index, violations)) is not record:
                self.records[index] = harmful
                self.log.event(tick, events.OperationEnded(index, harmful))

    def operation_of(self, command: MoveBreaker) -> Operation:
        return replace(self.plan[command.operation], close=command.close)

    def _done(self, tick: int, command: MoveBreaker) -> OperationResult:
        record = self._observed(command.operation)
        return replace(
            record,
            outcome="closed" if command.close else "opened",
            reason=None,
            reason_code=None,
            t_s=seconds(tick),
            measured=command.measured,
            safe=True,
            safe_at_command=True,
            current_a=record.true.current_a,
        )

    def _backed_out(self, tick: int, command: MoveBreaker, in_window: bool) -> OperationResult:
        current_a = rounded(self.grid.switching_current_a(self.operation_of(command).switch, close=False))
        back_out = BackOut(seconds(tick), in_window, current_a)
        record = replace(self.records[command.operation], outcome="backed_out", back_out=back_out)
        text = f"The open that was to break its loop was not done, so it was reopened at {seconds(tick):g} s."
        return _because(record, Reason("overload", text))

    def _why_unfinished(self, tick: int, index: int) -> Reason:
        if self._command:
            return Reason("run_ended", "The run ended after the command, before the contacts had moved.")
        if self.records[index].started_s is not None:
            text = "The run ended before the switch was armed: no message from the controller reached it over the link."
            return Reason("link_down", text)
        if ticks(at_s := self.plan[index].at_s) > tick:
            return Reason("run_ended", f"The run ended before its start at {at_s:g} s.")
        text = "The run ended before the controller had heard, over its link, that the operation before was done."
        return Reason("link_down", text)

    def _end(self, tick: int, index: int, record: OperationResult) -> None:
        self.records[index] = record = replace(record, in_window=record.safe)
        self._ended.add(index)
        self.log.event(tick, events.OperationEnded(index, record))

    def _observed(self, index: int) -> OperationResult:
        """The operation's record, with the grid as it now stands."""
        grid, operation = self.grid, self.plan[index]
        true = true_gap(grid, operation.switch)
        if not operation.close:
            true = replace(true, current_a=rounded(grid.switching_current_a(operation.switch, close=False)))
        elements = grid.network.elements
        banks = dict.fromkeys([*self.controls.capacitors, *self._remote.banks()])
        record = replace(
            self.records[index],
            true=true,
            der=der_outputs(grid),
            vvc=volt_var_outputs(grid),
            taps={elements[each.place].name: round(each.tap, 9) for each in self.controls.tap_changers},
            capacitor_steps={bank.name: bank.position for bank in banks},
        )
        if operation.close and grid.is_open(operation.switch):
            open_ka, closed_ka = fault_levels_ka(grid, operation.switch)
            record = replace(record, fault_open_ka=open_ka, fault_closed_ka=closed_ka)
        with suppress(NoSolutionError):
            record = self._with_uncontrolled(record, operation)
        return record

    def _with_uncontrolled(self, record: OperationResult, operation: Operation) -> OperationResult:
        """With the DER at zero, and the taps and banks that are held put back as they were found."""
        grid, switch = self.grid.copy(), operation.switch
        for index, position in self._remote.found_positions().items():
            device = self.controls.devices[index]
            grid.flow.replace(device.place, device.element_at(position))
        grid.der_kva[:] = 0
        grid.settle()
        if not operation.close:
            return replace(record, uncontrolled_current_a=rounded(grid.switching_current_a(switch, close=False)))
        closing = Closing.of(grid, grid.just_closed(switch), switch)
        return replace(
            record,
            uncontrolled_current_a=closing.current_a,
            uncontrolled_ground_a=closing.ground_a,
            uncontrolled_surge_a=closing.surge_a,
        )


def _because(record: OperationResult, reason: Reason) -> OperationResult:
    """An operation that was unsafe keeps that as its code."""
    code = record.reason_code if record.safe is False else reason.code
    return replace(record, reason=reason.text, reason_code=code)
