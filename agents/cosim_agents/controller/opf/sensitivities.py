"""The controller's model, reduced to how the DER move one switch's error and every voltage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from cosim_agents.controller.feeder_model import FeederModel
from cosim_agents.controller.settings import ControllerSettings
from cosim_agents.operation import Operation
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.devices.control_bank import stepped_devices
from cosim_plant.lindist import LinDist3Flow
from cosim_plant.linear import Affine, JacobianModel, LinearModel
from cosim_plant.network.trips import OpenPole

LEAD_S = 20.0  # long, so that frequency comes first where the units cannot match everything
_FLAT_AS_FILED: WeakKeyDictionary[FeederModel, LinDist3Flow] = WeakKeyDictionary()


@dataclass(frozen=True)
class Linearisation:
    """Functions of `z = [P, Q] / rating`, with the volt-var units' reaction folded in.

    A dispatch sets an island's slip and not its angle. So across its switch, each angle in `error` is the phase's
    difference from their mean, plus what the slip would turn in `LEAD_S`.
    """

    at: Floats
    error: Affine  # a close: the gaps in E, then in radians. An open: the current's real parts, then imaginary
    squared: Affine  # E at each limited point
    sides_pu: Floats  # |V1| + |V2| on each phase, which turns a gap in E into one in |V|
    hz_per_z: Floats | None = None  # the slip's slope, if the gap slips


class Sensitivities:
    def __init__(self, feeder: FeederModel, settings: ControllerSettings) -> None:
        self.feeder, self.settings = feeder, settings
        self.grid = feeder.grid(settings.volt_var_in_model)
        self._scale_kva = np.tile(feeder.rating_kva, 2)
        self._flat: LinDist3Flow | None = None
        self._tripped: tuple[OpenPole, ...] = ()

    def set_tripped(self, tripped: tuple[OpenPole, ...]) -> None:
        """Set the positions and the switches after this."""
        if tripped != self._tripped:
            self.grid, self._flat = self.feeder.grid(self.settings.volt_var_in_model), None
            self._tripped = tripped

    def set_switches(self, closed: Mapping[str, bool]) -> None:
        before = self.grid.flow.topology
        self.grid.set_switches(self.feeder.switches.values(), closed)
        self.grid.open_poles(self._tripped)
        if self.grid.flow.topology is not before:
            self._flat = None

    def set_positions(self, positions: Sequence[int]) -> None:
        for device, position in zip(stepped_devices(self.feeder.network), positions, strict=True):
            self.grid.flow.replace(device.place, device.element_at(position))
        self._flat = None

    def z_of(self, kva: Complexes) -> Floats:
        return np.concatenate([kva.real, kva.imag]) / self._scale_kva

    def kva_of(self, z: Floats) -> Complexes:
        p_kw, q_kvar = (z * self._scale_kva).reshape(2, -1)
        return np.asarray(p_kw + 1j * q_kvar)

    def linearise(self, operation: Operation, z: Floats) -> Linearisation:
        grid, switch, limited = self.grid, operation.switch, self.feeder.limited
        grid.der_kva[:] = self.kva_of(z)
        grid.settle()
        source: LinearModel
        if self.settings.model == "jacobian":
            source = JacobianModel(grid)
        else:
            source = self._flat = self._flat or self._flat_model()
        slip = None
        if operation.close:
            angle = source.angle_rad(switch.side1).minus(source.angle_rad(switch.side2))
            x = np.concatenate([z * self._scale_kva, grid.vvc_kvar])
            if isinstance(source, JacobianModel) and grid.slips(switch):
                slip = source.slip_hz(switch)
                angle = _with_slip_for_mean(angle, slip, x)
            turns = np.round(angle(x) / (2 * np.pi)) * (slip is None)
            angle = angle._replace(value=angle.value - 2 * np.pi * turns)
            error = Affine.stack(source.squared_pu(switch.side1).minus(source.squared_pu(switch.side2)), angle)
        else:
            error = source.current_a(switch)
        vvc_kvar = self._vvc_kvar(source)
        error, squared = (self._in_z(each, vvc_kvar) for each in (error, source.squared_pu(limited)))
        if self.settings.feedback:  # a lossless model reads high, so set it right at this point
            squared = squared._replace(value=np.abs(limited.pu(grid.volts)) ** 2 - squared.slope @ z)
        hz_per_z = self._in_z(slip, vvc_kvar).slope[0] if slip else None
        return Linearisation(z, error, squared, np.abs(grid.sides_pu(switch)).sum(axis=0), hz_per_z)

    def _flat_model(self) -> LinDist3Flow:
        """That of the feeder as filed is the same for every seed of a sweep."""
        if self.grid.flow.changed or not self.settings.volt_var_in_model:
            return LinDist3Flow(self.grid)
        if self.feeder not in _FLAT_AS_FILED:
            _FLAT_AS_FILED[self.feeder] = LinDist3Flow(self.feeder.grid())
        return _FLAT_AS_FILED[self.feeder]

    def _in_z(self, of_inputs: Affine, vvc_kvar: Affine) -> Affine:
        by_der, by_vvc = np.split(of_inputs.slope, [len(self._scale_kva)], axis=1)
        slope = by_der * self._scale_kva
        if by_vvc.size:
            slope += by_vvc @ vvc_kvar.slope
        return Affine(of_inputs.value + by_vvc @ vvc_kvar.value, slope)

    def _vvc_kvar(self, source: LinearModel) -> Affine:
        """As a function of z, with each volt-var unit held to its curve's present segment."""
        curves, count = self.grid.volt_var, len(self._scale_kva)
        v_pu = np.abs(curves.points.pu(self.grid.volts))
        about_pu = np.maximum(v_pu, 0.1) if self.settings.model == "jacobian" else np.ones(len(v_pu))
        # q = q0 + k·(|V| − v), with |V| ≈ (r + E/r)/2 about r. The paper takes r = 1.
        squared = source.squared_pu(curves.points)
        coupling = curves.kvar_change(v_pu, squared.slope / (2 * about_pu)[:, None])
        constant = curves.kvar(v_pu) + curves.kvar_change(v_pu, (about_pu + squared.value / about_pu) / 2 - v_pu)
        known = np.column_stack([constant, coupling[:, :count] * self._scale_kva])
        q_kvar = np.linalg.solve(np.eye(len(v_pu)) - coupling[:, count:], known)
        return Affine(q_kvar[:, 0], q_kvar[:, 1:])


def _with_slip_for_mean(angle_rad: Affine, slip_hz: Affine, x: Floats) -> Affine:
    turns = np.round((angle_rad(x) - angle_rad(x)[0]) / (2 * np.pi))
    parts = zip((angle_rad.value - 2 * np.pi * turns, angle_rad.slope), slip_hz, strict=True)
    return Affine(*(angle - angle.mean(axis=0) + 2 * np.pi * LEAD_S * slip for angle, slip in parts))
