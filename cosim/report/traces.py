"""Reduces a run's series, of any length, to what a plot can show. Peaks survive, and memory stays the same."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosim.record.folder import PLANT, PMU
from cosim.record.results import series_chunks
from cosim_plant.arrays import Floats

_BUCKETS = 450
_AS_LOGGED = ("der.", "vvc.", "switch.", "voltage.", "loading.", "pickup.")


class Traces:
    """The least and greatest value of each series in each of a few hundred slices of one span of time."""

    def __init__(self, start_s: float, end_s: float) -> None:
        self.start_s, self.end_s = start_s, max(end_s, start_s + 1e-3)
        self._extremes: dict[str, Floats] = {}

    @property
    def names(self) -> Collection[str]:
        return self._extremes.keys()

    def add(self, t_s: Floats, series: Mapping[str, Floats], clock: str) -> None:
        inside = slice(np.searchsorted(t_s, self.start_s), np.searchsorted(t_s, self.end_s, side="right"))
        share = (t_s[inside] - self.start_s) / (self.end_s - self.start_s)
        buckets, starts = np.unique((share * (_BUCKETS - 1)).astype(int), return_index=True)
        for name, values in {clock: t_s, **series}.items() if len(buckets) else ():
            low, high = self._extremes.setdefault(name, np.full((2, _BUCKETS), np.nan))
            low[buckets] = np.fmin(low[buckets], np.fmin.reduceat(values[inside], starts))
            high[buckets] = np.fmax(high[buckets], np.fmax.reduceat(values[inside], starts))

    def __call__(self, name: str) -> tuple[Floats, Floats]:
        """Times and values to draw. Each slice gives both extremes, in the order of its trend."""
        if name not in self._extremes:
            return np.empty(0), np.empty(0)
        times = self._extremes["measured t_s" if name.startswith("measured ") else "t_s"]
        used = ~np.isnan(times[0])
        values = self._extremes[name][:, used]
        middle = values.sum(axis=0)
        falling = np.gradient(middle) < 0 if len(middle) > 1 else np.zeros(len(middle), bool)
        return times[:, used].T.ravel(), np.where(falling, values[::-1], values).T.ravel()


def read(folder: Path, layout: Mapping[str, Any], spans: Sequence[Traces]) -> None:
    for chunk in series_chunks(folder / PLANT):
        series = dict(_gaps(chunk, layout, "true"))
        series |= {name: values for name, values in chunk.items() if name.startswith(_AS_LOGGED)}
        for unit in layout["der"]:
            name = f"der.{unit['label']}"
            kw, kvar = unit.get("unbidden", (0, 0))  # the series are the change from this
            series[f"{name}.pct"] = 100 * np.hypot(kw + chunk[f"{name}.kw"], kvar + chunk[f"{name}.kvar"]) / unit["kva"]
        for traces in spans:
            traces.add(chunk["t_s"], series, "t_s")
    for chunk in series_chunks(folder / PMU):
        series = dict(_gaps(chunk, layout, "measured"))
        for name, switch in layout["switches"].items() if layout.get("forming") else ():
            first_hz, second_hz = (chunk[f"{bus}.hz"] for bus in switch["buses"])
            series[f"measured {name} slip"] = np.where(first_hz * second_hz > 0, first_hz - second_hz, np.nan)
        for traces in spans:
            traces.add(chunk["t_s"], series, "measured t_s")


def _gaps(chunk: Mapping[str, Floats], layout: Mapping[str, Any], kind: str) -> Iterator[tuple[str, Floats]]:
    for name, switch in layout["switches"].items():
        for at, (one, two) in enumerate(zip(*switch["sides"], strict=True)):
            yield f"{kind} {name} pu {at}", chunk[f"{one}.pu"] - chunk[f"{two}.pu"]
            angle_deg = (chunk[f"{one}.deg"] - chunk[f"{two}.deg"] + 180) % 360 - 180
            yield f"{kind} {name} deg {at}", np.where(chunk[f"{one}.pu"] * chunk[f"{two}.pu"] > 0, angle_deg, np.nan)
