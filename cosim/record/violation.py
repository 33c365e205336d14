"""Harm that a run did or met, and what that means for the operation that caused it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cosim.record.operation import OperationResult
from cosim_agents.reasons import figure
from cosim_plant.limits.settings import Harm

# Causes before their effects: the first of an operation's violations gives its reason.
_ORDER: tuple[Harm, ...] = ("runaway", "trip", "overload", "voltage", "fault_duty", "outage")


@dataclass(frozen=True)
class Violation:
    """One kind of harm to one element, from the plant's true values. See docs/run-files.md#violations."""

    kind: Harm
    element: str
    operation: int | None  # the one that caused it; None if it would have happened with no switching and no dispatch
    start_s: float
    end_s: float
    peak: float
    limit: float
    unit: str

    @property
    def figures(self) -> tuple[str, str]:
        """The peak and the limit, with more digits if they would look alike."""
        peak, limit = figure(self.peak, self.unit), figure(self.limit, self.unit)
        if peak == limit and self.peak != self.limit:
            return f"{self.peak:,.5g} {self.unit}", f"{self.limit:,.5g} {self.unit}"
        return peak, limit

    def __str__(self) -> str:
        peak, limit = self.figures
        span = f"from {self.start_s:.1f} s to {self.end_s:.1f} s"
        match self.kind:
            case "overload":
                return f"{self.element} carried up to {peak} against its limit of {limit}, {span}"
            case "voltage":
                return f"the voltage at {self.element} went to {peak} against the limit of {limit}, {span}"
            case "trip":
                return f"{self.element} tripped at {self.start_s:.1f} s, on {peak} against its pick-up of {limit}"
            case "fault_duty":
                return f"the fault level at {self.element} was {peak} against the limit of {limit}, {span}"
            case "outage":
                return f"{self.element}, of {peak}, had no supply {span}"
        return f"{self.element} ran to its last tap, {peak}, inside the closed loop at {self.start_s:.1f} s"


def worst_first(violations: Sequence[Violation]) -> list[Violation]:
    """The plan's own before the rest, then by kind, then by how far past the limit."""

    def rank(violation: Violation) -> tuple[bool, int, float]:
        excess = abs(violation.peak - violation.limit) / (violation.limit or 1)
        return violation.operation is None, _ORDER.index(violation.kind), -excess

    return sorted(violations, key=rank)


def judged(record: OperationResult, index: int, violations: Sequence[Violation]) -> OperationResult:
    """The record of the plan's operation `index`, unsafe if it caused any of these."""
    caused = worst_first([violation for violation in violations if violation.operation == index])
    if not caused:
        return record
    others = f" There {'was 1 more violation' if len(caused) == 2 else f'were {len(caused) - 1} more violations'}."
    harm = f"It did harm: {caused[0]}.{others if len(caused) > 1 else ''}"
    return replace(record, safe=False, reason=f"{record.reason or ''} {harm}".strip(), reason_code=caused[0].kind)
