"""Reads a record's figures off a solved grid."""

from cosim.record.operation import Output
from cosim_agents.gap import Gap
from cosim_plant.arrays import Floats
from cosim_plant.grid import Grid
from cosim_plant.network.switch import Switch, gap, is_dead


def rounded(values: Floats) -> list[float]:
    return [round(value, 9) + 0.0 for value in values.tolist()]


def true_gap(grid: Grid, switch: Switch) -> Gap:
    """Empty if a side is dead."""
    sides = grid.sides_pu(switch)
    if any(map(is_dead, sides)):
        return Gap()
    dv_pu, dangle_deg = gap(*sides)
    return Gap(rounded(dv_pu), rounded(dangle_deg), slip_hz=round(grid.slip_hz(switch), 9) + 0.0)


def der_outputs(grid: Grid) -> list[Output]:
    output_kva = grid.der_output_kva()
    units = zip(grid.der.each, rounded(output_kva.real), rounded(output_kva.imag), strict=True)
    names = {row: element.name for row, element in grid.der_elements.items()}
    return [Output(point.bus, point.phase, kvar, kw, names.get(row)) for row, (point, kw, kvar) in enumerate(units)]


def volt_var_outputs(grid: Grid) -> list[Output]:
    units = zip(grid.volt_var.points.each, rounded(grid.vvc_kva.real), rounded(grid.vvc_kvar), strict=True)
    names = {row: element.name for row, element in grid.volt_var.elements.items()}
    return [Output(point.bus, point.phase, kvar, kw, names.get(row)) for row, (point, kw, kvar) in enumerate(units)]
