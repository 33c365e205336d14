"""Keeps compiled code between runs. An entry that is stale, damaged or cannot be written is only a miss.

numba's own cache watches one source file, so it keeps a function whose callee has changed, and it lets I/O errors out.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any
from uuid import uuid4

import numba
import numpy as np
from numba.core import sigutils
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.extending import is_jitted

_SEAL_BYTES = 32
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}


class CodeCache(NullCache):  # type: ignore[misc]
    """A file for each signature. It opens with a hash of the code and of all that went into that."""

    def __init__(self, function: Any) -> None:
        """numba picks the folder: beside the source or, if that is read-only, under the user's home."""
        self._function = function
        self._format = CompileResultCacheImpl(function.py_func)

    @property
    def cache_path(self) -> str:
        return str(self._format.locator.get_cache_path())

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            data = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        seal, code = data[:_SEAL_BYTES], data[_SEAL_BYTES:]
        if seal != self._seal(signature, code):
            return None
        rtsys.initialize(context)  # all that loading needs: the rest of the compiler takes 0.25 s more to start
        return self._format.rebuild(context, pickle.loads(code))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not self._format.check_cachable(result):
            return
        code = dumps(self._format.reduce(result))
        path = self._path(signature, result.codegen)
        partial = path.with_suffix(f".{uuid4().hex[:12]}")
        with suppress(OSError):
            try:
                partial.write_bytes(self._seal(signature, code) + code)
                partial.replace(path)
            finally:
                partial.unlink()

    def _path(self, signature: Any, codegen: Any) -> Path:
        """Machines that share a home folder may differ in processor and in Python."""
        source = self._function.py_func
        variant = repr((sigutils.normalize_signature(signature)[0], codegen.magic_tuple(), sys.version_info[:2]))
        name = f"{source.__module__.rpartition('.')[2]}.{source.__name__}"
        return Path(self.cache_path, f"{name}.{hashlib.sha256(variant.encode()).hexdigest()[:12]}.nbc")

    def _seal(self, signature: Any, code: bytes) -> bytes:
        settings = [item for item in sorted(os.environ.items()) if item[0].startswith("NUMBA_")]
        fields = list(_fields(sigutils.normalize_signature(signature)[0]))
        made_of = (numba.__version__, np.__version__, settings, fields, list(_ingredients(self._function, set())))
        return hashlib.sha256(repr(made_of).encode() + code).digest()


def _fields(kinds: Any) -> Iterator[object]:
    """Compiled code finds a named tuple's fields by their place."""
    for kind in kinds:
        yield getattr(kind, "fields", None)
        yield from _fields(getattr(kind, "types", ()))


def _ingredients(function: Any, seen: set[int]) -> Iterator[object]:
    """Its code, and every function and constant that it names, since those are compiled into it."""
    if id(function) in seen:
        return
    seen.add(id(function))
    source = function.py_func
    yield source.__module__, source.__qualname__, source.__defaults__, sorted(function.targetoptions.items())
    names: list[str] = []
    for code in _with_inner(source.__code__):
        yield code.co_code, code.co_names, code.co_varnames
        yield [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
        names += code.co_names
    values = [source.__globals__[name] for name in names if name in source.__globals__]
    for module in [value for value in values if isinstance(value, ModuleType) and not _is_library(value.__name__)]:
        values += [vars(module)[name] for name in names if name in vars(module)]
    for value in [*values, *(cell.cell_contents for cell in source.__closure__ or ())]:
        yield from _ingredients(value, seen) if is_jitted(value) else [_describe(value)]


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _describe(value: Any) -> object:
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, ModuleType):
        return value.__name__
    if not callable(value):
        return value
    home = getattr(value, "__module__", None) or "builtins"
    if _is_library(home) or hasattr(value, "_fields"):
        return home, getattr(value, "__name__", None), getattr(value, "_fields", None)
    return value.__name__, Path(str(sys.modules[home].__file__)).read_bytes()  # it writes machine code of its own


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES
