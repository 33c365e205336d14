"""What the agents write to the event log. A class's tag is the event's name there."""

from typing import Any, ClassVar, Literal

from msgspec import Struct

from cosim_agents.gap import Gap
from cosim_agents.reasons import ReasonCode


class Event(Struct, frozen=True, tag_field="event"):
    source: ClassVar[str]


class _ControllerEvent(Event, frozen=True):
    source: ClassVar[str] = "controller"


class Permitted(_ControllerEvent, frozen=True, tag="permitted"):
    switch: str
    released_current_a: list[float] | None
    leans_on_open: bool


class Dispatched(_ControllerEvent, frozen=True, tag="dispatch"):
    kw: list[float]
    kvar: list[float]


class SolveFailed(_ControllerEvent, frozen=True, tag="solve_failed"):
    reason: str


class BackingOut(_ControllerEvent, frozen=True, tag="backing_out"):
    switch: str


class Releasing(_ControllerEvent, frozen=True, tag="releasing"):
    until_s: float


class ControllerWarning(_ControllerEvent, frozen=True, tag="warning"):
    message: str


class LawEvent(_ControllerEvent, frozen=True, tag="law"):
    """What a control law logs, under a name and with data of its own."""

    name: str
    data: dict[str, Any]


class _SwitchEvent(Event, frozen=True):
    source: ClassVar[str] = "switch"

    switch: str
    action: Literal["close", "open"]


class Armed(_SwitchEvent, frozen=True, tag="armed"):
    deadline_s: float
    average_frames: int
    usable: list[float]


class Commanded(_SwitchEvent, frozen=True, tag="commanded"):
    measured: Gap


class NotDone(_SwitchEvent, frozen=True):
    reason: str
    reason_code: ReasonCode | None = None


class TimedOut(NotDone, frozen=True, tag="timed_out"):
    pass


class Refused(NotDone, frozen=True, tag="refused"):
    pass


class Failed(NotDone, frozen=True, tag="failed"):
    pass


class ControllerSilent(Event, frozen=True, tag="controller_silent"):
    source: ClassVar[str] = "der"

    bus: str
    hold_s: float


AgentEvent = (
    Permitted
    | Dispatched
    | SolveFailed
    | BackingOut
    | Releasing
    | ControllerWarning
    | LawEvent
    | Armed
    | Commanded
    | TimedOut
    | Refused
    | Failed
    | ControllerSilent
)
