"""A network with DER and volt-var units on it. The plant has one, and the controller has its own."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Self

import numpy as np

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.devices.volt_var import VoltVar
from cosim_plant.errors import NoSolutionError
from cosim_plant.network.islands import STOPPED
from cosim_plant.network.loads import Breakpoints, LoadPhase, LoadTable, constant_power
from cosim_plant.network.model import Network
from cosim_plant.network.points import Point, Points
from cosim_plant.network.resources import Resource
from cosim_plant.network.switch import Switch
from cosim_plant.network.trips import OpenPole, with_open_poles
from cosim_plant.solver.flow import OneOffFlow, PowerFlow

if TYPE_CHECKING:
    from cosim_plant.solver.droop import Reaction
    from cosim_plant.solver.droop_flow import DroopFlow

_NONE = Points.of(())


def _inverter(point: Point, forms_grid: bool = False, element: Resource | None = None) -> LoadPhase:
    """A constant-power load whose multiplier is the kW and kvar that it injects, or else a forming unit's dispatch."""
    breakpoints = element.breakpoints if element else Breakpoints(point.base_v, 0.0, 0.5, np.inf)
    terms_va = -(1000 + 1000j) * constant_power(breakpoints) * (not forms_grid)
    return LoadPhase(point.name, point.plus, point.minus, breakpoints, terms_va)


def _droop_flow(network: Network, extra: LoadTable) -> "DroopFlow":
    from cosim_plant.solver.droop_flow import DroopFlow  # this loads the compiler

    return DroopFlow(network, extra)


def _ends(switch: Switch) -> Ints:
    return np.array([switch.side1.plus[0], switch.side2.plus[0]])


class Grid:
    """Power is per phase, and positive into the grid. For a forming unit, `der_kva` is what it droops about."""

    def __init__(
        self, network: Network, der: Points = _NONE, volt_var: VoltVar | None = None, one_off: bool = False
    ) -> None:
        """`one_off` is for a grid that will be solved only a few times: see `OneOffFlow`."""
        self.network, self.der, self.volt_var = network, der, volt_var or VoltVar(_NONE)
        units = enumerate(network.forming_units if len(der) else ())
        self._unit_of_row = {row: index for index, unit in units for row in unit.der_rows}
        self.der_elements = {row: each for each in network.resources if len(der) for row in each.der_rows}
        inverters = [
            _inverter(point, row in self._unit_of_row, self.der_elements.get(row)) for row, point in enumerate(der.each)
        ]
        with_curves = enumerate(self.volt_var.points.each)
        inverters += [_inverter(point, element=self.volt_var.elements.get(row)) for row, point in with_curves]
        extra = LoadTable.of(inverters)
        self.forming = _droop_flow(network, extra) if network.forming_units else None
        self.flow = self.forming or (OneOffFlow if one_off else PowerFlow)(network, extra)
        # Views of the flow's multipliers: write into them, then solve.
        loads, scale = len(network.loads), self.flow.scale
        self.load_scale = scale[:loads]
        self.der_kva = scale[loads : loads + len(der)]
        self.vvc_kva = scale[loads + len(der) :]
        self.vvc_kvar: Floats = self.vvc_kva.imag
        scale[loads:] = 0

    @property
    def volts(self) -> Complexes:
        return self.flow.volts

    def copy(self) -> Self:
        twin = type(self)(self.network, self.der, self.volt_var, isinstance(self.flow, OneOffFlow))
        twin.flow.follow(self.flow)
        return twin

    def is_open(self, switch: Switch) -> bool:
        return any(self.flow.element(index).is_open for index in switch.elements)

    def move(self, switch: Switch, close: bool) -> None:
        for index in switch.elements:
            self.flow.replace(index, self.flow.element(index).switched(close, switch.terminal))

    def set_switches(self, switches: Iterable[Switch], closed: Mapping[str, bool]) -> None:
        """Put these switches as the file has them, but for those named in `closed`."""
        for switch in switches:
            for index in switch.elements:
                wanted = self.network.elements[index]
                if switch.name in closed:
                    wanted = wanted.switched(closed[switch.name], switch.terminal)
                present = self.flow.element(index)
                if not np.array_equal(wanted.closed, present.closed) or not np.array_equal(wanted.nodes, present.nodes):
                    self.flow.replace(index, wanted)

    def open_poles(self, poles: Sequence[OpenPole]) -> None:
        present = {pole.element: self.flow.element(pole.element) for pole in poles}
        for index, element in with_open_poles(self.network, present, poles).items():
            self.flow.replace(index, element)

    def set_vvc_kvar(self, kvar: Floats) -> None:
        """An inverter of the file gives up kW, if it must, to make room."""
        self.vvc_kvar[:] = kvar
        if self.volt_var.inverters:
            self.vvc_kva.real = self.volt_var.kw(kvar)

    def vvc_kva_per_kvar(self) -> Complexes:
        return self.volt_var.kva_per_kvar(self.vvc_kvar)

    def settle(self, sensor_gain: Floats | float = 1.0) -> Complexes:
        """Solve with every volt-var unit on its curve, as its sensor sees it: Newton's method on their outputs."""
        curves, q_kvar = self.volt_var, self.vvc_kvar
        near_kvar, identity = 1e-6 * curves.rating_kvar, np.eye(len(q_kvar))
        sensitivity = None
        for _ in range(100):
            phasors_pu = curves.points.pu(self.flow.solve())
            v_pu = sensor_gain * np.abs(phasors_pu)
            miss_kvar = curves.kvar(v_pu) - q_kvar
            if np.count_nonzero(np.abs(miss_kvar) <= near_kvar) == len(q_kvar):
                return self.volts
            if sensitivity is None:
                unit = np.exp(-1j * np.angle(phasors_pu))
                sensitivity = (curves.points.pu(self.response(curves.points, self.vvc_kva_per_kvar())) * unit).real.T
            step_kvar = np.linalg.solve(identity - curves.kvar_change(v_pu, sensitivity), miss_kvar)
            for _ in range(12):  # a full step can leap back and forth over a steep segment
                after_kvar = curves.kvar(v_pu + sensitivity @ step_kvar) - q_kvar - step_kvar
                if after_kvar.dot(after_kvar) < miss_kvar.dot(miss_kvar):
                    break
                step_kvar /= 2
            self.set_vvc_kvar(q_kvar + step_kvar)
        raise NoSolutionError("the volt-var units find no steady state; a curve may be too steep, or rise with voltage")

    def response(self, points: Points, power_kva: complex | Complexes) -> Complexes:
        """For each point, the first-order change in every node's voltage when it injects this much more."""
        if self.forming:
            return self._with_droop(self.forming, points, power_kva).volts
        return self._held_response(points, power_kva)

    def slip_response_hz(self, switch: Switch, points: Points, power_kva: complex | Complexes) -> Floats:
        """The same for the slip across a switch."""
        if not self.forming:
            return np.zeros(len(points))
        slip = self._with_droop(self.forming, points, power_kva).slip
        first, second = self.forming.islands.of_node[_ends(switch)]
        return np.asarray(self.network.frequency_hz * (slip[:, first] - slip[:, second]))

    def _with_droop(self, flow: "DroopFlow", points: Points, power_kva: complex | Complexes) -> "Reaction":
        change_v = self._held_response(points, power_kva)
        dispatch_kva = np.zeros((len(points), len(self.network.forming_units)), complex)
        for row, unit in self._unit_of_row.items() if points is self.der else ():
            change_v[row], dispatch_kva[row, unit] = 0, power_kva
        return flow.react(change_v, dispatch_kva)

    def _held_response(self, points: Points, power_kva: complex | Complexes) -> Complexes:
        across_v = self.volts[points.plus] - self.volts[points.minus]
        is_live = np.abs(across_v) > 0.5 * points.base_v
        current_a = np.conj(1000 * power_kva / np.where(is_live, across_v, 1)) * is_live
        injected_a, rows = np.zeros((len(points), len(self.volts)), complex), np.arange(len(points))
        injected_a[rows, points.plus] = current_a
        injected_a[rows, points.minus] -= current_a
        return self.flow.responses(injected_a)

    def current_row(self, index: int, conductors: Ints) -> tuple[Ints, Complexes]:
        return self.flow.current_row(index, conductors)

    def current_a(self, switch: Switch, volts: Complexes | None = None) -> Complexes:
        nodes, weights = self.current_row(switch.element, switch.conductors)
        return np.asarray((self.volts if volts is None else volts)[..., nodes] @ weights.T)

    def ground_a(self, switch: Switch) -> float:
        """The magnitude of the sum of the switch's phase currents, 3·I0."""
        return float(abs(self.current_a(switch).sum()))

    def neutral_a(self, switch: Switch) -> complex | None:
        """The current in the switch's neutral pole, or None if it has none."""
        if switch.neutral is None:
            return None
        nodes, weights = self.current_row(switch.element, np.array([switch.neutral]))
        return complex(weights[0] @ self.volts[nodes])

    def sides_pu(self, switch: Switch) -> tuple[Complexes, Complexes]:
        return switch.side1.pu(self.volts), switch.side2.pu(self.volts)

    def slips(self, switch: Switch) -> bool:
        """Whether the switch's two sides are live, and each has its own frequency."""
        if not self.forming:
            return False
        first, second = self.forming.islands.of_node[_ends(switch)]
        return bool(first != second and self.flow.topology.live[_ends(switch)].all())

    def slip_hz(self, switch: Switch) -> float:
        """bus1's frequency less bus2's, and zero if either is dead."""
        if not self.forming:
            return 0.0
        first_hz, second_hz = self.forming.frequency_hz(_ends(switch))
        return float(first_hz - second_hz) if first_hz and second_hz else 0.0

    def der_output_kva(self) -> Complexes:
        """What each DER gives at the last solution, beyond what it would give unbidden at the snapshot."""
        if not self.forming:
            return self.der_kva.copy()
        droop = self.forming.droop
        output_kva = droop.dispatched_output_kva(self.der_kva, len(self.load_scale))
        if len(droop.emf_pu) < len(self.network.forming_units):
            for index in np.flatnonzero(droop.islands.of_unit == STOPPED):
                unit = self.network.forming_units[index]
                output_kva[list(unit.der_rows)] = -unit.output_kva / len(unit.nodes)
        return output_kva

    def switching_current_a(self, switch: Switch, close: bool) -> Floats:
        """The switch's current just after it closes, inverters held, or just before it opens. Nothing moves."""
        if not close:
            return np.abs(self.current_a(switch))
        return np.abs(self.just_closed(switch).current_a(switch))

    def just_closed(self, switch: Switch) -> Self:
        """A copy in the first flow after the switch closes: inverters, controls and internal voltages are held."""
        after = self.copy()
        after.move(switch, True)
        if after.forming:
            after.forming.held = True
        after.flow.solve()
        return after

    def released(self) -> Self:
        """A copy with the DER at zero and volt-var settled."""
        twin = self.copy()
        twin.der_kva[:] = 0
        twin.settle()
        return twin
