"""How the equipment stands: the switches, the taps and capacitors, and the DER."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cosim_agents.operation import Operation
from cosim_plant.arrays import Complexes


@dataclass(frozen=True, eq=False)
class Lineup:
    closed: Mapping[str, bool]  # the switches that have moved
    positions: tuple[int, ...]  # of the `stepped_devices`
    manual: frozenset[int]  # those of them that do not act by themselves
    der_kva: Complexes
    loads_at_s: float = 0.0  # the step of the `Forecast` whose loads it carries

    @property
    def wiring(self) -> tuple[tuple[tuple[str, bool], ...], tuple[int, ...]]:
        """All that decides the admittance matrix."""
        return tuple(sorted(self.closed.items())), self.positions

    def after(self, operation: Operation) -> Self:
        return replace(self, closed={**self.closed, operation.switch.name: operation.close})

    def with_der(self, der_kva: Complexes) -> Self:
        return replace(self, der_kva=der_kva)

    def with_loads_at(self, step_s: float) -> Self:
        return replace(self, loads_at_s=step_s)

    def released(self) -> Self:
        return self.with_der(np.zeros_like(self.der_kva))
