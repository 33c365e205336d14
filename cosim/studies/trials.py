"""Trial runs of a scenario that is not written yet."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cosim.engine.transport.in_process import run_unlogged
from cosim.errors import RunError, problems_in
from cosim.record.operation import OperationResult
from cosim.record.steps import Step
from cosim.scenario.keys import describe
from cosim.scenario.names import put_own_names
from cosim.scenario.resolve import resolve
from cosim.scenario.schema import Scenario
from cosim.scenario.study import Study
from cosim_plant.network.model import Network


def study_of(name: str, network: Network, tables: dict[str, Any]) -> Study:
    """`name` is what an error calls it."""
    raw = {"feeder": network.name, **tables}
    problems = list(put_own_names(raw, network))
    try:
        scenario = Scenario.model_validate(raw)
    except ValidationError as error:
        raise problems_in(name, [*problems, *describe(error)]) from None
    return resolve(Path(name), scenario, network, problems)


def try_out(study: Study) -> tuple[list[OperationResult], list[Step]]:
    """A run that breaks down is a trial that failed."""
    try:
        summary = run_unlogged(study)
    except RunError as error:
        return [replace(record, reason=str(error)) for record in study.unended_records()], []
    return summary.operations, summary.steps


def quoted(text: str) -> str:
    """As a TOML string."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
