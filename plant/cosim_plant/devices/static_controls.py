"""Regulators and capacitor controls that settle as in OpenDSS's static mode, in many cases at once.

No time passes. In each round every control looks at the solution, and of those that want to move, the ones with the
shortest delay do. A regulator goes 70 % of the way to its target in one move.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from cosim_plant.arrays import Bools, Complexes, Floats, Ints
from cosim_plant.network.control_settings import CapacitorControl, Pick, Regulator
from cosim_plant.network.model import Network
from cosim_plant.solver.batch import Batch, Cases, Change
from cosim_plant.solver.batch_probe import BatchProbe

_MAX_ROUNDS = 200
_ROUND_TOLERANCE_PU = 1e-5  # a thousandth of a regulator's band. OpenDSS decides on solutions good to 1e-4


class ElementChange(NamedTuple):
    """What a case adds to one element's primitive admittance, times a weight."""

    element: int
    y_s: Complexes


class Readings(NamedTuple):
    """At one control's sensor: `case × conductor`."""

    volts: Complexes
    amperes: Complexes
    remote_v: Complexes

    @property
    def power_va(self) -> Complexes:
        return np.asarray((self.volts * self.amperes.conj()).sum(axis=1))


@dataclass(frozen=True)
class Positions:
    """Each array has a row for each case."""

    taps: Floats  # of each regulator
    steps_on: Ints  # of each controlled bank
    hunting: Bools  # the controls never came to rest
    is_reversed: Bools  # for each regulator


class StaticControls:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._regulators = [r for r in network.regulators if network.elements[r.element].closed.all()]
        self._switches = network.capacitor_controls
        self._banks = list({control.element: control for control in self._switches}.values())
        bank_at = {bank.element: at for at, bank in enumerate(self._banks)}
        self._bank_of = [bank_at[control.element] for control in self._switches]
        self._in_reverse = {at: r.in_reverse() for at, r in enumerate(self._regulators) if r.reverse}
        self.changes = list(self._changes())
        self._wire()

    def _changes(self) -> Iterator[ElementChange]:
        """In the order of `_weights`."""
        for power in range(2):
            yield from (ElementChange(r.element, r.y_terms_s[power]) for r in self._regulators)
        for bank in self._banks:
            present_s = self._network.elements[bank.element].admittance_s()
            others = np.delete(bank.y_steps_s, bank.steps_on, axis=0)
            yield from (ElementChange(bank.element, y_s - present_s) for y_s in others)

    def _weights(self, taps: Floats, steps_on: Ints) -> Floats:
        start = np.array([regulator.tap for regulator in self._regulators])
        columns = [1 / taps - 1 / start, taps**-2 - start**-2]
        for at, bank in enumerate(self._banks):
            columns.append(steps_on[:, at, None] == np.delete(np.arange(len(bank.y_steps_s)), bank.steps_on))
        return np.hstack(columns)

    def _wire(self) -> None:
        """One probe for every sensor, on the `watched` nodes alone."""
        elements = self._network.elements
        entries: list[Change] = []
        varying: dict[int, list[Change]] = {}
        self._bounds = [0]

        def add(nodes: Ints, weights: Complexes) -> Change:
            """`weights` has a row for each new reading, and `nodes` the node of each of its entries."""
            rows = self._bounds[-1] + np.arange(len(weights))
            self._bounds.append(self._bounds[-1] + len(weights))
            entries.append(Change(rows.repeat(weights.shape[1]), nodes.ravel(), weights.ravel()))
            return entries[-1]

        def add_voltages(ends: Ints) -> None:
            add(ends.T, np.tile([1 + 0j, -1], (ends.shape[1], 1)))

        remotes = [r.remote_nodes for r in self._regulators] + [c.override_nodes for c in self._switches]
        sensors = [r.sensor for r in self._regulators] + [c.sensor for c in self._switches]
        for sensor, remote in zip(sensors, remotes, strict=True):
            element = elements[sensor.element]
            conductors = sensor.terminal * element.nodes.shape[1] + np.arange(len(sensor.plus))
            add_voltages(np.array([sensor.plus, sensor.minus]))
            currents = add(np.tile(element.nodes.ravel(), len(conductors)), element.admittance_s()[conductors])
            for at, change in enumerate(self.changes):
                if change.element == sensor.element:
                    varying.setdefault(at, []).append(currents._replace(y_s=change.y_s[conductors].ravel()))
            add_voltages(np.empty((2, 0), np.int64) if remote is None else remote)
        fixed = Change.joined(entries)
        self.watched, columns = np.unique(fixed.columns, return_inverse=True)
        matrix = csr_array((fixed.y_s, (fixed.rows, columns)), (self._bounds[-1], len(self.watched)))
        changes = {at: Change.joined(parts) for at, parts in varying.items()}
        self._probe = BatchProbe.of(
            matrix, {at: c._replace(columns=np.searchsorted(self.watched, c.columns)) for at, c in changes.items()}
        )

    def settle(self, batch: Batch, cases: Cases) -> Positions:
        """From the network's own positions. This sets the weights of `changes`, which must be the batch's first."""
        count, split = len(cases), len(self._regulators)
        is_reversed = np.tile(np.array([regulator.is_reversed for regulator in self._regulators], bool), (count, 1))
        controls = split + len(self._switches)
        taps = np.tile([regulator.tap for regulator in self._regulators], (count, 1))
        steps_on = np.tile(np.array([bank.steps_on for bank in self._banks], np.int64), (count, 1))
        due_s = np.full((count, controls + len(self._in_reverse)), np.inf)  # each keeps the delay that it began with
        was_opened = np.zeros(steps_on.shape, bool)
        hunting, moving = np.zeros(count, bool), np.arange(count if self.changes else 0)
        earlier = np.full((count, 2 * split + 2 * len(self._banks) + due_s.shape[1]), np.nan)
        for round_ in range(1, _MAX_ROUNDS + 1):
            if not len(moving):
                break
            solutions = batch.solve(cases, moving, everywhere=False, tolerance_pu=_ROUND_TOLERANCE_PU)
            values = np.nan_to_num(self._probe.read(solutions), copy=False)  # with no solution, all look dead
            moves, delays_s = self._wishes(
                values, taps[moving], is_reversed[moving], steps_on[moving], was_opened[moving]
            )
            due = np.where(moves == 0, np.inf, np.where(np.isfinite(due_s[moving]), due_s[moving], delays_s))
            acts = (moves != 0) & (due == due.min(axis=1, keepdims=True))
            due_s[moving] = np.where(acts, np.inf, due)
            restless = acts.any(axis=1)
            moves, moving = (moves * acts)[restless], moving[restless]
            self._move(moving, moves[:, :controls], taps, steps_on, was_opened)
            for turns, at in zip(moves.T[controls:], self._in_reverse, strict=True):
                is_reversed[moving, at] ^= turns != 0
            cases.weights[moving, : len(self.changes)] = self._weights(taps[moving], steps_on[moving])
            # Brent's test for a cycle: compare with the state at the last power of two.
            state = np.hstack([part[moving] for part in (taps.round(9), is_reversed, steps_on, was_opened, due_s)])
            hunting[moving] = (state == earlier[moving]).all(axis=1)
            if round_.bit_count() == 1:
                earlier[moving] = state
            moving = moving[~hunting[moving]]
        hunting[moving] = True
        return Positions(taps, steps_on, hunting, is_reversed)

    def _wishes(
        self, values: Complexes, taps: Floats, is_reversed: Bools, steps_on: Ints, was_opened: Bools
    ) -> tuple[Floats, Floats]:
        """The taps or steps that each control would move, and its delay: `case × control`. Reversals come last."""
        parts = np.split(values, self._bounds[1:-1], axis=1)
        readings = (Readings(*parts[first : first + 3]) for first in range(0, len(parts), 3))
        wishes, reversals = [], []
        for at, regulator in enumerate(self._regulators):
            seen = next(readings)
            wish = _tap_wish(regulator, seen, taps[:, at])
            if reverse := regulator.reverse:
                back, other = is_reversed[:, at], _tap_wish(self._in_reverse[at], seen, taps[:, at])
                wish = np.where(back, other[0], wish[0]), np.where(back, other[1], wish[1])
                turns = seen.power_va.real * np.where(back, -1, 1) > reverse.threshold_w
                reversals.append((turns.astype(float), np.full(len(turns), reverse.delay_s)))
            wishes.append(wish)
        for control, bank in zip(self._switches, self._bank_of, strict=True):
            step = _step_wish(control, next(readings), steps_on[:, bank])
            on_s = control.delay_s + control.dead_time_s * was_opened[:, bank]
            wishes.append((step.astype(float), np.where(step > 0, on_s, control.delay_off_s)))
        wishes += reversals
        return np.column_stack([move for move, _ in wishes]), np.column_stack([delay_s for _, delay_s in wishes])

    def _move(self, cases: Ints, moves: Floats, taps: Floats, steps_on: Ints, was_opened: Bools) -> None:
        for at, regulator in enumerate(self._regulators):
            moved = np.clip(taps[cases, at] + moves[:, at] * regulator.tap_step, *regulator.tap_range)
            taps[cases, at] = np.where(moves[:, at] != 0, moved, taps[cases, at])
        for step, bank in zip(moves.T[len(self._regulators) :], self._bank_of, strict=True):
            steps_on[cases, bank] = np.clip(steps_on[cases, bank] + step, 0, len(self._banks[bank].y_steps_s) - 1)
            was_opened[cases, bank] |= (step < 0) & (len(self._banks[bank].y_steps_s) == 2)

    def applied(self, positions: Positions, case: int) -> Network:
        """The network with its taps and banks where one case left them."""
        network = self._network
        elements = list(network.elements)
        weights = self._weights(positions.taps[case, None], positions.steps_on[case, None])[0]
        taps = {r.element: float(tap) for r, tap in zip(self._regulators, positions.taps[case], strict=True)}
        turned = {r.element: bool(back) for r, back in zip(self._regulators, positions.is_reversed[case], strict=True)}
        steps = {bank.element: int(count) for bank, count in zip(self._banks, positions.steps_on[case], strict=True)}
        for (index, y_s), weight in zip(self.changes, weights, strict=True):
            if index in taps:
                elements[index] = replace(elements[index], y_s=elements[index].y_s + weight * y_s)
        for bank in self._banks:
            if (count := steps[bank.element]) != bank.steps_on:
                element = elements[bank.element]
                elements[bank.element] = replace(element, y_s=bank.y_steps_s[count], closed=element.closed | True)
        return replace(
            network,
            elements=tuple(elements),
            regulators=tuple(
                replace(r, tap=taps[r.element], is_reversed=turned[r.element]) if r.element in taps else r
                for r in network.regulators
            ),
            capacitor_controls=tuple(replace(c, steps_on=steps[c.element]) for c in network.capacitor_controls),
        )


def _magnitude(values: Complexes, how: Pick) -> Floats:
    sizes = np.abs(values)
    return np.asarray(
        sizes[:, how] if isinstance(how, int) else getattr(sizes, "mean" if how == "avg" else how)(axis=1)
    )


def _tap_wish(s: Regulator, seen: Readings, taps: Floats) -> tuple[Floats, Floats]:
    """It measures as `TapChanger` does."""
    phase, sensor = s.sensor.pt_phase, s.sensor
    if isinstance(phase, int):
        volts, amperes = seen.volts[:, phase], seen.amperes[:, phase]
    else:
        picked = np.arange(len(taps)), (np.argmin if phase == "min" else np.argmax)(np.abs(seen.volts), axis=1)
        volts, amperes = seen.volts[picked], seen.amperes[picked]
    local_v, load_pu = np.abs(volts) / sensor.pt_ratio, -amperes / sensor.ct_ratio
    if s.remote_nodes is not None:
        seen_v = np.abs(seen.remote_v[:, 0]) / s.remote_pt_ratio
    elif s.compensator_z_v:
        seen_v = local_v - np.abs(load_pu) * s.compensator_z_v
    else:
        seen_v = np.abs(volts / sensor.pt_ratio - s.compensator_v * load_pu)
    error_v = s.target_v - (seen_v / taps if s.aim == "source side" else seen_v)
    too_high = local_v > (s.limit_v or np.inf)
    acts = ((np.abs(error_v) > s.band_v / 2) | too_high) & (local_v >= 0.2 * s.target_v)
    boost_pu = np.where(too_high, s.limit_v - local_v, error_v) * sensor.pt_ratio / s.winding_v
    wanted = s.raises * np.round(boost_pu / s.tap_step)
    if s.aim == "neutral":
        wanted, acts = np.round((1 - taps) / s.tap_step), local_v >= 0.2 * s.target_v
    acts &= np.where(wanted > 0, taps < s.tap_range[1] - 1e-9, taps > s.tap_range[0] + 1e-9)
    # Written as OpenDSS computes it, since rounding decides whether 70 % of ten taps is six or seven.
    count = np.clip(np.trunc(0.7 * np.abs(wanted * s.tap_step) / s.tap_step), 1, s.max_taps)
    urgency = np.clip(2 * np.abs(error_v) / s.band_v, 1e-9, 10) if s.inverse_time and s.band_v else np.ones(len(taps))
    return np.sign(wanted) * count * acts, s.delay_s / urgency


def _step_wish(s: CapacitorControl, seen: Readings, steps_on: Ints) -> Ints:
    """As `CapacitorSwitch.wanted`."""
    sensor = s.sensor

    def seen_v(volts: Complexes) -> Floats:
        if isinstance(phase := sensor.pt_phase, int) and s.is_delta:
            return np.asarray(np.abs(volts[:, phase] - volts[:, (phase + 1) % s.bank_phases]) / sensor.pt_ratio)
        return _magnitude(volts[:, : s.watched_phases], phase) / sensor.pt_ratio

    if s.kind == "voltage":
        level = seen_v(seen.volts)
        add, remove = level < s.on, level > s.off
    elif s.kind == "pf":
        power_kva = seen.power_va / 1000
        factor = np.abs(np.cos(np.angle(power_kva)))
        factor = np.where(power_kva.imag < 0, 2 - factor, factor)
        steps = len(s.y_steps_s) - 1
        least_kvar = np.where(steps_on == 0, s.min_kvar, s.min_kvar / steps)
        add, remove = (factor < s.on) & (power_kva.imag > least_kvar), factor > s.off
    else:
        amperes = _magnitude(seen.amperes[:, : s.bank_phases], sensor.ct_phase) / sensor.ct_ratio
        level = amperes if s.kind == "current" else seen.power_va.imag / 1000
        add, remove = level > s.on, level < s.off
    step = np.where(remove & (steps_on > 0), -1, add & (steps_on < len(s.y_steps_s) - 1))
    if s.override_v:
        level = seen_v(seen.volts if s.override_nodes is None else seen.remote_v)
        step = np.where((steps_on == 0) & (level < s.override_v[0]), 1, step)
        step = np.where((steps_on > 0) & (level > s.override_v[1]), -1, step)
    return np.asarray(step * seen.volts.any(axis=1))
