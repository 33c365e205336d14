"""Can this tie between two live feeders be closed safely, and how must the DER be dispatched to make it so?"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cosim.errors import InputError, RunError
    from cosim.record.results import OperationResult, Run, load
    from cosim.runner import run
    from cosim.sweeps.sweep import sweep
    from cosim_agents.controller.law import Controller, Observation, SolveError, Task

__all__ = [
    "Controller",
    "InputError",
    "Observation",
    "OperationResult",
    "Run",
    "RunError",
    "SolveError",
    "Task",
    "load",
    "run",
    "sweep",
]

# Loaded on first use, so that `cosim --help` and the light processes start quickly.
_HOMES = {
    "cosim.errors": ("InputError", "RunError"),
    "cosim.record.results": ("OperationResult", "Run", "load"),
    "cosim.runner": ("run",),
    "cosim.sweeps.sweep": ("sweep",),
    "cosim_agents.controller.law": ("Controller", "Observation", "SolveError", "Task"),
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'cosim' has no attribute '{name}'")
