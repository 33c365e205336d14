"""A table of numbers as CSV text, by compiled code."""

import numpy as np
from numpy.typing import NDArray

from cosim_plant.arrays import Floats
from cosim_plant.jit import compiled

_DECIMALS = 7
_WIDEST = 24


def as_text(table: Floats) -> bytes:
    out = np.empty(table.size * _WIDEST, np.uint8)
    return out[: _format(np.ascontiguousarray(table), out)].tobytes()


@compiled
def _format(table: Floats, out: NDArray[np.uint8]) -> int:
    """CSV with fixed decimals, and an empty cell for NaN. Python's own formatting would take a third of each step."""
    at = 0
    for row in table:
        for value in row:
            if not np.isnan(value):
                digits = np.uint64(np.rint(min(abs(value), 1e11) * 10.0**_DECIMALS))
                if value < 0 and digits:
                    out[at] = ord("-")
                    at += 1
                width, ten = _DECIMALS + 2, np.uint64(10)
                whole = digits // np.uint64(10 ** (_DECIMALS + 1))
                while whole:
                    width, whole = width + 1, whole // ten
                at += width
                for place in range(1, width + 1):
                    if place == _DECIMALS + 1:
                        out[at - place] = ord(".")
                    else:
                        out[at - place], digits = np.uint64(ord("0")) + digits % ten, digits // ten
            out[at] = ord(",")
            at += 1
        out[at - 1] = ord("\n")
    return at
