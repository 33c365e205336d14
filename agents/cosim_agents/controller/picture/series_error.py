"""What the model has wrong around a loop, gathered into one voltage in series with the loop's tie."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.grid import Grid
from cosim_plant.limits.gauges import Gauges
from cosim_plant.network.element import GROUND, Element
from cosim_plant.network.switch import Switch


@dataclass(frozen=True)
class SeriesError:
    """Volts along each of the tie's conductors, which add to the gap across it."""

    switch: Switch
    error_v: Complexes
    doubts_v: Complexes  # direction × conductor: the true error may differ by up to each of these, either way
    gap_v: Complexes  # the whole gap that drives the loop's current, with the DER released
    weights: Complexes  # `weights @ V = 1` for the voltages at the tie's first end
    is_from_gap: bool = False  # or else from the tie's current

    @classmethod
    def none(cls, grid: Grid, switch: Switch, volts: Complexes) -> Self:
        incidence = _incidence(grid, switch)
        across_v = np.linalg.pinv(incidence) @ incidence @ volts[_first_nodes(grid, switch)]
        zero_v = np.zeros(len(across_v), complex)
        weights = across_v.conj() / np.vdot(across_v, across_v)
        return cls(switch, zero_v, np.zeros((0, len(zero_v)), complex), zero_v, weights)

    def in_element(self, tie: Element) -> Element:
        """As an ideal transformer at the tie's first end, so that the exact flow and every gauge see it."""
        count = len(self.error_v)
        ratio = np.eye(2 * count, dtype=complex)
        ratio[:count, :count] += np.outer(self.error_v, self.weights)
        return replace(tie, y_s=ratio.conj().T @ tie.y_s @ ratio)


def along_conductors_v(grid: Grid, switch: Switch, gap_pu: Complexes) -> Complexes:
    """A gap on each of the switch's phases, or a stack of them, as volts along its conductors."""
    return np.asarray((gap_pu * switch.side1.base_v) @ np.linalg.pinv(_incidence(grid, switch)).T)


def series_response(
    grid: Grid, gauges: Gauges, switch: Switch, series_v: Complexes
) -> tuple[Complexes, Complexes, Complexes]:
    """For each row of `series_v` in a closed tie: the change in every node's voltage, each gauge, and the tie."""
    tie = grid.flow.element(switch.element)
    driven_a = series_v @ tie.y_s[:, : series_v.shape[1]].T
    change_v = np.array([grid.flow.jacobian.respond(tie.nodes.ravel(), -each) for each in driven_a])
    at_tie_v = np.zeros_like(change_v)
    at_tie_v[:, tie.nodes[0]] = series_v
    in_tie = gauges.element == switch.element
    gauge_a = (gauges.matrix @ change_v.T).T + (gauges.matrix @ at_tie_v.T).T * in_tie
    return change_v, gauge_a, grid.current_a(switch, change_v) + driven_a[:, switch.conductors]


def _first_nodes(grid: Grid, switch: Switch) -> Ints:
    return grid.flow.element(switch.element).closed_nodes[0] if switch.bus1_nodes is None else switch.bus1_nodes


def _incidence(grid: Grid, switch: Switch) -> Floats:
    """Phase × conductor. A neutral takes none of the error."""
    nodes, side = _first_nodes(grid, switch), switch.side1
    is_phase = (nodes != GROUND) & np.append(grid.network.is_phase, False)[nodes]
    return np.asarray(1.0 * (side.plus[:, None] == nodes) - (side.minus[:, None] == nodes) * is_phase)
