"""Writes `pmu.csv` and `plant.csv`, a block of steps at a time."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np

from cosim.text import spreadsheet_safe
from cosim_agents.clock import TICKS_PER_S
from cosim_agents.messages import PmuFrame
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.network.model import Network
from cosim_plant.network.points import Points
from cosim_plant.sensors.channels import MISSING, Channels

MOST_PICKUP_COLUMNS = 50
_BLOCK = 256


def unit_labels(points: Points) -> list[str]:
    """`bus.phase`, with `#2` and so on after a repeat."""
    seen: Counter[str] = Counter()
    labels = []
    for point in points.each:
        seen[point.name] += 1
        labels.append(point.name + (f"#{seen[point.name]}" if seen[point.name] > 1 else ""))
    return labels


def forming_labels(network: Network) -> tuple[str, ...]:
    """Each forming unit's bus, with `#2` and so on after a repeat."""
    buses = [network.node_bus[unit.nodes[0]] for unit in network.forming_units]
    repeats = (buses[:at].count(bus) for at, bus in enumerate(buses))
    return tuple(bus + (f"#{count + 1}" if count else "") for bus, count in zip(buses, repeats, strict=True))


def protection_labels(network: Network) -> tuple[str, ...]:
    return tuple(device.name for device in network.protection[:MOST_PICKUP_COLUMNS])


@dataclass(frozen=True)
class Columns:
    """What the two series hold."""

    channels: Channels
    der: Points
    volt_var: Points
    forming: tuple[str, ...] = ()
    protection: tuple[str, ...] = ()  # the devices with a column of their own

    @property
    def measured(self) -> list[str]:
        units = ("hz", "rocof_hz_s") if self.forming else ()
        return [*self._voltages, *(f"{bus}.{unit}" for unit in units for bus in self.channels.pmus)]

    @property
    def _voltages(self) -> list[str]:
        return [f"{point.name}.{unit}" for point in self.channels.voltages.each for unit in ("pu", "deg")]

    @property
    def true(self) -> list[str]:
        switches = self.channels.switches
        return [
            *self._voltages,
            *(f"der.{label}.{unit}" for label in unit_labels(self.der) for unit in ("kw", "kvar")),
            *(f"vvc.{label}.kvar" for label in unit_labels(self.volt_var)),
            *(f"switch.{switch.name}.{phase}.current_a" for switch in switches for phase in switch.current_phases),
            *(f"switch.{switch.name}.closed" for switch in switches),
            "voltage.min_pu",
            "voltage.max_pu",
            *(f"der.{label}.hz" for label in self.forming),
            "loading.max_pct",
            "pickup.max_pct",
            *(f"pickup.{name}.pct" for name in self.protection),
        ]


class _Step(NamedTuple):
    frame: PmuFrame
    true: Complexes
    vvc_kvar: Floats
    states: Sequence[float]


class SeriesWriter:
    def __init__(self, columns: Columns, pmu_file: BinaryIO, plant_file: BinaryIO) -> None:
        self._pmu_file = pmu_file
        self._plant_file = plant_file
        self._voltages = len(columns.channels.voltages)
        self._first_of_pmu = np.tile(columns.channels.first_of_pmu, 2) if columns.forming else None
        self._steps: list[_Step] = []
        pmu_file.write(_header(columns.measured))
        plant_file.write(_header(columns.true))
        _text(np.zeros((1, 1)))  # load the compiled code before the loop

    def add(self, frame: PmuFrame, true: Complexes, vvc_kvar: Floats, states: Sequence[float]) -> None:
        self._steps.append(_Step(frame, true, vvc_kvar, states))
        if len(self._steps) == _BLOCK:
            self.flush()

    def flush(self) -> None:
        steps, self._steps = self._steps, []
        if steps:
            t_s = np.array([step.frame.tick for step in steps]) / TICKS_PER_S
            self._pmu_file.write(_text(np.column_stack([t_s, self._measured(steps)])))
            self._plant_file.write(_text(np.column_stack([t_s, *self._true(steps)])))
        self._pmu_file.flush()
        self._plant_file.flush()

    def _measured(self, steps: Sequence[_Step]) -> Floats:
        phasors = np.array([step.frame.phasors for step in steps])
        for row, step in zip(phasors, steps, strict=True):
            if step.frame.age_steps is not None:
                row[step.frame.age_steps == MISSING] = np.nan
        if self._first_of_pmu is None:
            return self._polar(phasors)
        hz = np.where(np.isnan(phasors[:, self._first_of_pmu]), np.nan, np.array([step.frame.hz for step in steps]))
        return np.hstack([self._polar(phasors), hz])

    def _true(self, steps: Sequence[_Step]) -> list[Floats]:
        phasors = np.array([step.true for step in steps])
        return [
            self._polar(phasors),
            np.array([_output_kva(step.frame) for step in steps]).view(float),
            np.array([step.vvc_kvar for step in steps]),
            np.abs(phasors[:, self._voltages :]),
            np.array([step.states for step in steps]),
        ]

    def _polar(self, phasors: Complexes) -> Floats:
        volts = phasors[:, : self._voltages] + 0.0  # −0 would give a dead node an angle of 180°
        return np.stack([np.abs(volts), np.angle(volts, deg=True)], axis=2).reshape(len(volts), -1)


def _output_kva(frame: PmuFrame) -> Complexes:
    return frame.der_kva if frame.output_kva is None else frame.output_kva


def _header(columns: Iterable[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(["t_s", *map(spreadsheet_safe, columns)])
    return line.getvalue().encode()


def _text(table: Floats) -> bytes:
    from cosim.record.digits import as_text  # this loads the compiler, which only the writer's process needs

    return as_text(table)
