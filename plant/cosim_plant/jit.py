"""Compiles a function with numba, and caches the result wherever that can be done."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from cosim_plant.jit_cache import CodeCache

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """For a function that Python calls."""
    dispatcher = numba.njit(error_model="numpy", nogil=True, fastmath={"contract"})(function)
    if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
        with suppress(RuntimeError):  # there is no folder that can be written
            dispatcher._cache = CodeCache(dispatcher)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """For a small function that only compiled code calls, in a hot loop."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def nested(function: Function) -> Function:
    """For a whole loop that only compiled code calls. It compiles sooner than one that is inlined."""
    options = {"error_model": "numpy", "fastmath": {"contract"}, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


@contextmanager
def while_compiling(call: Callable[[], None]) -> Iterator[None]:
    """Call this between the compiler's passes, so that a first run is not taken for a hung one."""

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            call()

        on_end = on_start

    with event.install_listener("numba:run_pass", Listener()):
        yield
