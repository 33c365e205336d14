"""The switch agent: armed for one operation at a time, it moves the breaker when the relay permits."""

from collections.abc import Iterable

from cosim_agents.clock import Clock, seconds, ticks
from cosim_agents.messages import Arm, BreakerMoved, MoveBreaker, Note, Outcome, PmuFrame, Result
from cosim_agents.operation import Operation
from cosim_agents.port import Port, Process
from cosim_agents.switch.relay import Relay
from cosim_agents.switch.settings import RelaySettings
from cosim_agents.switch.window import Window
from cosim_plant.sensors.channels import Channels, SensorSpec

_BREAKER_GRACE_S = 0.5


class SwitchAgent:
    """`permit_s` is how long the controller's word lasts: after that the DER start to let go."""

    def __init__(
        self, settings: RelaySettings, sensors: SensorSpec, channels: Channels, clock: Clock, permit_s: float
    ) -> None:
        self.settings, self.sensors, self.channels, self.clock, self.permit_s = (
            settings,
            sensors,
            channels,
            clock,
            permit_s,
        )
        self.switches = {switch.name: switch for switch in channels.switches}

    def run(self, port: Port) -> Process[None]:
        """Answer every `Arm` with its outcome, since an earlier answer may have been lost."""
        outcome: Outcome | None = None
        while True:
            arm: Arm = yield port.receive(Arm)
            if outcome is None or arm.attempt > outcome.attempt:
                window = Window.of(arm.close, self.settings, self.sensors, self.clock.rate_hz)
                operation = Operation(self.switches[arm.switch], arm.close)
                relay = Relay(operation, self.settings, window, self.channels, self.clock.rate_hz)
                _note(
                    port,
                    "armed",
                    arm,
                    deadline_s=seconds(arm.deadline),
                    average_frames=window.frames,
                    usable=window.usable,
                )
                port.want_frames(True)
                result, reason = yield from self.operate(port, arm, relay)
                port.want_frames(False)
                outcome = Outcome(arm.attempt, arm.operation, arm.back_out, result, reason, relay.measured())
                if reason:
                    _note(port, result, arm, reason=reason)
            if arm.attempt == outcome.attempt:
                port.send(outcome)

    def operate(self, port: Port, arm: Arm, relay: Relay) -> Process[tuple[Result, str | None]]:
        """Move once the measurements have agreed for a whole dwell."""
        if reason := relay.window.too_coarse():
            return "refused", reason
        heard = port.now
        while not arm.refusal:
            permitted = arm.permit and port.now - heard <= ticks(self.permit_s)
            if permitted and port.now <= arm.deadline and relay.permits(port.now):
                return (yield from self.move(port, arm, relay))
            if relay.dead_bus and not self.settings.allow_dead:
                return "refused", f"Bus {relay.dead_bus} is dead, and relay.allow_dead is false."
            if port.now >= min(arm.deadline, self.clock.last_tick):
                return "timed_out", self.explain(port, arm, relay, permitted)
            relay.observe((yield port.receive(PmuFrame)))
            if (newer := _newest(arm, port.collect(Arm))) is not arm:
                arm, heard = newer, port.now
        return "refused", arm.refusal

    def move(self, port: Port, arm: Arm, relay: Relay) -> Process[tuple[Result, str | None]]:
        port.want_frames(False)
        _note(port, "commanded", arm, measured=relay.measured())
        port.send(MoveBreaker(arm.operation, arm.back_out, arm.switch, arm.close, relay.measured()))
        patience_s = self.settings.breaker_s + _BREAKER_GRACE_S
        if (yield port.receive(BreakerMoved, until=port.now + ticks(patience_s))):
            return "closed" if arm.close else "opened", None
        return "failed", f"The breaker of {arm.switch} is stuck: it had not moved {patience_s:g} s after the command."

    def explain(self, port: Port, arm: Arm, relay: Relay, permitted: bool) -> str:
        when = "At the time-out" if port.now >= arm.deadline else "When the run ended"
        obstacle = relay.obstacle()
        if not obstacle and not permitted:
            return f"{when} the relay had no recent permit from the controller; the link may be down or too slow."
        dwell_s = self.settings.dwell_s
        obstacle = obstacle or f"the measurements were inside the window, but not for the {dwell_s:g} s dwell"
        return f"{when} {obstacle}. {arm.advice or ''}".strip()


def _newest(arm: Arm, others: Iterable[Arm]) -> Arm:
    return max([arm, *(other for other in others if other.attempt == arm.attempt)], key=lambda each: each.tick)


def _note(port: Port, event: str, arm: Arm, **data: object) -> None:
    port.send(Note("switch", event, {"switch": arm.switch, "action": "close" if arm.close else "open", **data}))
