"""Watches the true grid at every step, and tells what the plan caused from what would have happened anyway."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from cosim.engine.verdict.excursions import Excesses, ExcursionLog
from cosim.engine.verdict.incidents import Incidents
from cosim.record.violation import Violation, worst_first
from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.devices.overcurrent import ProtectionEvent
from cosim_plant.devices.regulator import TapChanger
from cosim_plant.errors import NoSolutionError
from cosim_plant.grid import Grid
from cosim_plant.limits.bounds import Bounds
from cosim_plant.limits.gauges import Gauges, Reading
from cosim_plant.limits.scan import HIGHEST_PU, LOADING_PCT, LOWEST_PU, PICKUP_PCT, Scan
from cosim_plant.limits.settings import Limits
from cosim_plant.network.points import Points

_SAME_INCIDENT_S = 2.0  # how much later the grid left alone may meet it


class LeftAlone(Protocol):
    """The same run with no switching and no dispatch."""

    def watch_at(self, tick: int) -> "GridWatch":
        """Run it up to this tick."""


class GridWatch:
    """`left_alone` is made only if something is harmed, so a harmless run costs one scan a step."""

    def __init__(self, grid: Grid, points: Points, limits: Limits, left_alone: Callable[[], LeftAlone] | None) -> None:
        self._grid = grid
        self._limits = limits
        self._make_left_alone = left_alone
        self.gauges = Gauges(grid.flow, points)
        self.bounds = Bounds.of(limits, self.gauges, self.read())
        self.incidents = Incidents(grid, self.gauges, limits.max_fault_ka)
        self._excesses = Excesses(self.gauges, self.bounds, limits)
        self._excursions = ExcursionLog(self._excesses, limits.grace_s)
        self._scan = Scan(self.gauges, self.bounds)
        self._scan.run(grid.volts)
        self.lowest_pu, self.highest_pu = self._scan.figures[[LOWEST_PU, HIGHEST_PU]].tolist()
        self.loading_pct = self.pickup_pct = 0.0  # the worst so far
        self._is_stale = False
        self._has_switched = False
        self._by_protection = False  # it made the last switching
        self._trip_blame: int | None = None
        self.last_moved: int | None = None  # the last operation whose contacts have moved
        self.steering_for: int | None = None  # the last that has moved a DER, a tap or a capacitor

    @property
    def volts(self) -> Complexes:
        return self._grid.volts

    def read(self) -> Reading:
        return self.gauges.read(self._grid.volts)

    def rewire(self, switched: bool) -> None:
        """An element has changed. `switched` is false if it was only a tap or a capacitor."""
        self._is_stale = True
        self._has_switched |= switched

    def contacts_moved(self, operation: int) -> None:
        self.last_moved = operation
        self.steering_for = operation
        self._by_protection = False

    def step(self, tick: int) -> list[float]:
        """Call after each solve. Returns the figures of `Scan`."""
        if self._is_stale:
            self._refresh(tick)
        is_past = self._scan.run(self._grid.volts)
        figures: list[float] = self._scan.figures.tolist()
        self.lowest_pu = min(self.lowest_pu, figures[LOWEST_PU])
        self.highest_pu = max(self.highest_pu, figures[HIGHEST_PU])
        self.loading_pct = max(self.loading_pct, figures[LOADING_PCT])
        self.pickup_pct = max(self.pickup_pct, figures[PICKUP_PCT])
        if (is_past or self._excursions.any_going_on) and self._make_left_alone:
            excess = self._excesses.of(self.read())
            anyway = excess if self.steering_for is None else self._excess_if_left_alone(tick)
            self._excursions.note(tick, excess, anyway, self._blame)
        return figures

    def picked_up(self) -> None:
        """Call when protection starts to time: a trip is the doing of whatever began it."""
        self._trip_blame = self.steering_for
        if self._blame_is_open and (self._read_released().current_a >= self.gauges.full_a)[self.gauges.is_pickup].any():
            self._trip_blame = self.last_moved

    def protection_acted(self, tick: int, event: ProtectionEvent) -> None:
        self._by_protection = True
        self.incidents.protection_acted(tick, event, self._trip_blame)

    def tap_moved(self, tick: int, regulator: TapChanger) -> None:
        if self.last_moved is not None:
            self.incidents.tap_moved(tick, regulator, self.last_moved)

    def finish(self, tick: int) -> list[Violation]:
        """The worst first. Of two on one element, the plan's own is kept."""
        incidents = [self._unless_anyway(each, tick) for each in self.incidents.finish(tick)]
        found: dict[tuple[str, str], Violation] = {}
        for violation in worst_first([*incidents, *self._excursions.finish(tick)]):
            found.setdefault((violation.kind, violation.element), violation)
        return list(found.values())

    @cached_property
    def _left_alone(self) -> LeftAlone:
        assert self._make_left_alone
        return self._make_left_alone()

    def _refresh(self, tick: int) -> None:
        self.gauges = self.gauges.on(self._grid.flow)
        self._scan = Scan(self.gauges, self.bounds)
        if self._has_switched:
            self.incidents.switched(tick, self.gauges, self._trip_blame if self._by_protection else self.steering_for)
        self._is_stale = self._has_switched = False

    def _excess_if_left_alone(self, tick: int) -> Floats:
        return self._excesses.of(self._left_alone.watch_at(tick).read())

    def _unless_anyway(self, violation: Violation, last_tick: int) -> Violation:
        if violation.operation is None or violation.kind not in ("trip", "outage"):
            return violation
        anyway = self._left_alone.watch_at(last_tick).incidents.found.get((violation.kind, violation.element))
        if anyway and anyway.start_s <= violation.start_s + max(self._limits.grace_s, _SAME_INCIDENT_S):
            return replace(violation, operation=None)
        return violation

    def _blame(self, items: Ints) -> Ints:
        if not self._blame_is_open:
            return np.full(len(items), -1 if self.steering_for is None else self.steering_for)
        is_past = self._excesses.of(self._read_released())[items] > 0
        return np.where(is_past, self.last_moved or 0, self.steering_for or 0)

    @property
    def _blame_is_open(self) -> bool:
        """Then what is past its bound with the DER released is the last switching's doing, and the rest the DER's."""
        return self.last_moved is not None and self.last_moved != self.steering_for

    def _read_released(self) -> Reading:
        try:
            return self.gauges.read(self._grid.released().volts)
        except NoSolutionError:
            return self.read()
