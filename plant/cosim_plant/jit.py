"""Compiles a function with numba, and caches the result wherever that can be done."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """numba caches beside the source or, if that is read-only, under the user's home."""
    options = {"error_model": "numpy", "nogil": True, "fastmath": {"contract"}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither can be written
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """For a small function that only compiled code calls, in a hot loop."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def nested(function: Function) -> Function:
    """For a whole loop that only compiled code calls. It compiles sooner than one that is inlined."""
    options = {"error_model": "numpy", "fastmath": {"contract"}, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))
