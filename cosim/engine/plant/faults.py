"""Which of the scenario's faults are in force."""

from collections.abc import Sequence

import numpy as np

from cosim.record.events import FaultBegan, FaultEnded
from cosim.scenario.schema import FaultTable
from cosim_agents.clock import NEVER
from cosim_plant.arrays import Complexes
from cosim_plant.network.model import Network
from cosim_plant.sensors.pmu import PmuFault


class FaultSchedule:
    def __init__(self, faults: Sequence[FaultTable]) -> None:
        self._faults = faults
        self._changes = sorted({tick for fault in faults for tick in fault.span} | {NEVER}, reverse=True)
        self.next_tick = self._changes[-1]
        self.active: list[FaultTable] = []

    def advance(self, tick: int) -> list[FaultBegan]:
        """Bring `active` up to this tick. Returns what has ended, then what has begun."""
        while self._changes[-1] <= tick:
            self._changes.pop()
        self.next_tick = self._changes[-1]
        before = self.active
        self.active = self._at(tick)
        ended = [FaultEnded(f.kind, f.target, f.pct, f.deg) for f in before if f not in self.active]
        began = [FaultBegan(f.kind, f.target, f.pct, f.deg) for f in self.active if f not in before]
        return [*ended, *began]

    def breaker_is_stuck(self, switch: str, tick: int) -> bool:
        return any(fault.kind == "breaker_stuck" and fault.target == switch for fault in self._at(tick))

    def of_pmus(self) -> list[PmuFault]:
        return [PmuFault(f.kind, f.target, f.pct, f.deg) for f in self.active if f.kind.startswith("pmu_")]

    def with_load_steps(self, scale: Complexes, network: Network) -> Complexes:
        stepped = scale.copy()
        for fault in self.active:
            if fault.kind == "load_step":
                here = fault.target == "all" or np.isin(network.loads.plus, list(network.buses[fault.target].values()))
                stepped[network.loads.varies & here] *= 1 + fault.pct / 100
        return stepped

    def _at(self, tick: int) -> list[FaultTable]:
        return [fault for fault in self._faults if fault.span[0] <= tick < fault.span[1]]
