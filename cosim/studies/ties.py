"""`cosim ties`: a feeder's open switches, and what closing each would do with no control."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from cosim.feeder import FeederLike
from cosim.hours import feeder_at
from cosim.record.closing import Closing, fault_levels_ka
from cosim.record.operation import worst
from cosim.record.plain import OPTIONAL, Result, plain
from cosim.record.readings import true_gap
from cosim.record.wording import figures
from cosim.tables import Table, data_frame
from cosim_plant.errors import NoSolutionError
from cosim_plant.grid import Grid
from cosim_plant.network.model import Network
from cosim_plant.network.sites import Sites
from cosim_plant.network.switch import Switch, is_dead

if TYPE_CHECKING:
    import pandas

NO_TIE = "The feeder has no open switch. A scenario can add one with [[tie]]."


@dataclass(frozen=True)
class Tie:
    """An open switch. Its gap is bus1 minus bus2, and None where a side is dead."""

    switch: str
    bus1: str
    bus2: str
    phases: list[str]
    live: list[bool]  # each side
    dv_pu: list[float] | None
    dangle_deg: list[float] | None
    current_a: list[float] | None  # in the first flow after contact; None if that has no solution
    ground_a: float | None = None  # the magnitude of the sum of those. This and the rest are None where a side is dead
    surge_a: list[float] | None = None  # each phase's first peak, at the worst closing instant
    fault_open_ka: list[float] | None = None  # at bus1 and at bus2
    fault_closed_ka: list[float] | None = None
    neutral_a: float | None = field(default=None, metadata=OPTIONAL)  # then, in its neutral pole if it has one


@dataclass(frozen=True, repr=False)
class TiesResult(Result):
    """A feeder's open switches."""

    ties: list[Tie]
    warnings: list[str]

    def __repr__(self) -> str:
        tables = (self.table(), self.study_table())
        return "\n\n".join(str(table) for table in tables if table.rows) or NO_TIE

    def table(self) -> Table:
        """Each tie's gap and closing current, as the command prints them."""
        headings = ("Switch", "Bus 1", "Bus 2", "Phase", "Δ|V| (pu)", "Δθ (°)", "If closed (A)")
        return Table(headings, [_cells(tie) for tie in self.ties])

    def study_table(self) -> Table:
        """What a switching study asks of each tie between live sides."""
        headings = ("Switch", "Ground (A)", "First peak (A)", "Fault, open (kA)", "Fault, closed (kA)")
        rows = [
            [
                tie.switch,
                f"{tie.ground_a:.1f}",
                figures(tie.surge_a, 0),
                figures(tie.fault_open_ka, 2),
                figures(tie.fault_closed_ka, 2),
            ]
            for tie in self.ties
            if tie.ground_a is not None
        ]
        return Table(headings, rows)

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each tie. `worst_current_a` is added, to sort by."""
        return data_frame([{**plain(tie), "worst_current_a": worst(tie.current_a)} for tie in self.ties])


def _cells(tie: Tie) -> list[str]:
    ends = [bus if live else f"{bus} (dead)" for bus, live in zip((tie.bus1, tie.bus2), tie.live, strict=True)]
    by_phase = [" ".join(tie.phases), figures(tie.dv_pu, 5), figures(tie.dangle_deg, 4), figures(tie.current_a, 1)]
    if tie.neutral_a is not None:
        by_phase[0] += " n"
        by_phase[3] += f" {tie.neutral_a:.1f}"
    return [tie.switch, *ends, *(cell.replace(" ", "\n") for cell in by_phase)]


def ties(feeder: FeederLike, *, hour: float | None = None, profile: str | Path | None = None) -> TiesResult:
    """List a feeder's open switches, with each one's gap and closing current, at the snapshot or at `hour`."""
    feeder = feeder_at(feeder, hour, profile)
    grid = feeder.solved()
    switches = Sites(feeder.network).ties()
    warnings = [*feeder.network.warnings, *_open_but_no_switch(feeder.network, switches)]
    found = []
    for switch in switches:
        found.append(_study(grid, switch))
        if switch.level_mismatch:
            warnings.append(f"{switch.level_mismatch}, so its gap in per unit means nothing")
        if found[-1].current_a is None:
            warnings.append(f"with {switch.name} closed there is no power-flow solution")
    return TiesResult(found, warnings)


def _study(grid: Grid, switch: Switch) -> Tie:
    try:
        closed = grid.just_closed(switch)
    except NoSolutionError:
        closed = None
    neutral_a = closed.neutral_a(switch) if closed else None
    gap = true_gap(grid, switch)
    closing = Closing.of(grid, closed, switch) if closed else None
    open_ka, closed_ka = fault_levels_ka(grid, switch)
    return Tie(
        switch=switch.name,
        bus1=switch.bus1,
        bus2=switch.bus2,
        phases=list(switch.phases),
        live=[not is_dead(side) for side in grid.sides_pu(switch)],
        dv_pu=gap.dv_pu,
        dangle_deg=gap.dangle_deg,
        current_a=closing.current_a if closing else None,
        ground_a=closing.ground_a if closing else None,
        surge_a=closing.surge_a if closing else None,
        fault_open_ka=open_ka,
        fault_closed_ka=closed_ka,
        neutral_a=None if neutral_a is None else round(abs(neutral_a), 9),
    )


def _open_but_no_switch(network: Network, switches: Sequence[Switch]) -> Iterator[str]:
    listed = {switch.element for switch in switches}
    for index, element in enumerate(network.elements):
        if element.is_open and index not in listed and len({network.bus_of(end) for end in element.nodes} - {None}) > 1:
            yield f"{element.name} is open but is not listed: only a line on nodes 1, 2 or 3 can be a switch"
