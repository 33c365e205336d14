"""Solves a sparse linear system for many right-hand sides, with no compiler."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim_plant.arrays import Ints

Solver = Callable[[NDArray[Any]], NDArray[Any]]

_DENSE_ROWS = 300  # up to here, a dense solve takes a hundredth of the time that SciPy takes to load


def solver_of(size: int, rows: Ints, columns: Ints, values: NDArray[Any], one_off: bool, **options: object) -> Solver:
    """`options` are SuperLU's. It or its result raises `LinAlgError` if the matrix is singular."""
    if one_off and size <= _DENSE_ROWS:
        matrix = np.zeros((size, size), values.dtype)
        np.add.at(matrix, (rows, columns), values)
        return partial(np.linalg.solve, matrix)
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    try:  # a feeder's factors have no large dense blocks to gather
        factors = splu(csc_array((values, (rows, columns)), shape=(size, size)), relax=1, panel_size=1, **options)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(error) from None
    solver: Solver = factors.solve
    return solver
