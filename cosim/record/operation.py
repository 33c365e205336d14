"""An operation's record, as `summary.json` has it. docs/run-files.md says what each field means."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

from cosim.record.plain import OPTIONAL, Result
from cosim_agents.gap import Gap
from cosim_agents.reasons import ReasonCode

Action = Literal["close", "open"]
Outcome = Literal["closed", "opened", "timed_out", "refused", "failed", "backed_out", "skipped"]
DONE = ("closed", "opened")


@dataclass(frozen=True)
class Output:
    """What one phase of a DER or a volt-var unit gives to the grid."""

    bus: str
    phase: str
    kvar: float
    kw: float = 0.0
    element: str | None = field(default=None, metadata=OPTIONAL)  # then kW and kvar are its change from unbidden


@dataclass(frozen=True)
class BackOut:
    """The reopening of a tie."""

    t_s: float
    safe: bool
    current_a: list[float]


@dataclass(frozen=True)
class OperationResult(Result):
    """How one operation of a run went. Each field is explained in docs/run-files.md#summaryjson."""

    action: Action
    switch: str
    phases: list[str]
    outcome: Outcome
    reason: str | None = None
    started_s: float | None = None
    t_s: float | None = None
    safe: bool | None = None
    safe_at_command: bool | None = None
    cause: str | None = None
    start: Gap = field(default_factory=Gap)
    true: Gap = field(default_factory=Gap)
    measured: Gap = field(default_factory=Gap)
    der: list[Output] = field(default_factory=list)
    vvc: list[Output] = field(default_factory=list)
    current_a: list[float] | None = None
    uncontrolled_current_a: list[float] | None = None
    reason_code: ReasonCode | None = None
    in_window: bool | None = None
    ground_a: float | None = None
    surge_a: list[float] | None = None
    uncontrolled_ground_a: float | None = None
    uncontrolled_surge_a: list[float] | None = None
    fault_open_ka: list[float] | None = None
    fault_closed_ka: list[float] | None = None
    taps: dict[str, float] | None = field(default=None, metadata=OPTIONAL)
    capacitor_steps: dict[str, int] | None = field(default=None, metadata=OPTIONAL)
    back_out: BackOut | None = field(default=None, metadata=OPTIONAL)

    @classmethod
    def aborted(cls, action: Action, switch: str, phases: Sequence[str]) -> Self:
        """What stands for an operation until it ends."""
        return cls(action, switch, list(phases), "failed", "The run was aborted.", reason_code="aborted")

    @property
    def done(self) -> bool:
        """The switch moved, and was not moved back."""
        return self.outcome in DONE


def worst(values: Sequence[float] | None) -> float | None:
    """The largest size on any phase."""
    return max(map(abs, values)) if values else None
