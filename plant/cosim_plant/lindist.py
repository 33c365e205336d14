"""LinDist3Flow with angles (Sankur et al., arXiv 1804.02080), on radial or meshed networks of lines.

The unknowns are E and θ at each node and P and Q in each conductor, in megawatts and megavars.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import block_array, block_diag, csr_array, diags_array
from scipy.sparse.linalg import splu

from cosim_plant.arrays import Complexes, Floats
from cosim_plant.errors import InputError, NoSolutionError
from cosim_plant.grid import Grid
from cosim_plant.lindist_scope import check, is_shunt
from cosim_plant.linear import Affine
from cosim_plant.network.element import GROUND
from cosim_plant.network.load_law import NORMAL
from cosim_plant.network.points import Points
from cosim_plant.network.switch import Switch


class LinDist3Flow:
    """The flat-start model of a grid's present switch states and loads."""

    def __init__(self, grid: Grid) -> None:
        check(grid)
        network, live = grid.network, grid.flow.topology.live[:-1]
        self._grid, self._size = grid, network.size
        emf_pu = np.zeros(network.size, complex)
        unit = np.exp(-2j * np.pi / 3 * np.arange(-1, 3))  # by node number
        for index in reversed(network.sources):
            source = network.elements[index]
            nodes = source.nodes[0]
            emf_pu[nodes] = np.linalg.solve(source.series_s, network.source_a[nodes]) / network.base_v[nodes]
            unit[network.node_number[nodes]] = np.exp(1j * np.angle(emf_pu[nodes]))
        self._unit = unit[np.minimum(network.node_number, 3)]
        self._shunt_mva = np.zeros(network.size, complex)
        self.conductors: list[tuple[int, int, int, int]] = []  # element, its conductor, from node, to node
        drops = [drop for index in range(len(network.elements)) if (drop := self._add(index)) is not None]
        _, _, start, end = np.array(self.conductors).T
        count, from_node = len(end), start != GROUND
        # Each conductor's row is +1 at its far end and −1 at its near end; a source's near end is its EMF.
        ends = csr_array((np.ones(count), (np.arange(count), end)), shape=(count, network.size))
        ends -= csr_array((from_node * 1.0, (np.arange(count), start * from_node)), shape=ends.shape)
        self._fixed = np.concatenate(
            [np.abs(emf_pu[end]) ** 2, np.angle(emf_pu[end] / self._unit[end]) + np.angle(self._unit[end])]
        )
        self._fixed *= np.tile(~from_node, 2)
        self._constant_mva, self._per_e_mva = self._demand(grid.load_scale[None])
        drop, per_e = (
            csr_array(block_diag([csr_array(drops[0]), *drops[1:]])),
            (self._per_e_mva[:, 0] + self._shunt_mva) * live,
        )
        dead = diags_array(1.0 * ~live)
        matrix = block_array(
            [
                [dead - diags_array(per_e.real), None, ends.T, None],  # flows in = demand
                [-diags_array(per_e.imag), dead, None, ends.T],
                [ends, None, 2 * drop.real, -2 * drop.imag],  # E_m = E_n + 2MP − 2NQ
                [None, ends, -drop.imag, -drop.real],  # θ_m = θ_n − NP − MQ
            ],
            format="csc",
        )
        try:
            self._lu = splu(matrix)
        except RuntimeError:
            raise InputError("lindist3flow cannot represent a phase that no conductor joins to a source") from None

    def _add(self, index: int) -> Complexes | None:
        """Note an element's shunt and its conductors. Returns their M + jN."""
        element, network = self._grid.flow.element(index), self._grid.network
        count, live = element.nodes.shape[1], self._grid.flow.topology.live
        if element.kind == "vsource":
            start, end = np.full(count, GROUND), element.nodes[0]
        else:
            y_s, terminals = element.admittance_s(), len(element.nodes)
            blocks = y_s.reshape(terminals, count, terminals, count)
            for terminal, nodes in enumerate(element.nodes[: 1 if is_shunt(element) else 2]):
                shunt_s = blocks[0, :, 0] if is_shunt(element) else blocks[terminal].sum(axis=1)
                volts = self._unit[nodes] * network.base_v[nodes]
                np.add.at(self._shunt_mva, nodes, volts * (shunt_s @ volts).conj() / 1e6)
            if is_shunt(element):
                return None
            start, end = element.nodes
        on = np.flatnonzero(element.conducting & live[end])
        if not len(on):
            return None
        self.conductors += [(index, k, start[k], end[k]) for k in on.tolist()]
        unit, z_ohm = self._unit[end[on]], np.linalg.inv(element.series_s)[np.ix_(on, on)]
        return np.asarray(np.outer(unit, unit.conj()) * z_ohm.conj() * 1e6 / network.base_v[end[on], None] ** 2)

    def _demand(self, scales: Complexes) -> tuple[Complexes, Complexes]:
        """Each node's demand as `constant + per_e·E`, a column a case: every load's tangent at 1 pu."""
        loads, network = self._grid.network.loads, self._grid.network
        v_pu, (k0, k1, k2) = network.base_v[loads.plus] / loads.base_v, loads.terms_va[:, NORMAL].T
        p_exponent, q_exponent = loads.breakpoints[:, 5], loads.breakpoints[:, 6]
        p, q = k0.real * v_pu**p_exponent, k0.imag * v_pu**q_exponent
        per_e = (p * p_exponent + 1j * q * q_exponent + k1 * v_pu) / 2 + k2 * v_pu**2
        constant = p + 1j * q + k1 * v_pu + k2 * v_pu**2 - per_e
        live = self._grid.flow.topology.live[loads.plus]
        to_nodes = csr_array((live / 1e6, (loads.plus, np.arange(len(loads)))), shape=(network.size, len(loads)))
        first, second = (to_nodes @ (va.real * scales.real + 1j * va.imag * scales.imag).T for va in (constant, per_e))
        return first, second

    def _solve(self, demand_mva: Complexes, sources: float) -> Floats:
        fixed = np.repeat(sources * self._fixed[:, None], demand_mva.shape[1], axis=1)
        return np.asarray(self._lu.solve(np.concatenate([demand_mva.real, demand_mva.imag, fixed])))

    def solve_batch(self, scales: Complexes) -> tuple[Complexes, Complexes]:
        """For each row of load multipliers, inverters off: node voltages in per unit, and conductor flows in VA."""
        constant, per_e = self._demand(scales)
        e: Floats = np.ones(constant.shape)
        size = self._size
        for _ in range(200):  # the factors hold the grid's own loads, so iterate on each case's difference from them
            x = self._solve(constant + (per_e - self._per_e_mva) * e, 1.0)
            if np.abs(x[:size] - e).max() < 1e-11 and x[:size].min() >= 0:
                p, q = np.split(x[2 * size :], 2)
                return (np.sqrt(x[:size]) * np.exp(1j * x[size : 2 * size])).T, np.asarray(
                    1e6 * (p + 1j * q).T, complex
                )
            e = x[:size]
        raise NoSolutionError("the linear model has no solution at this load")

    @cached_property
    def _unknowns(self) -> Affine:
        der, vvc = self._grid.der.plus, self._grid.volt_var.points.plus
        nodes = np.concatenate([der, der, vvc])
        demand_mva = np.zeros((self._size, len(nodes)), complex)
        demand_mva[nodes, np.arange(len(nodes))] = -1e-3 * np.repeat([1, 1j, 1j], [len(der), len(der), len(vvc)])
        demand_mva *= self._grid.flow.topology.live[:-1, None]
        return Affine(self._solve(self._constant_mva, 1.0)[:, 0], self._solve(demand_mva, 0.0))

    def squared_pu(self, points: Points) -> Affine:
        return Affine(self._unknowns.value[points.plus], self._unknowns.slope[points.plus])

    def angle_rad(self, points: Points) -> Affine:
        return Affine(self._unknowns.value[self._size + points.plus], self._unknowns.slope[self._size + points.plus])

    def current_a(self, switch: Switch) -> Affine:
        """I = conj(S/V), at the nominal voltage."""
        table = np.column_stack(self._unknowns)
        current_a = np.zeros((len(switch.conductors), table.shape[1]), complex)
        for at, (element, conductor, _, node) in enumerate(self.conductors):
            if element == switch.element and conductor in switch.conductors:
                p, q = table[2 * self._size + at], table[2 * self._size + len(self.conductors) + at]
                current_a[switch.conductors == conductor] = (
                    1e6 * (p - 1j * q) * self._unit[node] / self._grid.network.base_v[node]
                )
        parts = np.concatenate([current_a.real, current_a.imag])
        return Affine(parts[:, 0], parts[:, 1:])
