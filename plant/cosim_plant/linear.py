"""Linear models of the grid, and the one that comes from the exact equations' Jacobian.

A model's input is `x = [DER kW, DER kvar, volt-var kvar]`.
"""

from typing import NamedTuple, Protocol

import numpy as np

from cosim_plant.arrays import Floats
from cosim_plant.grid import Grid
from cosim_plant.network.points import Points
from cosim_plant.network.switch import Switch


class Affine(NamedTuple):
    """`value + slope @ x`."""

    value: Floats
    slope: Floats

    def __call__(self, x: Floats) -> Floats:
        return self.value + self.slope @ x

    def minus(self, other: "Affine") -> "Affine":
        return Affine(self.value - other.value, self.slope - other.slope)

    def rows(self, which: slice) -> "Affine":
        return Affine(self.value[which], self.slope[which])

    @staticmethod
    def stack(*parts: "Affine") -> "Affine":
        return Affine(np.concatenate([part.value for part in parts]), np.concatenate([part.slope for part in parts]))


class LinearModel(Protocol):
    def squared_pu(self, points: Points) -> Affine:
        """E = |V|²."""

    def angle_rad(self, points: Points) -> Affine: ...

    def current_a(self, switch: Switch) -> Affine:
        """Real parts, then imaginary parts."""


class JacobianModel:
    """Exact to first order at the grid's last solution, whatever the network is made of."""

    def __init__(self, grid: Grid) -> None:
        grid.flow.linearise()
        self._grid, self._volts = grid, grid.volts
        self._at = np.concatenate([grid.der_kva.real, grid.der_kva.imag, grid.vvc_kvar])
        inputs = ((grid.der, 1), (grid.der, 1j), (grid.volt_var.points, grid.vvc_kva_per_kvar()))
        self._inputs = inputs
        self._change_v = np.concatenate([grid.response(points, unit_kva) for points, unit_kva in inputs])

    def _through(self, value: Floats, slope: Floats) -> Affine:
        return Affine(value - self._at @ slope, np.ascontiguousarray(slope.T))

    def squared_pu(self, points: Points) -> Affine:
        v_pu = points.pu(self._volts)
        return self._through(np.abs(v_pu) ** 2, 2 * (points.pu(self._change_v) * v_pu.conj()).real)

    def angle_rad(self, points: Points) -> Affine:
        v_pu = points.pu(self._volts)
        return self._through(np.angle(v_pu), (points.pu(self._change_v) / np.where(v_pu, v_pu, 1)).imag)

    def slip_hz(self, switch: Switch) -> Affine:
        """One row. Call it before the grid is solved again."""
        slope = np.concatenate([self._grid.slip_response_hz(switch, *each) for each in self._inputs])
        return self._through(np.array([self._grid.slip_hz(switch)]), slope[:, None])

    def current_a(self, switch: Switch) -> Affine:
        value, slope = self._grid.current_a(switch, self._volts), self._grid.current_a(switch, self._change_v)
        return Affine.stack(self._through(value.real, slope.real), self._through(value.imag, slope.imag))
