"""Builds the controller's agents. The imports are late, since only its own process needs the solvers."""

from cosim.engine.user_law import LawFactory
from cosim_agents.controller.setup import ControllerSetup
from cosim_agents.port import Agent


def controller_agents(setup: ControllerSetup, law: LawFactory | None) -> list[Agent]:
    from cosim_agents.controller.sequence import Sequencer

    if law is not None:
        return [Sequencer(setup, law(), is_users_law=True)]
    from cosim_agents.controller.opf.feedback import OpfController

    ours = OpfController(setup)
    ours.prepare(setup.plan)
    return [Sequencer(setup, ours)]
