"""Two kinds of error: the user's input is wrong, or a run broke down."""

from collections.abc import Iterable
from pathlib import Path

from cosim_plant.errors import InputError

__all__ = ["InputError", "RunError", "describe_os_error", "problems_in"]

_MAX_LISTED = 100


class RunError(RuntimeError):
    """A run could not finish. `folder` holds its log so far, if it had one."""

    folder: Path | None = None


def problems_in(where: object, problems: Iterable[str]) -> InputError:
    """One error that lists them all."""
    listed = list(dict.fromkeys(problems))
    lines = "".join(f"\n  {problem}" for problem in listed[:_MAX_LISTED])
    more = f"\n  and {len(listed) - _MAX_LISTED} more" if len(listed) > _MAX_LISTED else ""
    return InputError(f"{where} has {len(listed)} problem{'s' * (len(listed) != 1)}:{lines}{more}")


def describe_os_error(error: OSError, folder: object = None) -> str:
    """A full disk and the like, without a traceback."""
    where = error.filename or folder
    return f"cannot write {where}: {error.strerror or error}" if where else str(error.strerror or error)
