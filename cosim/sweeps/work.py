"""What a sweep asks of a worker: one seed at one combination of settings."""

from dataclasses import dataclass
from typing import NamedTuple

from cosim.engine.host import failure
from cosim.engine.transport.in_process import run_unlogged
from cosim.engine.user_law import LawFactory
from cosim.errors import InputError, RunError
from cosim.scenario.ordering import in_best_order
from cosim.scenario.study import Study
from cosim.sweeps.columns import Row, crashed_row, rows_of
from cosim.sweeps.worker import Pulse


class Job(NamedTuple):
    combination: int
    seed: int


@dataclass(frozen=True)
class Runs:
    """All that a worker needs, sent to it once: it opens no file."""

    studies: list[Study]
    law: LawFactory | None

    def do(self, job: Job, pulse: Pulse) -> list[Row]:
        try:
            study = self._planned(job.combination).with_seed(job.seed)
            pulse()
            summary = run_unlogged(study, self.law, lambda _: pulse())
        except Exception as error:
            return self.crashed(job, str(error) if isinstance(error, RunError | InputError) else failure("run", error))
        return rows_of(summary)

    def _planned(self, combination: int) -> Study:
        """The best order does not depend on the seed, so each worker looks for it once."""
        self.studies[combination] = in_best_order(self.studies[combination])
        return self.studies[combination]

    def crashed(self, job: Job, error: str) -> list[Row]:
        return [
            crashed_row(index, record, error[-4000:])
            for index, record in enumerate(self.studies[job.combination].unended_records())
        ]
