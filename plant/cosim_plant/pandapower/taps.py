"""A transformer's tap changers, as complex ratios on its windings' rated voltages."""

import cmath
from collections.abc import Sequence
from math import asin, radians

from cosim_plant.errors import InputError
from cosim_plant.pandapower.draft import Draft
from cosim_plant.pandapower.tables import Row

_TABLE = "trafo_characteristic_table"


class Taps:
    """For the transformers of one table."""

    def __init__(self, draft: Draft, table: str) -> None:
        self._draft = draft
        # Before pandapower 3 every changer worked. Since then, one with no type does nothing.
        self._has_types = bool(draft.tables[table]) and draft.tables.has_column(table, "tap_changer_type")

    def at_position(self, row: Row) -> Row:
        """The transformer, with the impedances that its table gives for its present tap."""
        if row.flag("tap_dependent_impedance"):
            self._draft.note(row, "impedance that follows a spline of the tap is not modelled; the rated one is used")
        if not row.flag("tap_dependency_table"):
            return row
        return row.overlaid(self._draft.tables.characteristic(row, _TABLE, row.number("tap_pos")))

    def ratios(self, row: Row, sides: Sequence[str]) -> dict[str, complex]:
        ratios = dict.fromkeys(sides, 1 + 0j)
        for changer in ("tap", "tap2"):
            if (ratio := self._ratio(row, changer)) == 1:
                continue
            if (side := row.text(f"{changer}_side")) not in sides:
                self._draft.note(
                    row, f"{changer}_pos is left out, as in runpp, because {changer}_side names no winding"
                )
            elif abs(ratio) < 0.1:
                raise InputError(f"{row.name} has {changer}_pos={row.text(f'{changer}_pos')}, which leaves it no turns")
            else:
                ratios[side] *= ratio
        return ratios

    def _ratio(self, row: Row, changer: str) -> complex:
        if changer == "tap" and row.flag("tap_dependency_table"):
            return cmath.rect(row.positive("voltage_ratio"), radians(row.number("angle_deg", 0)))
        if not row.has(f"{changer}_pos", f"{changer}_neutral"):
            return 1
        steps = row.number(f"{changer}_pos") - row.number(f"{changer}_neutral")
        change = steps * row.number(f"{changer}_step_percent", 0) / 100
        step_rad = radians(row.number(f"{changer}_step_degree", 0))
        kind = row.text(f"{changer}_changer_type")
        if not self._has_types:
            kind = "Ideal" if row.flag(f"{changer}_phase_shifter") else "Ratio"
        if kind == "Ideal" and abs(change) <= 2:
            return cmath.rect(1, steps * step_rad if step_rad else 2 * asin(change / 2))
        if kind in ("Ratio", "Symmetrical"):
            return 1 + cmath.rect(change, step_rad)
        if steps:
            self._draft.note(row, f"{changer}_pos is left out, as in runpp; give it a {changer}_changer_type")
        return 1
