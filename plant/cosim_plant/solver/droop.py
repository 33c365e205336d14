"""The forming units' droop equations, linearised beside the network's Jacobian."""

from math import ceil
from typing import NamedTuple

import numpy as np

from cosim_plant.arrays import Bools, Complexes, Floats
from cosim_plant.network.element import GROUND
from cosim_plant.network.islands import MAINS, STOPPED, Islands
from cosim_plant.network.loads import LoadTable
from cosim_plant.network.model import Network
from cosim_plant.solver import droop_kernel, newton
from cosim_plant.solver.droop_kernel import ANGLE, RATING, SAG, SHORTFALL_KW, SLIP, STIFFNESS
from cosim_plant.solver.frozen import FrozenJacobian
from cosim_plant.solver.lanes import WIDTH

_MAX_ITERATIONS = 40


class Reaction(NamedTuple):
    """First-order changes, a row for each disturbance."""

    volts: Complexes
    slip: Floats  # a column for the mains, then one for each island: a share of the nominal frequency


class UnitTable:
    """The forming units that are running, as arrays. One with fewer phases than the rest is padded with ground."""

    def __init__(self, network: Network, islands: Islands, scale_rows: int) -> None:
        self.running = np.flatnonzero(islands.of_unit != STOPPED)
        self.island = islands.of_unit[self.running]
        count, phases = len(self.running), max(len(unit.nodes) for unit in network.forming_units)
        self.nodes = np.full((count, phases), GROUND, np.int64)
        self.y_s = np.zeros((count, phases, phases), complex)
        self.norton_a = np.zeros((count, phases), complex)
        self.dispatch_rows = np.full((count, phases), -1, np.int64)
        self.settings = np.empty((count, 6))
        for k, unit in enumerate(network.forming_units[index] for index in self.running):
            own, y_s = slice(len(unit.nodes)), network.elements[unit.element].series_s
            self.nodes[k, own], self.y_s[k, own, own], self.norton_a[k, own] = unit.nodes, y_s, y_s @ unit.emf_v
            rows = [len(network.loads) + row for row in unit.der_rows if len(network.loads) + row < scale_rows]
            self.dispatch_rows[k, : len(rows)] = rows
            stiffness_kw, sag_pu = 100 * unit.rating_kva / unit.droop_pct, unit.volt_droop_pct / 100 / unit.rating_kva
            unbidden = unit.output_kva.real, unit.output_kva.imag
            self.settings[k] = unit.rating_kva, stiffness_kw, sag_pu, *unbidden, unit.most_kw

    def into_units_a(self, terminal_v: Complexes) -> Complexes:
        return np.asarray(np.einsum("kij,...kj->...ki", self.y_s, terminal_v))


class FrozenDroop:
    """About the network's frozen Jacobian, at the running units' EMFs `emf_pu`. It carries the warm start."""

    def __init__(
        self,
        jacobian: FrozenJacobian,
        loads: LoadTable,
        units: UnitTable,
        islands: Islands,
        live: Bools,
        emf_pu: Complexes,
    ) -> None:
        self.jacobian, self.units, self.islands, self.live = jacobian, units, islands, live
        anchor_v = jacobian.anchor_v
        self._anchor_pu, self._terminal_v = emf_pu, anchor_v[units.nodes]
        self._current_a = units.norton_a * emf_pu[:, None] - units.into_units_a(self._terminal_v)
        members = units.island == np.arange(islands.count + 1)[:, None]
        members[MAINS] = False
        self._members = members * 1.0
        self._stiffness_kw = np.maximum(self._members @ units.settings[:, STIFFNESS], 1e-300)

        count = len(emf_pu)
        steps_pu = _as_complex(np.eye(2 * count))  # the real part of each EMF, then the imaginary part
        injected_a = units.norton_a * steps_pu.sum(axis=1)[:, None].reshape(2, count, 1)
        self._per_step_v = np.zeros((2 * count, len(anchor_v)), complex)
        for row, current_a in enumerate(injected_a.reshape(2 * count, units.nodes.shape[1])):
            self._per_step_v[row] = jacobian.respond(units.nodes[row % count], current_a)
        slopes = self._mismatch(self._output_kva(self._per_step_v, steps_pu), steps_pu)
        self._inverse: Floats = np.linalg.inv(slopes.T.astype(float))
        across_v = _in_groups(loads.across(self._per_step_v.T))

        self.emf_pu = emf_pu.copy()
        self.output_kva = self._terminal_v * self._current_a.conj() / 1000
        self._islands = np.zeros((3, islands.count + 1))
        self._units = units.nodes, units.y_s, units.norton_a, units.settings, units.island, units.dispatch_rows, emf_pu
        self._state = self.emf_pu, self.output_kva, self._islands
        self._fixed = (*jacobian.given, self._inverse, across_v, islands.of_node, self._units, self._state)
        self.angle_rad, self.slip, self.shortfall_kw = (self._islands[row] for row in (ANGLE, SLIP, SHORTFALL_KW))

    def iterate(self, scale: Complexes, elapsed_rad: float, held: bool, volts: Complexes) -> int:
        """See `droop_kernel.iterate`."""
        return droop_kernel.iterate(*self._fixed, scale, elapsed_rad, held, volts, newton.TOLERANCE_PU, _MAX_ITERATIONS)

    def dispatched_output_kva(self, dispatch_kva: Complexes, first_row: int) -> Complexes:
        """These rows of the multipliers, with each running unit's output, less its unbidden one, for its dispatch."""
        output_kva = dispatch_kva.copy()
        droop_kernel.fill_outputs(self.units.dispatch_rows, first_row, self.units.settings, self.output_kva, output_kva)
        return output_kva

    def newton_step_pu(self, scale: Complexes) -> Complexes:
        """The change in each EMF that would put every unit on its droop lines, if all were linear."""
        miss = np.empty(2 * len(self.emf_pu))
        droop_kernel.mismatch(self._units, scale, self._state, miss)
        return _as_complex(-self._inverse @ miss)

    def react(self, change_v: Complexes, dispatch_kva: Complexes) -> Reaction:
        """Each row is a disturbance: what it does to the voltages with the EMFs held, and to each unit's dispatch."""
        still_pu = np.zeros_like(dispatch_kva)
        steps = -self._mismatch(self._output_kva(change_v, still_pu) - dispatch_kva, still_pu) @ self._inverse.T
        change_v = change_v + steps @ self._per_step_v
        excess_kw = (self._output_kva(change_v, _as_complex(steps)) - dispatch_kva).real
        return Reaction(change_v, -excess_kw @ self._members.T / self._stiffness_kw)

    def _output_kva(self, change_v: Complexes, change_pu: Complexes) -> Complexes:
        """The change in each unit's output."""
        terminal_v = change_v[:, self.units.nodes]
        current_a = self.units.norton_a * change_pu[..., None] - self.units.into_units_a(terminal_v)
        change_va = terminal_v * self._current_a.conj() + self._terminal_v * current_a.conj()
        return np.asarray(change_va.sum(axis=2) / 1000)

    def _mismatch(self, excess_kva: Complexes, change_pu: Complexes) -> Floats:
        """The change in `droop_kernel.mismatch`, with no unit at its limit. The excess is output less dispatch."""
        settings = self.units.settings
        relative = change_pu / self._anchor_pu
        per_stiffness = self._members.T / self._stiffness_kw @ self._members  # sums over each unit's own island
        active_kw = excess_kva.real - settings[:, STIFFNESS] * (excess_kva.real @ per_stiffness)
        active_kw += settings[:, RATING] * ((settings[:, STIFFNESS] * relative.imag) @ per_stiffness)
        return np.hstack([active_kw, relative.real * np.abs(self._anchor_pu) + settings[:, SAG] * excess_kva.imag])


def _in_groups(across_v: Complexes) -> Floats:
    """From load × column to group × (Re and Im of each column) × lane, with zeros in the lanes that are left over."""
    groups, parts = ceil(len(across_v) / WIDTH), 2 * across_v.shape[1]
    filled = np.zeros((groups * WIDTH, parts))
    filled[: len(across_v), ::2], filled[: len(across_v), 1::2] = across_v.real, across_v.imag
    return np.ascontiguousarray(filled.reshape(groups, WIDTH, parts).transpose(0, 2, 1))


def _as_complex(parts: Floats) -> Complexes:
    """From real parts followed by imaginary parts."""
    real, imaginary = np.split(parts, 2, axis=-1)
    return np.asarray(real + 1j * imaginary)
