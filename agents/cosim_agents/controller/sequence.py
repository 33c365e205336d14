"""The controller agent: takes the plan's operations in turn, and has a control law steer the DER for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

from cosim_agents import events
from cosim_agents.clock import NEVER, seconds, ticks
from cosim_agents.controller.checks.cautions import cautions
from cosim_agents.controller.checks.states import StateChecks
from cosim_agents.controller.checks.switching_check import Outlook
from cosim_agents.controller.energy import EnergyBudget
from cosim_agents.controller.estimator import Estimator
from cosim_agents.controller.law import Controller, Observation
from cosim_agents.controller.picture.picture import Picture
from cosim_agents.controller.pilot import Clearance, Crew, Pilot
from cosim_agents.controller.setup import ControllerSetup
from cosim_agents.controller.steering import DerSteering
from cosim_agents.controller.tap_orders import TapOrders
from cosim_agents.loop import Loop
from cosim_agents.messages import Arm, Note, Outcome, PmuFrame, Started
from cosim_agents.operation import Operation
from cosim_agents.port import Port, Process


@dataclass(frozen=True)
class Attempt:
    """One try at moving one switch."""

    number: int
    index: int  # in the plan
    operation: Operation
    deadline: int
    back_out: bool


@dataclass(frozen=True)
class PendingOpens:
    """An operation that is acceptable only until the opens after it are done, and the switch states that they make."""

    index: int
    closed: Mapping[str, bool]


class Sequencer:
    def __init__(self, setup: ControllerSetup, law: Controller, is_users_law: bool = False) -> None:
        self.setup = setup
        self.law = law
        self.is_users_law = is_users_law
        self.period = ticks(setup.settings.period_s)
        self.picture = Picture(setup)
        self.states = StateChecks(self.picture.model)
        self.attempts = 0
        self.last_switching = -1
        self.pending_opens: PendingOpens | None = None

    def run(self, port: Port) -> Process[None]:
        """Carry out the plan until an operation is not done, undo a close that needed it, and let go of everything."""
        self.port = port
        self.steering = DerSteering(self.law, self.setup, port, self.is_users_law)
        self.taps = TapOrders(self.setup.feeder.remote_devices, port)
        self.crew = Crew(
            self.setup, port, self.picture, self.states, self.steering, self.taps, EnergyBudget(self.setup)
        )
        for index, operation in enumerate(self.setup.plan):
            yield from self.hold_until(ticks(operation.at_s))
            port.send(Started(index))
            later = self.operations_after(index)
            outcome = yield from self.carry_out(self.new_attempt(index, operation), later)
            if not outcome.done:
                break
            if operation.switch.name in self.picture.reconnected and later and not self.pending_opens:
                yield from self.steering.hand_back(ticks(later[0].at_s))
        if self.pending_opens:
            yield from self.back_out(self.pending_opens.index)
        port.want_frames(False)
        yield from self.steering.release()
        yield from self.taps.restore()

    def carry_out(self, attempt: Attempt, later: Sequence[Operation]) -> Process[Outcome]:
        """Steer until the switch reports, and permit it only while all that would follow is harmless."""
        operation = attempt.operation
        window = self.setup.windows.to(operation.close)
        estimator = Estimator(operation, self.setup.channels, window, self.last_switching, self.period)
        pilot = Pilot(self.crew, operation, later, attempt.back_out)
        while True:
            period_end = self.port.now + self.period
            seen = estimator.update(self.port.collect(PmuFrame), self.port.now)
            self.picture.keep_time(seconds(self.port.now))
            if seen:
                tripped = self.picture.model.tripped
                self.picture.update(seen, operation)
                if self.picture.model.tripped != tripped:  # all that was worked out was for another network
                    pilot = Pilot(self.crew, operation, later, attempt.back_out)
            clearance = self.review(pilot, operation, seen)
            self.arm_switch(attempt, clearance, pilot.loop)
            if not clearance.refusal and not window.too_coarse():
                yield from pilot.steer(seen)
            self.send_orders()
            if outcome := (yield from self.wait_for_outcome(attempt, period_end)):
                if outcome.done:
                    self.note_switching(attempt, pilot.outlook)
                return outcome

    def back_out(self, index: int) -> Process[None]:
        """Reopen a tie, as carefully as any other switch. If that fails, the DER hold to the end."""
        operation = self.setup.plan[index]
        self.port.send(Note(events.BackingOut(operation.switch.name)))
        if operation.close:
            reopening = replace(operation, close=False, max_current_a=None)
            outcome = yield from self.carry_out(self.new_attempt(index, reopening, back_out=True), ())
            if outcome.done:
                return
        self.steering.warn(f"{operation.switch.name} could not be reopened, so the DER hold to prevent an overload")
        yield from self.hold_until(NEVER)

    def hold_until(self, tick: int) -> Process[None]:
        """Keep the DER where they are, and listen through the last period, so as to start with a measurement."""
        port = self.port
        listen_from = tick - self.period
        while port.now < tick:
            port.want_frames(port.now >= listen_from)
            wake = listen_from if port.now < listen_from else tick
            if self.steering.setpoint_kva is not None or self.taps.positions is not None:
                wake = min(wake, port.now + self.period)
            yield port.wait_until(wake)
            self.send_orders()
        port.want_frames(True)

    def send_orders(self) -> None:
        self.steering.send_setpoints()
        self.taps.send()

    def new_attempt(self, index: int, operation: Operation, back_out: bool = False) -> Attempt:
        self.attempts += 1
        return Attempt(self.attempts, index, operation, self.port.now + ticks(operation.timeout_s), back_out)

    def operations_after(self, index: int) -> list[Operation]:
        """Those that are due before the run ends."""
        return list(takewhile(lambda each: ticks(each.at_s) < self.setup.last_tick, self.setup.plan[index + 1 :]))

    def review(self, pilot: Pilot, operation: Operation, seen: Observation | None) -> Clearance:
        """Bring the clearance up to date, and log a new permit."""
        before = pilot.clearance
        clearance = pilot.review(seen)
        if clearance.permit and clearance != before:
            rest = self.states.rest(self.picture.now.after(operation)) if pilot.outlook else None
            # An open line's charging current is not the switch's.
            released_a = (rest.switch_a(operation.switch) * operation.close).round(2).tolist() if rest else None
            self.port.send(Note(events.Permitted(operation.switch.name, released_a, clearance.needs_open)))
            for message in (
                cautions(self.states, operation, pilot.outlook, self.setup.settings) if pilot.outlook else ()
            ):
                self.steering.warn(message)
        return clearance

    def arm_switch(self, attempt: Attempt, clearance: Clearance, loop: Loop | None) -> None:
        arm = Arm(
            tick=self.port.now,
            attempt=attempt.number,
            operation=attempt.index,
            switch=attempt.operation.switch.name,
            close=attempt.operation.close,
            deadline=attempt.deadline,
            permit=clearance.permit,
            refusal=clearance.refusal,
            advice=self.steering.advice,
            back_out=attempt.back_out,
            loop=loop,
            withheld=clearance.withheld,
        )
        self.port.send(arm)

    def wait_for_outcome(self, attempt: Attempt, until: int) -> Process[Outcome | None]:
        while True:
            outcome: Outcome | None = yield self.port.receive(Outcome, until=until)
            if outcome is None or outcome.attempt == attempt.number:
                return outcome

    def note_switching(self, attempt: Attempt, outlook: Outlook | None) -> None:
        self.picture.switched(attempt.operation)
        self.last_switching = self.port.now
        if self.pending_opens and self.pending_opens.closed == self.picture.now.closed:
            self.pending_opens = None
        if outlook and outlook.opens_needed and not self.pending_opens:
            self.pending_opens = PendingOpens(attempt.index, outlook.end.closed)
