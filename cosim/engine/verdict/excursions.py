"""Follows every loading and voltage that goes past its bounds, and finds those that last too long or go too far."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cosim.record.violation import Violation
from cosim_agents.clock import seconds, ticks
from cosim_plant.arrays import Floats, Ints
from cosim_plant.limits.bounds import FURTHER_PU, FURTHER_SHARE, Bounds
from cosim_plant.limits.gauges import Gauges, Reading
from cosim_plant.limits.settings import Limits


class Excesses:
    """Puts each rated element, each point's low side and each point's high side on one scale.

    An item's excess is above zero once it is past its bound, and grows by one for each 5 % of rating or 0.01 pu.
    """

    def __init__(self, gauges: Gauges, bounds: Bounds, limits: Limits) -> None:
        self._gauges = gauges
        self._bounds = bounds
        self._first_rows = np.flatnonzero(np.diff(gauges.element[: gauges.rated_rows], prepend=-1))
        grace = bounds.during_grace(limits, gauges)
        self.no_grace_past = self.of(Reading(grace.most_a, grace.min_pu, grace.max_pu))

    def of(self, reading: Reading) -> Floats:
        bounds, gauges = self._bounds, self._gauges
        rows = ((reading.current_a - bounds.most_a) / gauges.full_a / FURTHER_SHARE)[: gauges.rated_rows]
        elements = np.maximum.reduceat(rows, self._first_rows) if len(rows) else rows
        low = (bounds.min_pu - reading.low_pu) / FURTHER_PU
        high = (reading.high_pu - bounds.max_pu) / FURTHER_PU
        return np.nan_to_num(np.concatenate([elements, low, high]), nan=-np.inf)

    def violation(self, excursion: "Excursion") -> Violation:
        gauges, bounds = self._gauges, self._bounds
        span = excursion.operation, seconds(excursion.start), seconds(excursion.end)
        if excursion.item < len(self._first_rows):
            row = int(self._first_rows[excursion.item])
            peak_a = bounds.most_a[row] + excursion.peak * FURTHER_SHARE * gauges.full_a[row]
            peak, unit = gauges.in_own_unit(row, peak_a)
            limit, _ = gauges.in_own_unit(row, bounds.most_a[row])
            return Violation("overload", gauges.name(row), *span, round(peak, 3), round(limit, 3), unit)
        is_high, point = divmod(excursion.item - len(self._first_rows), len(gauges.points))
        limit_pu = float((bounds.max_pu if is_high else bounds.min_pu)[point])
        peak_pu = limit_pu + excursion.peak * FURTHER_PU * (1 if is_high else -1)
        return Violation("voltage", gauges.points.each[point].name, *span, round(peak_pu, 6), round(limit_pu, 6), "pu")

    def side_of(self, item: int) -> int | None:
        """0 for a low voltage, 1 for a high one, and None for a loading."""
        return None if item < len(self._first_rows) else (item - len(self._first_rows)) // len(self._gauges.points)


@dataclass(frozen=True)
class Excursion:
    item: int
    start: int
    end: int
    peak: float  # its greatest excess
    operation: int | None


class ExcursionLog:
    def __init__(self, excesses: Excesses, grace_s: float) -> None:
        count = len(excesses.no_grace_past)
        self._excesses = excesses
        self._grace = ticks(grace_s)
        self._last_tick = 0
        self._start = np.full(count, -1)  # of the excursion that is going on
        self._peak = np.zeros(count)
        self._operation = np.full(count, -1)
        self._made_worse = np.zeros(count, bool)  # by more than the allowance, against the grid left alone
        self._anyway = np.zeros(count, np.int64)  # ticks of it in which the grid left alone was past too
        self._ended: dict[tuple[int, bool], Excursion] = {}
        self.any_going_on = False

    def note(self, tick: int, excess: Floats, left_alone: Floats, blame: Callable[[Ints], Ints]) -> None:
        """`left_alone` is the excess with no switching and no dispatch. `blame` gives items' operations, or −1."""
        is_past = excess > 0
        going_on = self._start >= 0
        self._anyway[going_on & (left_alone > 0)] += tick - self._last_tick
        self._last_tick = tick
        self._end(np.flatnonzero(going_on & ~is_past), tick)
        begun = np.flatnonzero(is_past & ~going_on)
        self._start[begun] = tick
        self._peak[begun] = 0
        self._made_worse[begun] = False
        self._anyway[begun] = 0
        self._anyway[is_past & (left_alone > self._excesses.no_grace_past)] += self._grace + 1
        np.maximum(self._peak, excess, out=self._peak)
        newly_worse = is_past & ~self._made_worse & (excess > left_alone + 1)
        self._made_worse |= newly_worse
        to_blame = np.union1d(begun, np.flatnonzero(newly_worse))
        if len(to_blame):
            self._operation[to_blame] = blame(to_blame)
        self.any_going_on = bool(is_past.any())

    def finish(self, tick: int) -> list[Violation]:
        """What is still going on when the run ends gets no grace, unless that is longer than the whole run."""
        self._end(np.flatnonzero(self._start >= 0), tick, is_cut_short=self._grace < tick)
        return [self._excesses.violation(excursion) for excursion in self._by_worst_node()]

    def _end(self, items: Ints, tick: int, is_cut_short: bool = False) -> None:
        for item in items.tolist():
            start = int(self._start[item])
            self._start[item] = -1
            if (
                tick - start <= self._grace
                and self._peak[item] <= self._excesses.no_grace_past[item]
                and not is_cut_short
            ):
                continue
            needs_no_plan = self._anyway[item] > min(self._grace, (tick - start) // 2) and not self._made_worse[item]
            operation = None if needs_no_plan or self._operation[item] < 0 else int(self._operation[item])
            excursion = Excursion(item, start, tick, float(self._peak[item]), operation)
            key = item, operation is None
            self._ended[key] = _joined(self._ended[key], excursion) if key in self._ended else excursion

    def _by_worst_node(self) -> Iterator[Excursion]:
        """Nodes that are out on the same side, at the same time and for the same cause are one excursion."""
        groups: dict[tuple[int, int | None], Excursion] = {}
        for excursion in sorted(self._ended.values(), key=lambda each: each.start):
            side = self._excesses.side_of(excursion.item)
            if side is None:
                yield excursion
                continue
            key = side, excursion.operation
            if key in groups and excursion.start > groups[key].end:
                yield groups.pop(key)
            groups[key] = _joined(groups[key], excursion) if key in groups else excursion
        yield from groups.values()


def _joined(first: Excursion, later: Excursion) -> Excursion:
    worst = max(first, later, key=lambda each: each.peak)
    return replace(first, item=worst.item, peak=worst.peak, end=max(first.end, later.end))
