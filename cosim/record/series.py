"""Writes `pmu.csv` and `plant.csv`, a block of steps at a time."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from cosim.scenario.study import Study
from cosim.text import spreadsheet_safe
from cosim_agents.clock import TICKS_PER_S
from cosim_agents.messages import PmuFrame
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.jit import compiled
from cosim_plant.network.points import Points
from cosim_plant.sensors.channels import MISSING

_BLOCK = 256
_DECIMALS = 7
_WIDEST = 24


def unit_labels(points: Points) -> list[str]:
    """`bus.phase`, with `#2` and so on after a repeat."""
    seen: Counter[str] = Counter()
    labels = []
    for point in points.each:
        seen[point.name] += 1
        labels.append(point.name + (f"#{seen[point.name]}" if seen[point.name] > 1 else ""))
    return labels


class SeriesWriter:
    def __init__(self, study: Study, pmu_file: BinaryIO, plant_file: BinaryIO) -> None:
        channels, known = study.channels, study.feeder
        self._files, self._voltages = (pmu_file, plant_file), len(channels.voltages)
        voltages = [f"{point.name}.{unit}" for point in channels.voltages.each for unit in ("pu", "deg")]
        more = [f"der.{label}.{unit}" for label in unit_labels(known.der) for unit in ("kw", "kvar")]
        more += [f"vvc.{label}.kvar" for label in unit_labels(known.volt_var.points)]
        more += [f"switch.{s.name}.{phase}.current_a" for s in channels.switches for phase in s.current_phases]
        more += [*(f"switch.{switch.name}.closed" for switch in channels.switches), "voltage.min_pu", "voltage.max_pu"]
        pmu_file.write(_header(voltages))
        plant_file.write(_header(voltages + more))
        self._rows: list[tuple[PmuFrame, Complexes, Floats, Sequence[float]]] = []
        _text(np.zeros((1, 1)))  # load the compiled code before the loop

    def add(self, frame: PmuFrame, true: Complexes, vvc_kvar: Floats, states: Sequence[float]) -> None:
        self._rows.append((frame, true, vvc_kvar, states))
        if len(self._rows) == _BLOCK:
            self.flush()

    def flush(self) -> None:
        if self._rows:
            (frames, phasors, vvc_kvar, states), self._rows = zip(*self._rows, strict=True), []
            t_s, true = np.array([frame.tick for frame in frames]) / TICKS_PER_S, np.array(phasors)
            measured = np.array([frame.phasors for frame in frames])
            for row, frame in zip(measured, frames, strict=True):
                if frame.age_steps is not None:
                    row[frame.age_steps == MISSING] = np.nan
            der, currents_a = (
                np.array([frame.der_kva for frame in frames]).view(float),
                np.abs(true[:, self._voltages :]),
            )
            self._files[0].write(_text(np.column_stack([t_s, self._polar(measured)])))
            self._files[1].write(
                _text(np.column_stack([t_s, self._polar(true), der, np.array(vvc_kvar), currents_a, states]))
            )
        for file in self._files:
            file.flush()

    def _polar(self, phasors: Complexes) -> Floats:
        volts = phasors[:, : self._voltages] + 0.0  # −0 would give a dead node an angle of 180°
        return np.stack([np.abs(volts), np.angle(volts, deg=True)], axis=2).reshape(len(volts), -1)


def _header(columns: Iterable[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(["t_s", *map(spreadsheet_safe, columns)])
    return line.getvalue().encode()


def _text(table: Floats) -> bytes:
    out = np.empty(table.size * _WIDEST, np.uint8)
    return out[: _format(np.ascontiguousarray(table), out)].tobytes()


@compiled
def _format(table: Floats, out: NDArray[np.uint8]) -> int:
    """CSV with fixed decimals, and an empty cell for NaN. Python's own formatting would take a third of each step."""
    at = 0
    for row in table:
        for value in row:
            if not np.isnan(value):
                digits = np.uint64(np.rint(min(abs(value), 1e11) * 10.0**_DECIMALS))
                if value < 0 and digits:
                    out[at] = ord("-")
                    at += 1
                width, ten = _DECIMALS + 2, np.uint64(10)
                whole = digits // np.uint64(10 ** (_DECIMALS + 1))
                while whole:
                    width, whole = width + 1, whole // ten
                at += width
                for place in range(1, width + 1):
                    if place == _DECIMALS + 1:
                        out[at - place] = ord(".")
                    else:
                        out[at - place], digits = np.uint64(ord("0")) + digits % ten, digits // ten
            out[at] = ord(",")
            at += 1
        out[at - 1] = ord("\n")
    return at
