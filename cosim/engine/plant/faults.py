"""Which of the scenario's faults are in force."""

from collections.abc import Sequence

import numpy as np

from cosim.record.events import FaultBegan, FaultEnded
from cosim.scenario.schema import FaultTable
from cosim_agents.clock import NEVER
from cosim_plant.arrays import Bools, Complexes
from cosim_plant.network.model import Network
from cosim_plant.sensors.pmu import PmuFault


class FaultSchedule:
    def __init__(self, faults: Sequence[FaultTable]) -> None:
        self._faults = faults
        self._spans = [fault.span for fault in faults]
        self._changes = sorted({tick for span in self._spans for tick in span} | {NEVER}, reverse=True)
        self.next_tick = self._changes[-1]
        self._active: dict[int, FaultTable] = {}
        self._stepped_loads: dict[str, Bools] = {}  # by target

    @property
    def active(self) -> list[FaultTable]:
        return list(self._active.values())

    def advance(self, tick: int) -> list[FaultBegan]:
        """Bring `active` up to this tick. Returns what has ended, then what has begun."""
        while self._changes[-1] <= tick:
            self._changes.pop()
        self.next_tick = self._changes[-1]
        before, self._active = self._active, self._at(tick)
        ended = [FaultEnded(f.kind, f.target, f.pct, f.deg) for at, f in before.items() if at not in self._active]
        began = [FaultBegan(f.kind, f.target, f.pct, f.deg) for at, f in self._active.items() if at not in before]
        return [*ended, *began]

    def breaker_is_stuck(self, switch: str, tick: int) -> bool:
        return any(fault.kind == "breaker_stuck" and fault.target == switch for fault in self._at(tick).values())

    def of_pmus(self) -> list[PmuFault]:
        return [PmuFault(f.kind, f.target, f.pct, f.deg) for f in self.active if f.kind.startswith("pmu_")]

    def with_load_steps(self, scale: Complexes, network: Network) -> Complexes:
        stepped = scale.copy()
        for fault in self.active:
            if fault.kind == "load_step":
                stepped[self._loads_at(fault.target, network)] *= 1 + fault.pct / 100
        return stepped

    def _loads_at(self, target: str, network: Network) -> Bools:
        if target not in self._stepped_loads:
            here = target == "all" or np.isin(network.loads.plus, list(network.buses[target].values()))
            self._stepped_loads[target] = network.loads.varies & here
        return self._stepped_loads[target]

    def _at(self, tick: int) -> dict[int, FaultTable]:
        return {at: self._faults[at] for at, (start, end) in enumerate(self._spans) if start <= tick < end}
