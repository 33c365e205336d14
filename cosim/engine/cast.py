"""Builds each process's agents from a study, with the user's control law in place of ours if there is one."""

import linecache
import sys
import traceback
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Self, cast

from cosim.errors import InputError, RunError
from cosim.scenario.study import Study
from cosim_agents.der import DerFleet, lag_gain
from cosim_agents.law import Controller
from cosim_agents.port import Agent
from cosim_agents.settings import MAX_SECONDS
from cosim_agents.supervisor import Supervisor
from cosim_agents.switch import SwitchAgent
from cosim_agents.volt_var import VoltVarFleet
from cosim_plant.arrays import Floats
from cosim_plant.errors import nearest
from cosim_plant.text import locate, read_text

LawFactory = Callable[[], Controller]
Troupe = Callable[[], Sequence[Agent]]  # picklable, and called in the process that will host the agents


@dataclass(frozen=True)
class LawFile:
    """A control law's source, which travels as text, so that workers need not share our files."""

    path: str
    name: str
    source: str

    @classmethod
    def read(cls, spec: str) -> Self:
        file, _, name = spec.rpartition(":")
        if not file or not name.isidentifier():
            raise InputError(f"the controller must be given as FILE.py:CLASS, not '{spec}'")
        path = locate(Path(), file) or Path(file)
        law = cls(str(path), name, read_text(path, 10_000_000))
        try:
            module = law._module()
        except (Exception, SystemExit):
            raise RunError(
                f"the controller's file raised an exception:\n{traceback.format_exc(chain=False).strip()}"
            ) from None
        if not hasattr(module, name):
            classes = [key for key, value in vars(module).items() if isinstance(value, type)]
            raise InputError(f"{path.name} has no class '{name}'{nearest(name, classes)}")
        _check_methods(getattr(module, name))
        return law

    def _module(self) -> ModuleType:
        module = sys.modules["cosim_user_controller"] = ModuleType("cosim_user_controller")
        module.__file__ = self.path
        if (folder := str(Path(self.path).parent)) not in sys.path:
            sys.path.append(folder)
        linecache.cache[self.path] = (len(self.source), None, self.source.splitlines(keepends=True), self.path)
        exec(compile(self.source, self.path, "exec"), vars(module))
        return module

    def __call__(self) -> Controller:
        return cast(Controller, getattr(self._module(), self.name)())


def law_factory(controller: str | LawFactory | Controller | None) -> LawFactory | None:
    """Every run gets its own law: from `FILE.py:CLASS`, from a class or other factory, or as an instance's copy."""
    if isinstance(controller, str):
        return LawFile.read(controller)
    if controller is None or (
        callable(controller) and (isinstance(controller, type) or not hasattr(controller, "step"))
    ):
        if isinstance(controller, type):
            _check_methods(controller)
        return controller
    _check_methods(controller)
    return partial(deepcopy, cast(Controller, controller))


def law_name(law: LawFactory | None) -> str | None:
    if isinstance(law, LawFile):
        return f"{law.path}:{law.name}"
    return None if law is None else getattr(law, "__name__", "an object passed from Python")


def _check_methods(law: object) -> None:
    if missing := [name for name in ("start", "step") if not callable(getattr(law, name, None))]:
        raise InputError(
            f"the controller {getattr(law, '__name__', type(law).__name__)} has no method {' or '.join(missing)}"
        )


def controller_agents(study: Study, law: LawFactory | None) -> list[Agent]:
    settings = study.scenario.controller
    if law is None:
        from cosim_agents.feedback import OpfController  # cvxpy is slow to import

        ours = OpfController(study.knowledge, settings, study.channels.voltages, study.window)
        ours.prepare(study.plan)
    return [
        Supervisor(
            study.plan,
            law() if law else ours,
            study.knowledge,
            settings,
            study.ders,
            study.channels,
            study.window,
            study.clock.last_tick,
        )
    ]


def device_agents(study: Study, vvc_kvar: Floats) -> list[Agent]:
    curves = study.knowledge.volt_var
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


def troupes(study: Study, law: LawFactory | None) -> dict[str, Troupe]:
    """The devices and the switch travel ready-made, so that their processes never import the solvers."""
    return {
        "controller": partial(controller_agents, study, law),
        "devices": partial(list, device_agents(study, study.starting_grid()[0].vvc_kvar.copy())),
        "switch": partial(list, switch_agents(study)),
    }
