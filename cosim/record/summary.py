"""`summary.json` is a digest of the event log, so a run that breaks down still has one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import msgspec

from cosim.provenance import Provenance
from cosim.record import wording
from cosim.record.events import OperationEnded, PlantWarning, RunEnded, StepTaken, Violated, VoltageRange
from cosim.record.folder import read_events
from cosim.record.operation import OperationResult
from cosim.record.plain import OPTIONAL, Result
from cosim.record.steps import Step
from cosim.record.upgrade import read_record
from cosim.record.violation import Violation
from cosim.text import printable
from cosim_agents.events import ControllerWarning, Event, LawEvent

FORMAT = 1
UNFINISHED = "the run had not finished when this was written"
_MAX_WARNINGS = 200


@dataclass(frozen=True)
class Timing:
    """Wall time, which no result depends on."""

    steps: int = 0
    loop_s: float | None = None
    max_lag_s: float | None = field(default=None, metadata=OPTIONAL)  # in real time
    late_steps: int | None = field(default=None, metadata=OPTIONAL)
    rejected_messages: int | None = field(default=None, metadata=OPTIONAL)  # over ZeroMQ
    wall_s: float | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True, repr=False)
class Summary(Result):
    """How a run went, as its `summary.json` has it. Each field is explained in docs/run-files.md#summaryjson."""

    format: int
    scenario: str
    seed: int
    ok: bool
    aborted: bool
    error: str | None
    operations: list[OperationResult]
    warnings: list[str]
    voltage_pu: VoltageRange
    timing: Timing
    controller: str | None = None  # the user's own law, if there was one
    violations: list[Violation] | None = None  # None in a folder whose release judged the relay's window alone
    steps: list[Step] = field(default_factory=list)
    loading_pct: float | None = None  # the worst of any element at any step
    pickup_pct: float | None = None
    provenance: Provenance | None = field(default=None, metadata=OPTIONAL)

    def __repr__(self) -> str:
        heading = f"{self.scenario}, seed {self.seed}: {'ok' if self.ok else 'not ok'}"
        lines = [heading, self.headline, *wording.harm(self.violations), *map(wording.verdict, self.operations)]
        return printable("\n".join(lines))

    @property
    def headline(self) -> str:
        """The verdict on the whole run, in a sentence or two."""
        return wording.headline(self.operations, self.violations, self.aborted)


def read_summary(saved: Mapping[str, Any]) -> Summary:
    """From any release's JSON."""
    summary = msgspec.convert({**saved, "operations": []}, Summary)
    return replace(summary, operations=[read_record(record) for record in saved["operations"]])


class Digest:
    """A `Log` that keeps only what the summary needs. `unended` has what stands for each operation until it ends."""

    def __init__(self, unended: Sequence[OperationResult]) -> None:
        self._unended = unended
        self._ended: dict[int, OperationResult] = {}
        self._warnings: list[str] = []
        self._end = RunEnded(VoltageRange())
        self._violations: list[Violation] = []
        self._steps: list[Step] = []

    def event(self, tick: int, event: Event) -> None:
        match event:
            case PlantWarning(message) | ControllerWarning(message) | LawEvent("warning", {"message": message}):
                if len(self._warnings) < _MAX_WARNINGS:
                    self._warnings.append(str(message))
            case OperationEnded(index, record):
                self._ended[index] = record
            case Violated(violation):
                self._violations.append(violation)
            case StepTaken(step):
                self._steps.append(step)
            case RunEnded():
                self._end = event

    def sample(self, *_: object) -> None:
        pass

    def read(self, folder: Path) -> float:
        """Take in a folder's events. Returns the time of the last."""
        t_s = 0.0
        for line in read_events(folder):
            t_s = line["t_s"]
            match line:
                case {"event": "warning", "message": message}:
                    self.event(0, PlantWarning(message))
                case {"source": "plant", "event": "operation_ended"}:
                    self.event(0, OperationEnded(line["index"], read_record(line["record"])))
                case {"source": "plant", "event": "run_ended" | "violation" | "step"}:
                    self.event(0, msgspec.convert(line, RunEnded | Violated | StepTaken))
        return t_s

    def summary(
        self, scenario: str, seed: int, timing: Timing, error: str | None = None, controller: str | None = None
    ) -> Summary:
        records: list[OperationResult] = []
        for index, unended in enumerate(self._unended):
            if not all(record.done for record in records):
                unended = replace(unended, outcome="skipped")
            records.append(self._ended.get(index, unended))
        return Summary(
            format=FORMAT,
            scenario=scenario,
            seed=seed,
            ok=error is None and all(record.done and record.safe for record in records),
            aborted=error is not None,
            error=error,
            operations=records,
            warnings=self._warnings,
            voltage_pu=self._end.voltage_pu,
            loading_pct=self._end.loading_pct,
            pickup_pct=self._end.pickup_pct,
            timing=timing,
            controller=controller,
            violations=self._violations,
            steps=sorted(self._steps, key=lambda step: step.t_s),
        )
