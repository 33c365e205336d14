"""What can be wrong with the user's input, and with a power flow."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, key or element that the user must mend. The message names it."""


class NoSolutionError(ArithmeticError):
    """The power flow did not converge."""


def nearest(name: str, valid: Iterable[str]) -> str:
    """A clause that offers the valid name closest to a wrong one, or nothing if there is none."""
    matches = get_close_matches(name[:80].lower(), list(valid), n=1, cutoff=0.0)
    return f"; the nearest is '{matches[0]}'" if matches else ""
