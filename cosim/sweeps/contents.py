"""A hash of what a Python value holds, the user's code included. It is the same in every process."""

import dis
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from importlib import import_module
from importlib.util import find_spec, resolve_name
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from cosim.engine.user_law import LAW_MODULE

_OURS = ("cosim", "cosim_agents", "cosim_plant")
_INSTALLED = tuple({sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()})
_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_BOOKKEEPING = {"_abc_impl", "_is_protocol", "__slotnames__"}  # what Python notes on a class as it is used


class Contents:
    """A library's code counts by its name alone, unless its package is `own`."""

    def __init__(self, own: str = "") -> None:
        self._own = own.partition(".")[0]
        self._known: dict[int, tuple[object, str]] = {}  # the value is kept, so that no other takes its id

    def of(self, value: object) -> str:
        if type(value) in _PLAIN:
            return repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"
            parts = "\0".join([type(value).__name__, *map(self.of, self._parts(value))])
            self._known[id(value)] = value, hashlib.sha256(parts.encode(errors="replace")).hexdigest()
        return self._known[id(value)][1]

    def of_imports(self, source: str) -> str:
        return self.of(list(self._imports(compile(source, "", "exec"), None)))

    def _parts(self, value: Any) -> Iterator[object]:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield from (value.dtype.str, repr(value.shape), hashlib.sha256(value.tobytes()).hexdigest())
        elif type(value) in (list, tuple):
            yield from value
        elif isinstance(value, set | frozenset):
            yield from sorted(map(self.of, value))
        elif type(value) is dict:
            yield from value.items()
        elif isinstance(value, PurePath):
            yield value.name
        elif isinstance(value, ModuleType):
            yield from self._module(value)
        elif isinstance(value, type | FunctionType):
            yield value.__qualname__
            if self._is_users(value.__module__):
                yield sys.modules.get(value.__module__)
                yield from _class(value) if isinstance(value, type) else self._function(value)
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names)
        elif isinstance(value, property):
            yield from (value.fget, value.fset)
        elif wrapped := _wrapped(value):
            yield wrapped
        elif is_dataclass(value) and type(value).__module__.partition(".")[0] in _OURS:
            yield from (getattr(value, field.name) for field in fields(value))  # and not what it has cached
        else:
            yield type(value)
            with suppress(Exception):  # such as a lock or an open file, which holds nothing that could be compared
                recipe = value.__reduce_ex__(4)
                yield from [list(part) if isinstance(part, Iterator) else part for part in recipe]

    def _is_users(self, module: str | None) -> bool:
        package = (module or "__main__").partition(".")[0]
        if package in _OURS or package in sys.stdlib_module_names:
            return False
        if package in (self._own, "__main__", LAW_MODULE):
            return True
        spec = getattr(sys.modules[package], "__spec__", None) if package in sys.modules else find_spec(package)
        origin = Path(spec.origin or "") if spec else Path()
        return not ({"site-packages", "dist-packages"} & set(origin.parts) or str(origin).startswith(_INSTALLED))

    def _module(self, module: ModuleType) -> Iterator[object]:
        """Its file, and the user's other modules that it imports."""
        yield module.__name__
        if self._is_users(module.__name__) and (source := _source(module)) is not None:
            yield source
            with suppress(SyntaxError, ValueError):  # it is compiled, or has been edited since
                yield from self._imports(compile(source, "", "exec"), module.__package__)

    def _function(self, function: FunctionType) -> Iterator[object]:
        """Bytecode differs between versions of Python, so it counts only where no source does."""
        code, home = function.__code__, sys.modules.get(function.__module__)
        in_source = home and code.co_filename == getattr(home, "__file__", None)
        yield code.co_firstlineno if home and in_source and (_source(home) or home.__name__ == LAW_MODULE) else code
        yield from (function.__defaults__, function.__kwdefaults__)
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # it is empty
                yield cell.cell_contents
        names = [step.argval for step in _steps(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        yield from (function.__globals__.get(name) for name in names if not name.startswith("__"))
        yield from self._imports(code, function.__globals__.get("__package__"))

    def _imports(self, code: CodeType, package: str | None) -> Iterator[ModuleType]:
        steps = [step for step in _steps(code) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname != "IMPORT_NAME":
                continue
            for member in ("", *(members.argval or ())):
                with suppress(Exception):  # a member that is no module, or an import that the code never reaches
                    name = f"{resolve_name('.' * level.argval + step.argval, package)}.{member}".removesuffix(".")
                    if self._is_users(name):
                        yield import_module(name)


def _class(kind: type) -> Iterator[object]:
    yield kind.__bases__
    for name, member in vars(kind).items():
        is_pythons = name.startswith("__") and not isinstance(member, FunctionType)
        if not is_pythons and name not in _BOOKKEEPING:
            yield name, member


def _wrapped(value: object) -> object:
    """The function inside a static method, a cache or a compiled function."""
    if isinstance(value, staticmethod | classmethod):
        return value.__func__
    attributes = getattr(value, "__dict__", None)
    if not isinstance(attributes, Mapping):
        return None
    return attributes.get("func") if type(value).__name__ == "cached_property" else attributes.get("__wrapped__")


def _source(module: ModuleType) -> bytes | None:
    """None for a script, most of which is not the law, and for a law's file, whose text is counted elsewhere."""
    if module.__name__ in ("__main__", LAW_MODULE):
        return None
    try:
        return Path(module.__file__ or "").read_bytes().replace(b"\r\n", b"\n")
    except (AttributeError, OSError):
        return None


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _steps(constant)
