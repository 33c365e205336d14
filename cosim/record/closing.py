"""The figures that a switching study asks of a close."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cosim.record.readings import rounded
from cosim_plant.grid import Grid
from cosim_plant.limits.fault_level import fault_closed_ka, fault_ka
from cosim_plant.limits.surge import surge_a
from cosim_plant.network.switch import Switch, is_dead


@dataclass(frozen=True)
class Closing:
    """The currents after contact. The last two are None where a side is dead."""

    current_a: list[float]
    ground_a: float | None
    surge_a: list[float] | None

    @classmethod
    def of(cls, before: Grid, after: Grid, switch: Switch) -> Self:
        """From the last flow before contact, and the first after it."""
        current_a = after.current_a(switch)
        if any(map(is_dead, before.sides_pu(switch))):
            return cls(rounded(np.abs(current_a)), None, None)
        peak_a = surge_a(before.flow, switch, current_a)
        return cls(
            rounded(np.abs(current_a)), round(after.ground_a(switch), 9), None if peak_a is None else rounded(peak_a)
        )


def fault_levels_ka(grid: Grid, switch: Switch) -> tuple[list[float] | None, list[float] | None]:
    """At an open switch's two buses: as it stands, and with it closed."""
    open_ka, closed_ka = fault_ka(grid.flow, switch), fault_closed_ka(grid.flow, switch)
    if open_ka is None or closed_ka is None:
        return None, None
    return rounded(np.array(open_ka)), rounded(np.array(closed_ka))
