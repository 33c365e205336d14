"""Which grids LinDist3Flow can represent."""

import numpy as np

from cosim_plant.errors import InputError
from cosim_plant.grid import Grid
from cosim_plant.network.element import GROUND, Element


def check(grid: Grid) -> None:
    """Refuse, by name, a grid that the model cannot represent."""
    network, loads = grid.network, grid.flow.loads
    reasons = [f"{loads.names[k]} (not connected phase to ground)" for k in np.flatnonzero(loads.minus != GROUND)]
    node_number = np.append(network.node_number, 0)
    for element in network.elements:
        numbers = node_number[element.nodes]
        if element.kind not in ("line", "reactor", "capacitor", "vsource"):
            reasons.insert(0, element.name)
        elif not {1, 2, 3}.issuperset(numbers[0].tolist()):
            reasons.append(f"{element.name} (a neutral conductor)")
        elif not is_shunt(element) and (numbers[0] != numbers[1]).any():
            reasons.append(f"{element.name} (its ends are on different phases)")
    fed = np.concatenate([network.elements[index].nodes[0] for index in network.sources])
    if len(set(fed.tolist())) < len(fed):
        reasons.append("two sources on one bus")
    if reasons := list(dict.fromkeys(reasons)):
        more = f" and {len(reasons) - 3} more" if len(reasons) > 3 else ""
        raise InputError(f'lindist3flow cannot represent {", ".join(reasons[:3])}{more}; the "jacobian" model can')


def is_shunt(element: Element) -> bool:
    return len(element.nodes) == 1 or bool((element.nodes[1] == GROUND).all())
