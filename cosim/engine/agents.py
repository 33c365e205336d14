"""Builds each process's agents, with the user's control law in place of ours if there is one."""

from collections.abc import Callable, Sequence
from functools import partial

from cosim.engine.controller_agents import controller_agents
from cosim.engine.user_law import LawFactory
from cosim.scenario.study import Study
from cosim_agents.der import DerFleet, lag_gain
from cosim_agents.port import Agent
from cosim_agents.settings import MAX_SECONDS
from cosim_agents.switch.agent import SwitchAgent
from cosim_agents.volt_var import VoltVarFleet
from cosim_plant.arrays import Floats

AgentFactory = Callable[[], Sequence[Agent]]  # picklable, and called in the process that will host the agents


def agent_factories(study: Study, law: LawFactory | None, vvc_kvar: Floats | None = None) -> dict[str, AgentFactory]:
    """The devices and the switch travel ready-made, so that their processes never import the solvers.

    `vvc_kvar` is where the volt-var units start. Without it, the starting grid is solved here.
    """
    return {
        "controller": partial(controller_agents, study.controller, law),
        "devices": partial(list, _device_agents(study, vvc_kvar)),
        "switch": partial(list, _switch_agents(study)),
    }


def _device_agents(study: Study, vvc_kvar: Floats | None) -> list[Agent]:
    curves = study.feeder.volt_var
    agents: list[Agent] = [DerFleet(study.ders, study.clock)] if study.ders else []
    if len(curves.points):
        fleet = VoltVarFleet(
            curves,
            channels=study.channels.find(curves.points),
            gain=lag_gain(study.vvc_response_s, study.clock.rate_hz),
            noise_pu=study.sensors.noise_pct / 100,
            kvar=(study.plant.starting_grid()[0].vvc_kvar if vvc_kvar is None else vvc_kvar).copy(),
            correlation=study.sensors.noise_correlation,
        )
        agents.append(fleet)
    return agents


def _switch_agents(study: Study) -> list[Agent]:
    controller = study.scenario.controller
    shortest_hold_s = min((der.hold_s for der in study.ders), default=MAX_SECONDS)
    if study.feeder.remote_devices:
        shortest_hold_s = min(shortest_hold_s, study.feeder.remote_silence_s)
    permit_s = max(shortest_hold_s, 2 * (controller.period_s + controller.compute_s))
    return [SwitchAgent(study.scenario.relay, study.windows, study.channels, study.clock, permit_s)]
