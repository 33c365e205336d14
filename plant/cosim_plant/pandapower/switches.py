"""Switches between two buses, and between a bus and a line or transformer."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from cosim_plant.errors import InputError
from cosim_plant.pandapower.draft import Bus, Draft, closed_element, in_phases, pi_section
from cosim_plant.pandapower.tables import Row

_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_ANGLE = (2 + 1j) / abs(2 + 1j)  # runpp gives a switch's z_ohm an R/X of 2


class Switches:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._on: dict[str, list[Row]] = defaultdict(list)
        for row in draft.tables["switch"]:
            if row.text("et") not in _TABLES:
                raise InputError(f"{row.name} has et='{row.text('et')[:20]}'; it must be one of {', '.join(_TABLES)}")
            if row.text("et") != "b":
                self._on[draft.tables.target(row, "element", _TABLES[row.text("et")]).name].append(row)

    def on(self, branch: Row, ends: Sequence[Bus]) -> list[Row]:
        """The switches of a line or transformer."""
        for row in self._on[branch.name]:
            if (bus := self._draft.bus(row).name) not in [end.name for end in ends]:
                raise InputError(f"{row.name} is at {bus}, but {branch.name} does not end there")
        return self._on[branch.name]

    def add_couplers(self) -> None:
        for row in self._draft.tables["switch"]:
            if row.text("et") == "b":
                first, second = self._draft.bus(row), self._draft.bus(row, "element")
                if first.in_service and second.in_service and first.name != second.name:
                    self._add(row, first, second, _ANGLE * row.number("z_ohm", 0))

    def behind(self, rows: Sequence[Row], branch: Row, bus: Bus) -> Bus:
        """Put those of these switches that are at `bus` in series before a branch. Returns where it now ends."""
        here = [row for row in rows if self._draft.bus(row).name == bus.name]
        near = bus
        for row in here:
            far = self._draft.add_bus(f"{branch.name}_at_{bus.name if row is here[-1] else row.name}", bus.kv)
            self._add(row, near, far, 0j)
            near = far
        return near

    def _add(self, row: Row, first: Bus, second: Bus, z_ohm: complex) -> None:
        y_s = pi_section(1 / (z_ohm if z_ohm.real > first.ideal_ohm else first.ideal_ohm))
        element = closed_element(f"line.{row.name}", [first.nodes, second.nodes], in_phases(y_s, y_s))
        self._draft.add(replace(element.switched(is_closed(row)), rating_a=1000 * row.rating("in_ka")))


def is_closed(switch: Row) -> bool:
    return switch.flag("closed", True)
