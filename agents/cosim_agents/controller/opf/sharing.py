"""Makes the forming units of one island share its active power by their ratings.

What one of them gives and another takes hardly shows at the switch. Left to itself, the OPF would chase that trace with
hundreds of kW, and in a different direction at each linearisation.
"""

import numpy as np

from cosim_agents.operation import Operation
from cosim_plant.arrays import Floats, Ints
from cosim_plant.grid import Grid
from cosim_plant.linear import Affine
from cosim_plant.network.islands import MAINS


def island_fleets(grid: Grid, operation: Operation) -> list[Ints]:
    """For each island that there is while the switch is open, the DER rows of its forming units."""
    if not grid.forming:
        return []
    parted = grid.copy()
    parted.move(operation.switch, close=False)
    assert parted.forming
    rows: dict[int, list[int]] = {}
    for unit, island in zip(grid.network.forming_units, parted.forming.islands.of_unit.tolist(), strict=True):
        if island > MAINS and unit.der_rows:
            rows.setdefault(island, []).extend(unit.der_rows)
    return [np.array(each) for each in rows.values()]


def shared(error: Affine, z: Floats, fleets: list[Ints], rating_kva: Floats) -> Affine:
    """The same error at z, with a kW worth the same wherever in a fleet it is given."""
    if not fleets:
        return error
    slope = error.slope.copy()
    for rows in fleets:
        slope[:, rows] = np.outer(slope[:, rows].sum(axis=1), rating_kva[rows] / rating_kva[rows].sum())
    return Affine(error(z) - slope @ z, slope)
