"""Whether a well-typed reply from an agent's process also makes sense for this run."""

import json
from dataclasses import dataclass
from math import inf

from cosim.engine.host import Reply, Turn
from cosim.record.plain import plain
from cosim_agents import messages as m
from cosim_agents.loop import Loop
from cosim_plant.arrays import Complexes

MAY_SEND: dict[str, tuple[type, ...]] = {
    "controller": (m.Dispatch, m.ControlOrder, m.Arm, m.Started, m.Note),
    "devices": (m.DerOutput, m.VoltVarOutput, m.Note),
    "switch": (m.MoveBreaker, m.Outcome, m.Note),
}


@dataclass(frozen=True)
class MessageCheck:
    der_phases: tuple[int, ...]  # of each DER
    volt_var_phases: int
    switches: tuple[str, ...]  # of each operation
    remote_devices: tuple[int, ...] = ()

    def is_sound(self, role: str, reply: Reply, turn: Turn) -> bool:
        if reply.next_tick <= turn.tick:
            return False
        return all(isinstance(message, MAY_SEND[role]) and self._fits(message) for message in reply.outbox)

    def _fits(self, message: m.Message) -> bool:
        match message:
            case m.VoltVarOutput(kvar):
                return len(kvar) == self.volt_var_phases and kvar.dtype == float
            case m.DerOutput(kva):
                return len(kva) == sum(self.der_phases) and kva.dtype == complex
            case m.Dispatch(_, der, kva):
                return 0 <= der < len(self.der_phases) and len(kva) == self.der_phases[der]
            case m.ControlOrder(_, device):
                return device in self.remote_devices
            case m.Note(event):
                return _is_json(event)
            case m.Arm(loop=Loop(impedance_ohm, unseen_a)) if not _is_a_loop(impedance_ohm, unseen_a):
                return False
            case m.Arm() | m.MoveBreaker() | m.Started() | m.Outcome():
                if not 0 <= message.operation < len(self.switches):
                    return False
                name = self.switches[message.operation]
                return getattr(message, "switch", name) == name and _is_json(getattr(message, "measured", None))
        return False


def _is_a_loop(impedance_ohm: Complexes, unseen_a: float) -> bool:
    return len(impedance_ohm) in (1, 4, 9) and 0 <= unseen_a < inf


def _is_json(value: object) -> bool:
    try:
        return bool(json.dumps(plain(value), allow_nan=False))
    except (ValueError, TypeError):
        return False
