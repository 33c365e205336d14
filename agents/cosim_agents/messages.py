"""Everything that agents and the plant say to each other. A message is never changed once sent."""

from typing import Literal

from msgspec import Struct

from cosim_agents.events import AgentEvent
from cosim_agents.gap import Gap
from cosim_agents.loop import Loop
from cosim_agents.reasons import Reason
from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.network.trips import OpenPole

Result = Literal["closed", "opened", "timed_out", "refused", "failed"]


class _Message(Struct, frozen=True, tag=True, array_like=True, gc=False):
    pass


class ControlStates(Struct, frozen=True, array_like=True, gc=False):
    """What the field's controls report. Regulators and banks are in the order of `stepped_devices`."""

    positions: tuple[int, ...]
    manual: tuple[int, ...]  # which of them are on manual
    tripped: tuple[OpenPole, ...] = ()  # by relays and reclosers


class PmuFrame(_Message, frozen=True):
    """One step's measurements, laid out by `Channels`, with the output that the DER reported for that step."""

    tick: int
    phasors: Complexes
    age_steps: Ints | None  # None when every channel is fresh
    der_kva: Complexes  # for a forming unit, the dispatch that it droops about
    # Only where there are forming units:
    hz: Floats | None = None  # each PMU's frequency, then each one's rate of change; zero where it is dead or silent
    output_kva: Complexes | None = None  # `der_kva`, with what each forming unit gives in place of its dispatch
    controls: ControlStates | None = None  # only where there are regulators or banks, or something has tripped


class Dispatch(_Message, frozen=True):
    """Controller to one DER: a setpoint for each of its phases."""

    tick: int
    der: int
    kva: Complexes


class ControlOrder(_Message, frozen=True):
    """Controller to one regulator or capacitor bank, every period: go on manual, and step to this position."""

    tick: int
    device: int
    position: int | None  # None: go back to automatic


class Arm(_Message, frozen=True):
    """Controller to switch, every period until an `Outcome` comes back."""

    tick: int
    attempt: int  # counts up through the run
    operation: int
    switch: str
    close: bool
    deadline: int
    permit: bool = False  # the state that would follow has been checked
    refusal: Reason | None = None
    advice: Reason | None = None  # to go with a time-out
    back_out: bool = False  # this undoes `operation`
    loop: Loop | None = None  # for a relay that limits the closing current
    withheld: Reason | None = None  # why there is no permit yet, if the controller knows

    @property
    def action(self) -> Literal["close", "open"]:
        return "close" if self.close else "open"


class Started(_Message, frozen=True):
    """Controller to the record: an operation has begun."""

    operation: int


class Outcome(_Message, frozen=True):
    """Switch to controller and to the record."""

    attempt: int
    operation: int
    back_out: bool
    result: Result
    reason: Reason | None
    measured: Gap

    @property
    def done(self) -> bool:
        return self.result in ("closed", "opened")


class MoveBreaker(_Message, frozen=True):
    """Switch to plant. It cannot be recalled."""

    operation: int
    back_out: bool
    switch: str
    close: bool
    measured: Gap


class BreakerMoved(_Message, frozen=True):
    """Plant to switch: the auxiliary contact."""

    switch: str


class DerOutput(_Message, frozen=True):
    kva: Complexes


class VoltVarOutput(_Message, frozen=True):
    kvar: Floats


class Note(_Message, frozen=True):
    """A line for the event log."""

    event: AgentEvent


Message = (
    PmuFrame
    | Dispatch
    | ControlOrder
    | Arm
    | Started
    | Outcome
    | MoveBreaker
    | BreakerMoved
    | DerOutput
    | VoltVarOutput
    | Note
)
