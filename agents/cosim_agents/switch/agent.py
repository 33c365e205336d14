"""The switch agent: armed for one operation at a time, it moves the breaker when the relay permits."""

from collections.abc import Iterable

from cosim_agents import events
from cosim_agents.clock import Clock, seconds, ticks
from cosim_agents.messages import Arm, BreakerMoved, MoveBreaker, Note, Outcome, PmuFrame, Result
from cosim_agents.operation import Operation
from cosim_agents.port import Port, Process
from cosim_agents.reasons import Reason
from cosim_agents.switch.relay import Relay
from cosim_agents.switch.settings import RelaySettings
from cosim_agents.switch.slip_relay import SlipRelay
from cosim_agents.switch.window import Windows
from cosim_plant.sensors.channels import Channels

_BREAKER_GRACE_S = 0.5
_EVENTS: dict[Result, type[events.TimedOut | events.Refused | events.Failed]] = {
    "timed_out": events.TimedOut,
    "refused": events.Refused,
    "failed": events.Failed,
}
_NO_PERMIT = "the relay had no recent permit from the controller; the link may be down or too slow"


class SwitchAgent:
    """`permit_s` is how long the controller's word lasts: after that the DER start to let go."""

    def __init__(
        self, settings: RelaySettings, windows: Windows, channels: Channels, clock: Clock, permit_s: float
    ) -> None:
        self.settings = settings
        self.windows = windows
        self.channels = channels
        self.clock = clock
        self.permit_s = permit_s
        self.switches = {switch.name: switch for switch in channels.switches}

    def run(self, port: Port) -> Process[None]:
        """Answer every `Arm` with its outcome, since an earlier answer may have been lost."""
        outcome: Outcome | None = None
        while True:
            arm: Arm = yield port.receive(Arm)
            if outcome is None or arm.attempt > outcome.attempt:
                outcome = yield from self.attempt(port, arm)
            if arm.attempt == outcome.attempt:
                port.send(outcome)

    def attempt(self, port: Port, arm: Arm) -> Process[Outcome]:
        window = self.windows.to(arm.close)
        operation = Operation(self.switches[arm.switch], arm.close)
        relay = (SlipRelay if window.slip else Relay)(
            operation, self.settings, window, self.channels, self.clock.rate_hz
        )
        port.send(Note(events.Armed(arm.switch, arm.action, seconds(arm.deadline), window.frames, window.usable)))
        port.want_frames(True)
        result, reason = yield from self.operate(port, arm, relay)
        port.want_frames(False)
        if reason:
            port.send(Note(_EVENTS[result](arm.switch, arm.action, reason.text, reason.code)))
        return Outcome(arm.attempt, arm.operation, arm.back_out, result, reason, relay.measured())

    def operate(self, port: Port, arm: Arm, relay: Relay) -> Process[tuple[Result, Reason | None]]:
        """Move once the measurements have agreed for a whole dwell."""
        if reason := relay.window.too_coarse():
            return "refused", reason
        heard = port.now
        while not arm.refusal:
            link_is_up = port.now - heard <= ticks(self.permit_s)
            if arm.permit and link_is_up and port.now <= arm.deadline and relay.permits(port.now):
                return (yield from self.move(port, arm, relay))
            if relay.dead_bus and not self.settings.allow_dead:
                return "refused", Reason("dead_side", f"Bus {relay.dead_bus} is dead, and relay.allow_dead is false.")
            if port.now >= min(arm.deadline, self.clock.last_tick):
                return "timed_out", self.explain(port, arm, relay, link_is_up)
            relay.set_loop(arm.loop)
            relay.observe((yield port.receive(PmuFrame)))
            if reason := relay.too_coarse():
                return "refused", reason
            if (newer := _newest(arm, port.collect(Arm))) is not arm:
                arm = newer
                heard = port.now
        return "refused", arm.refusal

    def move(self, port: Port, arm: Arm, relay: Relay) -> Process[tuple[Result, Reason | None]]:
        port.want_frames(False)
        port.send(Note(events.Commanded(arm.switch, arm.action, relay.measured())))
        port.send(MoveBreaker(arm.operation, arm.back_out, arm.switch, arm.close, relay.measured()))
        patience_s = self.settings.breaker_s + _BREAKER_GRACE_S
        if (yield port.receive(BreakerMoved, until=port.now + ticks(patience_s))):
            return "closed" if arm.close else "opened", None
        text = f"The breaker of {arm.switch} is stuck: it had not moved {patience_s:g} s after the command."
        return "failed", Reason("breaker_stuck", text)

    def explain(self, port: Port, arm: Arm, relay: Relay, link_is_up: bool) -> Reason:
        """A time-out. Bad measurements come first, then a lost link, then what the control law advises."""
        when = "At the time-out" if port.now >= arm.deadline else "When the run ended"
        obstacle = relay.obstacle()
        if arm.withheld and link_is_up and (obstacle is None or obstacle.code not in ("no_measurement", "dead_side")):
            return Reason(arm.withheld.code, f"{when} the controller had given no permit. {arm.withheld.text}")
        if obstacle is None and not (arm.permit and link_is_up):
            return Reason("link_down", f"{when} {_NO_PERMIT}.")
        dwell = f"the measurements were inside the window, but not for the {self.settings.dwell_s:g} s dwell"
        obstacle = obstacle or Reason("not_steady", dwell)
        text = f"{when} {obstacle.text}. {arm.advice.text if arm.advice else ''}".strip()
        if obstacle.code in ("no_measurement", "dead_side"):
            return Reason(obstacle.code, text)
        if not link_is_up:
            return Reason("link_down", f"{text} Also, {_NO_PERMIT}.")
        return Reason(arm.advice.code if arm.advice else obstacle.code, text)


def _newest(arm: Arm, others: Iterable[Arm]) -> Arm:
    return max([arm, *(other for other in others if other.attempt == arm.attempt)], key=lambda each: each.tick)
