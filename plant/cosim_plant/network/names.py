"""The further names that a feeder file may have for its buses and switches."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


class LineSwitch(NamedTuple):
    """A switch at one end of a line, with no element of its own: it moves that line's terminal."""

    line: str
    terminal: int
    closed: bool  # as the file has it


@dataclass(frozen=True)
class OtherNames:
    buses: Mapping[str, str] = field(default_factory=dict)  # a bus's own name, by its other one
    switches: Mapping[str, str] = field(default_factory=dict)  # the same for lines and switches
    line_switches: Mapping[str, LineSwitch] = field(default_factory=dict)

    def bus(self, name: str) -> str:
        return self.buses.get(name, name)

    def switch(self, name: str) -> str:
        """Of one switch, or of several joined by `+`."""
        if name in self.switches or "+" not in name or not self.switches:
            return self.switches.get(name, name)
        return "+".join(self.switches.get(part.strip(), part.strip()) for part in name.split("+"))

    def line_of(self, switch: str) -> str:
        return self.line_switches[switch].line if switch in self.line_switches else switch

    def open_switches(self) -> dict[str, str]:
        """The switch at which each line is open, by line."""
        return {switch.line: name for name, switch in self.line_switches.items() if not switch.closed}
