"""`summary.json` is a digest of the event log, so a run that breaks down still has one."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from cosim.record.folder import read_events
from cosim.record.operation import DONE, Record

FORMAT = 1
UNFINISHED = "the run had not finished when this was written"
_MAX_WARNINGS = 200


class Digest:
    """A `Log` that keeps only what the summary needs. `blanks` has an empty record for each operation."""

    def __init__(self, blanks: Sequence[Record]) -> None:
        self.records = deepcopy(list(blanks))
        self.warnings: list[str] = []
        self.voltage_pu: Mapping[str, float | None] = {"min": None, "max": None}

    def event(self, tick: int, source: str, event: str, data: Mapping[str, Any]) -> None:
        if event == "warning" and "message" in data and len(self.warnings) < _MAX_WARNINGS:
            self.warnings.append(str(data["message"]))
        elif (source, event) == ("plant", "operation_ended"):
            self.records[data["index"]] = deepcopy(data["record"])
        elif (source, event) == ("plant", "run_ended"):
            self.voltage_pu = data["voltage_pu"]

    def sample(self, *_: object) -> None:
        pass

    def read(self, folder: Path) -> float:
        """Take in a folder's events. Returns the time of the last."""
        t_s = 0.0
        for event in read_events(folder):
            self.event(0, event["source"], event["event"], event)
            t_s = event["t_s"]
        return t_s

    def summary(self, scenario: str, seed: int, timing: Mapping[str, Any], error: str | None = None) -> dict[str, Any]:
        records, blocked = deepcopy(self.records), False
        for record in records:
            if record["outcome"] is None:
                record |= {"outcome": "skipped" if blocked else "failed", "reason": "The run was aborted."}
            blocked |= record["outcome"] not in DONE
        return {
            "format": FORMAT,
            "scenario": scenario,
            "seed": seed,
            "ok": error is None and all(record["outcome"] in DONE and record["safe"] for record in records),
            "aborted": error is not None,
            "error": error,
            "operations": records,
            "warnings": self.warnings,
            "voltage_pu": dict(self.voltage_pu),
            "timing": dict(timing),
        }
