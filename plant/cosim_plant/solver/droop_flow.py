"""The power flow of a network with forming units: each island finds its own frequency, and turns at its slip."""

from math import pi

import numpy as np

from cosim_plant.arrays import Complexes, Floats, Ints
from cosim_plant.errors import NoSolutionError
from cosim_plant.network.element import GROUND, Element
from cosim_plant.network.islands import Islands
from cosim_plant.network.loads import LoadTable
from cosim_plant.network.model import Network
from cosim_plant.solver import newton
from cosim_plant.solver.droop import FrozenDroop, Reaction, UnitTable
from cosim_plant.solver.flow import PowerFlow
from cosim_plant.solver.frozen import FrozenJacobian

_USUAL_ITERATIONS = 4
_REFACTOR_AFTER = 300  # iterations beyond the usual
_MAX_NEWTON_STEPS = 20
_MAX_STEP_PU = 0.15
_FAR_RAD = 0.7


class DroopFlow(PowerFlow):
    """Every solution has each unit on its droop lines, unless `held`: then their internal voltages stay as they were.

    A unit's dispatch is the sum of its `der_rows` among the multipliers of `extra`, in kW and kvar.
    """

    def __init__(self, network: Network, extra: LoadTable | None = None) -> None:
        super().__init__(network, extra)
        self.held = False
        self._emf_pu: Complexes = np.ones(len(network.forming_units), complex)  # times each unit's `emf_v`
        self._unit_slip: Floats = np.zeros(len(network.forming_units))
        self._islands: Islands | None = None
        self._last_islands: Islands | None = None  # those that `volts` belong to
        self._droop: FrozenDroop | None = None  # while there is one, it holds the EMFs and the slips
        self._solved: FrozenDroop | None = None  # the last of those, which outlives a change of the network
        self._out_of_step_rad: Floats | None = None  # for each unit, after a close far out of phase
        self._elapsed_rad = 0.0  # of the nominal frequency, since the last solution
        self._rad_per_s = 2 * pi * network.frequency_hz

    @property
    def islands(self) -> Islands:
        if self._islands is None:
            self._islands = Islands.of(self.network, self.changed, self.topology)
        return self._islands

    @property
    def droop(self) -> FrozenDroop:
        """The state at the last solution: the running units' output, and each island's slip and shortfall."""
        if self._solved is None:
            self.solve()
        assert self._solved is not None
        return self._solved

    def frequency_hz(self, nodes: Ints) -> Floats:
        """Zero where a node is dead."""
        droop = self.droop
        return np.asarray(
            self.network.frequency_hz * (1 + droop.slip[droop.islands.of_node[nodes]]) * droop.live[nodes]
        )

    def output_kva(self) -> Complexes:
        """Unit × phase, at the units' terminals."""
        droop = self.droop
        output_kva = np.zeros((len(self._emf_pu), droop.output_kva.shape[1]), complex)
        output_kva[droop.units.running] = droop.output_kva
        return output_kva

    def turn(self, elapsed_s: float) -> None:
        """Let time pass, in which each island's angles turn at its slip. It shows in the next solution."""
        self._elapsed_rad += self._rad_per_s * elapsed_s

    def replace(self, index: int, element: Element) -> None:
        self._thaw()
        self._note_if_out_of_step(element)
        super().replace(index, element)
        self._islands = None

    def follow(self, other: PowerFlow) -> None:
        assert isinstance(other, DroopFlow)
        super().follow(other)
        self._droop, self._islands, self._elapsed_rad = None, other._islands, 0.0
        self._solved, self._out_of_step_rad = None, other._out_of_step_rad
        self._emf_pu, self._unit_slip = other._unit_states()
        self._last_islands = other._last_islands

    def solve(self) -> Complexes:
        if self._out_of_step_rad is not None and not self.held:
            self._thaw()
            self._emf_pu = self._emf_pu * np.exp(1j * self._out_of_step_rad)
            self._out_of_step_rad = self._start_v = None
        if self._droop and not (self._elapsed_rad and self.islands.coupled) and self._iterate(self._droop):
            return self.volts
        self._thaw()
        self._emf_pu = self._emf_pu * np.exp(1j * self._unit_slip * self._elapsed_rad)
        self._elapsed_rad = 0.0
        start_v = self._warm_start()
        if start_v is not None and self._iterate(self._frozen_at(start_v, self._source_a())):
            return self.volts
        return self._solve_from_afar(start_v)

    def solve_batch(self, scales: Complexes) -> Complexes:
        twin = DroopFlow(self.network)
        twin.loads, twin.scale = self.loads, self.scale.copy()
        twin.follow(self)
        volts = np.empty((len(scales), len(self.volts)), complex)
        for row, scale in zip(volts, scales, strict=True):
            twin.scale[:] = scale
            row[:] = twin.solve()
        return volts

    def linearise(self) -> FrozenJacobian:
        """The network's own Jacobian, which holds the units' internal voltages. `react` lets them droop."""
        self._thaw()
        droop = self._frozen_at(self.volts)
        droop.newton_step_pu(self.scale)  # this fills in the slips
        self._droop = self._solved = droop
        return droop.jacobian

    @property
    def jacobian(self) -> FrozenJacobian:
        return self._unturned().jacobian

    def react(self, change_v: Complexes, dispatch_kva: Complexes) -> Reaction:
        """See `FrozenDroop.react`. `dispatch_kva` has a column for every unit."""
        droop = self._unturned()
        return droop.react(change_v, dispatch_kva[:, droop.units.running])

    def _unturned(self) -> FrozenDroop:
        """Factors in the frame of `volts`."""
        if self._droop is None or self._droop.angle_rad.any():
            self.linearise()
        return self.droop

    def _iterate(self, droop: FrozenDroop) -> bool:
        volts = np.empty(len(self.volts), complex)
        iterations = droop.iterate(self.scale, self._elapsed_rad, self.held, volts)
        if not iterations:
            return False
        self._droop = self._solved = droop
        self._elapsed_rad = 0.0
        self.volts = self._start_v = volts
        self._excess += max(0, iterations - _USUAL_ITERATIONS)
        if self._excess > _REFACTOR_AFTER:
            self.linearise()
        return True

    def _solve_from_afar(self, start_v: Complexes | None) -> Complexes:
        """Newton-Raphson on the EMFs, with the network solved exactly at each step."""
        before_pu = self._emf_pu
        try:
            for _ in range(_MAX_NEWTON_STEPS):
                start_v = newton.solve(self.topology, self._source_a(), self.loads, self.scale, start_v)
                droop = self._frozen_at(start_v)
                step_pu = droop.newton_step_pu(self.scale)
                if self._iterate(droop):
                    self.linearise()
                    return self.volts
                self._emf_pu = self._emf_pu.copy()
                self._emf_pu[droop.units.running] += step_pu / max(1, np.abs(step_pu).max(initial=0) / _MAX_STEP_PU)
            raise NoSolutionError("there is no power-flow solution: the forming units find no steady share of the load")
        except NoSolutionError:
            self._emf_pu = before_pu
            raise

    def _frozen_at(self, volts: Complexes, source_a: Complexes | None = None) -> FrozenDroop:
        units = UnitTable(self.network, self.islands, len(self.scale))
        jacobian = self._freeze(volts, source_a)
        self._last_islands = self.islands
        try:
            return FrozenDroop(
                jacobian, self.loads, units, self.islands, self.topology.live, self._emf_pu[units.running]
            )
        except np.linalg.LinAlgError:
            raise NoSolutionError("there is no power-flow solution: the droop equations are singular") from None

    def _note_if_out_of_step(self, element: Element) -> None:
        """Units that close far out of phase are pulled into step. A solver that began there could find the steady
        state half a turn away, which is unstable.
        """
        if (islands := self._last_islands) is None or not islands.count:
            return
        for ends in element.paths(self.network.is_phase.tolist())[:1]:
            fixed, moving = sorted(ends, key=islands.of_node.__getitem__)
            gap_rad = np.angle(self.volts[fixed] * self.volts[moving].conjugate())
            if islands.of_node[fixed] != islands.of_node[moving] and abs(gap_rad) > _FAR_RAD:
                self._out_of_step_rad = gap_rad * (islands.of_unit == islands.of_node[moving])

    def _unit_states(self) -> tuple[Complexes, Floats]:
        """Each unit's EMF and slip, at the last solution."""
        emf_pu, slip = self._emf_pu.copy(), self._unit_slip.copy()
        if droop := self._droop:
            running, island = droop.units.running, droop.units.island
            emf_pu[running] = droop.emf_pu * np.exp(1j * droop.angle_rad[island])
            slip[running] = droop.slip[island]
        return emf_pu, slip

    def _thaw(self) -> None:
        self._emf_pu, self._unit_slip = self._unit_states()
        self._droop = None

    def _source_a(self) -> Complexes:
        """The network's Norton currents, with each unit's at its present EMF."""
        source_a = self.network.source_a.copy()
        for unit, emf_pu in zip(self.network.forming_units, self._emf_pu, strict=True):
            at_rest_a = self.network.elements[unit.element].series_s @ unit.emf_v
            source_a[unit.nodes] += self.element(unit.element).conducting * at_rest_a * emf_pu - at_rest_a
        source_a[GROUND] = 0
        return source_a
