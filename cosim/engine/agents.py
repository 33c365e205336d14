"""Builds each process's agents from a study, with the user's control law in place of ours if there is one."""

from collections.abc import Callable, Sequence
from functools import partial

from cosim.engine.user_law import LawFactory
from cosim.scenario.study import Study
from cosim_agents.controller.sequence import Sequencer
from cosim_agents.der import DerFleet, lag_gain
from cosim_agents.port import Agent
from cosim_agents.settings import MAX_SECONDS
from cosim_agents.switch.agent import SwitchAgent
from cosim_agents.volt_var import VoltVarFleet
from cosim_plant.arrays import Floats

AgentFactory = Callable[[], Sequence[Agent]]  # picklable, and called in the process that will host the agents


def controller_agents(study: Study, law: LawFactory | None) -> list[Agent]:
    settings = study.scenario.controller
    if law is None:
        from cosim_agents.controller.opf.feedback import OpfController  # cvxpy is slow to import

        ours = OpfController(study.feeder, settings, study.channels.voltages, study.window)
        ours.prepare(study.plan)
    return [
        Sequencer(
            study.plan,
            law() if law else ours,
            study.feeder,
            settings,
            study.ders,
            study.channels,
            study.window,
            study.clock.last_tick,
        )
    ]


def device_agents(study: Study, vvc_kvar: Floats) -> list[Agent]:
    curves = study.feeder.volt_var
    agents: list[Agent] = [DerFleet(study.ders, study.clock)] if study.ders else []
    if len(curves.points):
        gain, noise_pu = lag_gain(study.vvc_response_s, study.clock.rate_hz), study.sensors.noise_pct / 100
        agents.append(VoltVarFleet(curves, study.channels.find(curves.points), gain, noise_pu, vvc_kvar))
    return agents


def switch_agents(study: Study) -> list[Agent]:
    controller = study.scenario.controller
    permit_s = max(
        min((der.hold_s for der in study.ders), default=MAX_SECONDS), 2 * (controller.period_s + controller.compute_s)
    )
    return [SwitchAgent(study.scenario.relay, study.sensors, study.channels, study.clock, permit_s)]


def agent_factories(study: Study, law: LawFactory | None) -> dict[str, AgentFactory]:
    """The devices and the switch travel ready-made, so that their processes never import the solvers."""
    return {
        "controller": partial(controller_agents, study, law),
        "devices": partial(list, device_agents(study, study.starting_grid()[0].vvc_kvar.copy())),
        "switch": partial(list, switch_agents(study)),
    }
