"""The transport that keeps every agent in this process."""

from collections.abc import Mapping
from functools import partial

from cosim.engine.agents import agent_factories
from cosim.engine.host import Host, Reply, Turn, failure
from cosim.engine.reporting import Pulse
from cosim.engine.simulation import run_loop
from cosim.engine.user_law import LawFactory, law_name
from cosim.errors import RunError
from cosim.outlets.settings import Outlets
from cosim.record.log import Log
from cosim.record.summary import Digest, Summary, Timing
from cosim.scenario.ordering import in_best_order
from cosim.scenario.study import Study
from cosim.threads import one_thread


class InProcess:
    """An `Exchange`."""

    def __init__(self, study: Study, law: LawFactory | None) -> None:
        self._hosts = {}
        for role, agent_factory in agent_factories(study, law).items():
            try:
                self._hosts[role] = Host(agent_factory())
            except (Exception, SystemExit) as error:
                raise RunError(failure(role, error)) from error

    def __call__(self, turns: dict[str, Turn]) -> Mapping[str, Reply]:
        replies = {}
        for role, turn in turns.items():
            try:
                replies[role] = self._hosts[role].take(turn)
            except (Exception, SystemExit) as error:
                raise RunError(failure(role, error)) from error
        return replies


def run_in_process(study: Study, law: LawFactory | None, log: Log, outlets: Outlets, pulse: Pulse) -> Timing:
    return run_loop(study, log, partial(InProcess, study, law), outlets, pulse)


def run_unlogged(study: Study, law: LawFactory | None = None, pulse: Pulse = lambda _: None) -> Summary:
    """A run's summary, with no folder."""
    with one_thread():
        study = in_best_order(study)
        digest = Digest(study.unended_records())
        timing = run_in_process(study, law, digest, Outlets(), pulse)
    return digest.summary(study.name, study.scenario.seed, timing, controller=law_name(law))
