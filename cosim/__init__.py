"""Can this tie between two live feeders be closed safely, when, and by what steps?"""

from importlib import import_module
from typing import TYPE_CHECKING

from cosim import _released

if TYPE_CHECKING:
    from cosim.console import print_table as print_table
    from cosim.console import progress_bar as progress_bar
    from cosim.errors import InputError as InputError
    from cosim.errors import RunError as RunError
    from cosim.feeder import Feeder as Feeder
    from cosim.feeder import Flows as Flows
    from cosim.feeder import read_feeder as read_feeder
    from cosim.folders import EventLog as EventLog
    from cosim.folders import log as log
    from cosim.folders import write_report as write_report
    from cosim.record.operation import OperationResult as OperationResult
    from cosim.record.results import Run as Run
    from cosim.record.results import load as load
    from cosim.record.summary import Summary as Summary
    from cosim.runner import run as run
    from cosim.runner import simulate as simulate
    from cosim.screening.result import ScreenedTie as ScreenedTie
    from cosim.screening.result import ScreenResult as ScreenResult
    from cosim.screening.screen import screen as screen
    from cosim.studies.dispatch import DispatchedOperation as DispatchedOperation
    from cosim.studies.dispatch import DispatchResult as DispatchResult
    from cosim.studies.dispatch import dispatch as dispatch
    from cosim.studies.init import InitResult as InitResult
    from cosim.studies.init import init as init
    from cosim.studies.power_flow import PowerFlowResult as PowerFlowResult
    from cosim.studies.power_flow import powerflow as powerflow
    from cosim.studies.ties import Tie as Tie
    from cosim.studies.ties import TiesResult as TiesResult
    from cosim.studies.ties import ties as ties
    from cosim.sweeps.rows import SweepRows as SweepRows
    from cosim.sweeps.sweep import sweep as sweep
    from cosim_agents.controller.law import Controller as Controller
    from cosim_agents.controller.law import Observation as Observation
    from cosim_agents.controller.law import SolveError as SolveError
    from cosim_agents.controller.law import Task as Task

# Loaded on first use, so that `cosim --help` and the light processes start quickly.
_HOMES = {
    "cosim.runner": ("run", "simulate"),
    "cosim.record.results": ("load", "Run"),
    "cosim.record.summary": ("Summary",),
    "cosim.record.operation": ("OperationResult",),
    "cosim.folders": ("log", "EventLog", "write_report"),
    "cosim.sweeps.sweep": ("sweep",),
    "cosim.sweeps.rows": ("SweepRows",),
    "cosim.studies.ties": ("ties", "TiesResult", "Tie"),
    "cosim.screening.screen": ("screen",),
    "cosim.screening.result": ("ScreenResult", "ScreenedTie"),
    "cosim.studies.power_flow": ("powerflow", "PowerFlowResult"),
    "cosim.studies.dispatch": ("dispatch", "DispatchResult", "DispatchedOperation"),
    "cosim.studies.init": ("init", "InitResult"),
    "cosim.feeder": ("read_feeder", "Feeder", "Flows"),
    "cosim_agents.controller.law": ("Controller", "Task", "Observation", "SolveError"),
    "cosim.errors": ("InputError", "RunError"),
    "cosim.console": ("print_table", "progress_bar"),
}
_released.install()

if not TYPE_CHECKING:
    __all__ = sorted(name for names in _HOMES.values() for name in names)

    def __dir__() -> list[str]:
        return __all__

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'cosim' has no attribute '{name}'")
