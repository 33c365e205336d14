"""Closes each tie at each hour, with no dispatch and the controls held, and judges the first flow by the limits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.sparse import csr_array, diags_array

from cosim_plant.arrays import Bools, Complexes, Floats, Ints
from cosim_plant.devices.static_controls import ElementChange
from cosim_plant.errors import NoSolutionError
from cosim_plant.grid import Grid
from cosim_plant.hours.settled import HUNTING, HourlyFlows, at_hour
from cosim_plant.limits.bounds import Bounds
from cosim_plant.limits.breaches import Breaches
from cosim_plant.limits.gauges import Gauges, Reading
from cosim_plant.limits.settings import Limits
from cosim_plant.network.model import Network
from cosim_plant.network.points import Points
from cosim_plant.network.switch import Switch
from cosim_plant.solver.batch import Change, Solutions
from cosim_plant.solver.batch_probe import BatchProbe

_NODE_HOURS = 1_000_000  # in one batch, which bounds the memory
_MOST_HOURS = 1024


class Closings(NamedTuple):
    """One tie, with an entry for each hour. A figure is NaN where there is none."""

    current_a: Floats  # in its worst phase; NaN if there is no solution
    loading_pct: Floats
    pickup_pct: Floats
    breaches: Breaches
    as_stated: Breaches  # with no allowance for what was past a limit before the close

    @classmethod
    def unsolved(cls, count: int) -> Self:
        current_a, loading_pct, pickup_pct = np.full((3, count), np.nan)
        return cls(current_a, loading_pct, pickup_pct, Breaches.none(count), Breaches.none(count))

    @classmethod
    def joined(cls, parts: Sequence["Closings"]) -> Self:
        current_a, loading_pct, pickup_pct, *both = zip(*parts, strict=True)
        joined = (Breaches(*map(np.concatenate, zip(*breaches, strict=True))) for breaches in both)
        return cls(np.concatenate(current_a), np.concatenate(loading_pct), np.concatenate(pickup_pct), *joined)

    def at(self, which: Ints) -> Self:
        both = (Breaches._make(column[which] for column in each) for each in (self.breaches, self.as_stated))
        return type(self)(self.current_a[which], self.loading_pct[which], self.pickup_pct[which], *both)


class Screened(NamedTuple):
    ties: list[Closings]
    hunting: Bools  # at these hours the controls never came to rest


class Screener(Protocol):
    """It has no state, so threads may share it."""

    gauges: Gauges
    hours_at_once: int

    def screen(self, hours: Floats) -> Screened: ...


def screener_for(network: Network, ties: Sequence[Switch], points: Points, limits: Limits) -> Screener:
    """`points` are where the limits on voltage apply."""
    return (OneByOne if network.forming_units else InBatches)(network, ties, points, limits)


class OneByOne:
    """Each hour as a run would start it. A grid-forming unit's droop needs that, and it checks `InBatches`."""

    hours_at_once = 8

    def __init__(self, network: Network, ties: Sequence[Switch], points: Points, limits: Limits) -> None:
        self._network, self._ties, self._limits = network, ties, limits
        self.gauges = Gauges(Grid(network).flow, points)

    def screen(self, hours: Floats) -> Screened:
        rows, hunting = [], []
        for hour in hours.tolist():
            network = at_hour(self._network, hour)
            grid = Grid(network)
            gauges = Gauges(grid.flow, self.gauges.points)
            rows.append([self._close(grid, gauges, tie) for tie in self._ties])
            hunting.append(any(warning.endswith(HUNTING) for warning in network.warnings))
        return Screened([Closings.joined(column) for column in zip(*rows, strict=True)], np.array(hunting))

    def _close(self, grid: Grid, gauges: Gauges, tie: Switch) -> Closings:
        try:
            bounds = Bounds.of(self._limits, gauges, gauges.read(grid.flow.solve()))
            after = grid.just_closed(tie)
        except NoSolutionError:
            return Closings.unsolved(1)
        reading = gauges.on(after.flow).read(after.volts)
        percent = 100 * reading.current_a / gauges.full_a
        worst = (np.fmax.reduce(percent[rows], initial=np.nan) for rows in (~gauges.is_pickup, gauges.is_pickup))
        current_a, loading_pct, pickup_pct = np.array([np.abs(after.current_a(tie)).max(), *worst])[:, None]
        stack = Reading(*(part[None] for part in reading))
        both = (Breaches.of(each, gauges, stack) for each in (bounds, Bounds.stated(self._limits, gauges)))
        return Closings(current_a, loading_pct, pickup_pct, *both)


class _State(NamedTuple):
    """The gauges for one state of the switches, as probes of a batch. Currents are shares of `Gauges.full_a`."""

    rated: BatchProbe
    pickups: BatchProbe
    is_live: Bools


class InBatches:
    """One factorisation serves every hour and tie."""

    def __init__(self, network: Network, ties: Sequence[Switch], points: Points, limits: Limits) -> None:
        grid, self._limits = Grid(network), limits
        closed = [grid.copy() for _ in ties]
        for each, tie in zip(closed, ties, strict=True):
            each.move(tie, True)
        self._flows = HourlyFlows(network, [Change.between(grid.flow.topology, c.flow.topology) for c in closed])
        self.gauges = Gauges(grid.flow, points)
        self.hours_at_once = min(max(_NODE_HOURS // network.size // 8, 1) * 8, _MOST_HOURS)
        self._stated = Bounds.stated(limits, self.gauges)
        self._by_control = {
            at: self._effect(grid, change)
            for at, change in enumerate(self._flows.controls.changes)
            if change.element in self.gauges.element
        }
        self._open = self._state(self.gauges)
        self._closed = [self._state(self.gauges.on(each.flow)) for each in closed]
        width = network.size + 1
        self._through = []
        for each, tie in zip(closed, ties, strict=True):
            nodes, weights = each.current_row(tie.element, tie.conductors)
            self._through.append(BatchProbe.of(_matrix(np.tile(nodes, (len(weights), 1)), weights, width), {}))
        ends = np.column_stack([points.plus, points.minus])
        self._voltages = BatchProbe.of(_matrix(ends, np.array([1 + 0j, -1]) / points.base_v[:, None], width), {})

    def _effect(self, grid: Grid, change: ElementChange) -> csr_array:
        """What a control's change adds to the gauges' matrix, which is linear in each element's admittance."""
        changed, element = grid.copy(), grid.network.elements[change.element]
        y_s = element.admittance_s() + change.y_s
        changed.flow.replace(change.element, replace(element, y_s=y_s, closed=np.ones_like(element.closed)))
        return self.gauges.on(changed.flow).matrix - self.gauges.matrix

    def _state(self, gauges: Gauges) -> _State:
        per_ampere = diags_array(1 / gauges.full_a, format="csr") if len(gauges.full_a) else csr_array((0, 0))

        def probe(rows: slice) -> BatchProbe:
            added = {at: (per_ampere[rows] @ matrix).tocoo() for at, matrix in self._by_control.items()}
            changes = {at: Change(matrix.row, matrix.col, matrix.data) for at, matrix in added.items()}
            return BatchProbe.of(per_ampere[rows] @ gauges.matrix, changes)

        return _State(probe(slice(gauges.rated_rows)), probe(slice(gauges.rated_rows, None)), gauges.is_live)

    def screen(self, hours: Floats) -> Screened:
        multipliers, case_of_hour = np.unique(self._flows.shapes.at(hours), axis=0, return_inverse=True)
        cases, positions = self._flows.settle(multipliers)
        before = self._flows.batch.solve(cases)
        solved = np.flatnonzero(before.solved)
        if not len(solved):
            return Screened([Closings.unsolved(len(hours))] * len(self._closed), np.zeros(len(hours), bool))
        place = np.where(before.solved, np.cumsum(before.solved) - 1, len(solved))[case_of_hour.ravel()]
        ties = []
        for at in range(len(self._closed)):
            closed = cases.copy()
            closed.weights[:, len(self._flows.controls.changes) + at] = 1
            closings = self._judge(at, before, self._flows.batch.solve(closed, solved))
            ties.append(Closings.joined([closings, Closings.unsolved(1)]).at(place))
        return Screened(ties, positions.hunting[case_of_hour.ravel()])

    def _judge(self, tie: int, before: Solutions, after: Solutions) -> Closings:
        """A compiled pass finds the rows and points that pass a stated limit at any hour. `Bounds` judges those."""
        state, gauges, stated = self._closed[tie], self.gauges, self._stated
        rated, pickups, voltages = (probe.extremes(after) for probe in (state.rated, state.pickups, self._voltages))
        is_over = np.concatenate([rated.row_highest, pickups.row_highest]) * gauges.full_a > 0.999 * stated.most_a
        rows = np.flatnonzero(np.isin(gauges.element, gauges.element[is_over]))  # an allowance is for a whole element
        is_out = (voltages.row_lowest < stated.min_pu + 1e-6) | (voltages.row_highest > stated.max_pu - 1e-6)
        points = np.flatnonzero(is_out & state.is_live)
        some = gauges.only(rows, points)
        start = Reading(*(part[before.solved] for part in self._reading(self._open, before, rows, points)))
        reading = self._reading(state, after, rows, points)
        bounds = Bounds.of(self._limits, some, start), Bounds.stated(self._limits, some)
        both = (Breaches.of(each, some, reading).among(rows, points) for each in bounds)
        figures = [np.abs(self._through[tie].read(after)).max(axis=1)]
        for probe, extremes in ((state.rated, rated), (state.pickups, pickups)):
            figures.append(np.where(after.solved & (len(probe) > 0), 100 * extremes.largest, np.nan))
        return Closings(figures[0], figures[1], figures[2], *both)

    def _reading(self, state: _State, solutions: Solutions, rows: Ints, points: Ints) -> Reading:
        split = self.gauges.rated_rows
        shares = (
            state.rated.read(solutions, rows[rows < split]),
            state.pickups.read(solutions, rows[rows >= split] - split),
        )
        v_pu = np.where(state.is_live[points], np.abs(self._voltages.read(solutions, points)), np.nan)
        return Reading(np.abs(np.hstack(shares)) * self.gauges.full_a[rows], v_pu, v_pu)


def _matrix(nodes: Ints, weights: Complexes, width: int) -> csr_array:
    """A row for each row of `nodes`, with these weights on them."""
    rows = np.arange(len(nodes)).repeat(nodes.shape[1])
    return csr_array((weights.ravel(), (rows, nodes.ravel() % width)), (len(nodes), width))
