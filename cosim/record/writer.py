"""The log as files in a run folder, and the layout that a report needs beside them."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from cosim.record import folder as names
from cosim.record.log import event_line
from cosim.record.series import SeriesWriter, unit_labels
from cosim.scenario.study import Study


class FileLog:
    def __init__(self, study: Study, folder: Path) -> None:
        self._start = study.scenario.start_time
        with ExitStack() as stack:
            self._events, *tables = (stack.enter_context((folder / name).open("ab")) for name in names.LOGS)
            self._series = SeriesWriter(study, *tables)
            self._files = stack.pop_all()
        self.sample = self._series.add

    def event(self, tick: int, source: str, event: str, data: Mapping[str, Any]) -> None:
        self._events.write(event_line(self._start, tick, source, event, data).encode())
        self._events.flush()

    def flush(self) -> None:
        self._series.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._files:
            self.flush()


def layout(study: Study) -> dict[str, Any]:
    """The feeder's graph and what stands on it, so that a report needs the run folder alone."""
    known, network = study.feeder, study.feeder.network
    index = {bus: at for at, bus in enumerate(network.buses)}
    edges: dict[tuple[int, int], bool] = {}
    for element in network.elements:
        nodes = element.nodes if element.closes_to is None else element.closes_to
        first, *others = (network.bus_of(terminal) for terminal in nodes)
        for other in others:
            if first and other and other != first:
                ends = index[first], index[other]
                edges[ends] = edges.get(ends, True) and element.is_open
    return {
        "circuit": network.name,
        "buses": list(index),
        "xy": [network.coordinates.get(bus) for bus in index],
        "edges": [[*ends, int(is_open)] for ends, is_open in edges.items()],
        "sources": [network.bus_of(network.elements[source].nodes[0]) for source in network.sources],
        "pmus": list(dict.fromkeys(study.channels.buses)),
        "der": [
            {"bus": point.bus, "label": label, "kva": kva}
            for point, label, kva in zip(known.der.each, unit_labels(known.der), known.rating_kva.tolist(), strict=True)
        ],
        "vvc": [
            {"bus": p.bus, "label": label}
            for p, label in zip(known.volt_var.points.each, unit_labels(known.volt_var.points), strict=True)
        ],
        "switches": {
            switch.name: {
                "buses": [switch.bus1, switch.bus2],
                "sides": [[point.name for point in side.each] for side in (switch.side1, switch.side2)],
                "current_phases": switch.current_phases,
            }
            for switch in known.switches.values()
        },
    }
