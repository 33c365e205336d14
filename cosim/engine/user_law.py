"""A user's own control law: from a file, a class or an instance."""

import linecache
import sys
import traceback
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Self, cast

from cosim.errors import InputError, RunError
from cosim_agents.controller.law import Controller
from cosim_plant.errors import nearest
from cosim_plant.network.files import InputFile
from cosim_plant.text_files import locate, read_text, sha256_of

LAW_MODULE = "cosim_user_controller"

LawFactory = Callable[[], Controller]


@dataclass(frozen=True)
class LawFile:
    """A control law's source, which travels as text, so that workers need not share our files."""

    path: str
    name: str
    source: str
    file: InputFile

    @classmethod
    def read(cls, spec: str) -> Self:
        file, _, name = spec.rpartition(":")
        if not file or not name.isidentifier():
            raise InputError(f"the controller must be given as FILE.py:CLASS, not '{spec}'")
        path = locate(Path(), file) or Path(file)
        law = cls(str(path), name, read_text(path, 10_000_000), InputFile(str(path.resolve()), sha256_of(path)))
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
        module = sys.modules[LAW_MODULE] = ModuleType(LAW_MODULE)
        module.__file__ = self.path
        if (folder := str(Path(self.path).parent)) not in sys.path:
            sys.path.append(folder)
        linecache.cache[self.path] = (len(self.source), None, self.source.splitlines(keepends=True), self.path)
        exec(compile(self.source, self.path, "exec"), vars(module))
        return module

    def load(self) -> LawFactory:
        """The class, from a fresh run of the source."""
        return cast(LawFactory, getattr(self._module(), self.name))

    def __call__(self) -> Controller:
        return self.load()()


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
