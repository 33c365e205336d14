"""What the plant writes to the event log. The agents' events are in `cosim_agents.events`."""

from dataclasses import dataclass
from typing import ClassVar

from cosim.record.operation import Action, OperationResult
from cosim.record.steps import Step
from cosim.record.violation import Violation
from cosim_agents.events import Event
from cosim_agents.gap import Gap


@dataclass(frozen=True)
class VoltageRange:
    """Over every live phase, in per unit."""

    min: float | None = None
    max: float | None = None


class PlantEvent(Event, frozen=True):
    source: ClassVar[str] = "plant"


class RunStarted(PlantEvent, frozen=True, tag="run_started"):
    seed: int
    steps: int
    nodes: int


class RunEnded(PlantEvent, frozen=True, tag="run_ended"):
    voltage_pu: VoltageRange
    loading_pct: float | None = None  # the worst of the run, if anything has a rating
    pickup_pct: float | None = None  # or a pick-up


class Aborted(PlantEvent, frozen=True, tag="aborted"):
    """Its reason can hold paths, so only the summary has that."""


class PlantWarning(PlantEvent, frozen=True, tag="warning"):
    message: str


class Planned(Event, frozen=True, tag="planned"):
    source: ClassVar[str] = "controller"

    order: list[str]
    search: str
    peak_rating_share: float | None


class OperationStarted(Event, frozen=True, tag="operation_started"):
    source: ClassVar[str] = "controller"

    action: Action
    switch: str
    start: Gap


class OperationEnded(PlantEvent, frozen=True, tag="operation_ended"):
    index: int
    record: OperationResult


class Closed(PlantEvent, frozen=True, tag="closed"):
    switch: str
    safe: bool  # inside the relay's window


class Opened(Closed, frozen=True, tag="opened"):
    pass


class TapChanged(PlantEvent, frozen=True, tag="tap_change"):
    control: str
    element: str
    step: int
    tap: float
    error_v: float | None


class CapacitorSwitched(PlantEvent, frozen=True, tag="capacitor_switched"):
    control: str
    element: str
    step: int
    steps_on: int


class Collapsed(PlantEvent, frozen=True, tag="collapsed"):
    """An island has gone dead."""

    units: list[str]
    demand_kva: float
    rating_kva: float


class Tripped(PlantEvent, frozen=True, tag="tripped"):
    element: str  # the protective device
    switched: str
    unit: str  # "phase" or "ground"
    instantaneous: bool
    current_a: float
    pickup_a: float
    shot: int


class Reclosed(PlantEvent, frozen=True, tag="reclosed"):
    element: str
    switched: str


class LockedOut(Reclosed, frozen=True, tag="locked_out"):
    pass


class Violated(PlantEvent, frozen=True, tag="violation"):
    """Logged as the run ends, since only then is it known what caused it."""

    violation: Violation


class StepTaken(PlantEvent, frozen=True, tag="step"):
    step: Step


class FaultBegan(PlantEvent, frozen=True, tag="fault_began"):
    kind: str
    target: str
    pct: float = 0.0
    deg: float = 0.0


class FaultEnded(FaultBegan, frozen=True, tag="fault_ended"):
    pass
