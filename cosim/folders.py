"""`cosim log` and `cosim report`: what can be had from a saved folder alone."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.errors import InputError
from cosim.record import folder as names
from cosim.record.results import Run, load
from cosim.record.wording import timeline_entry
from cosim.tables import data_frame

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, repr=False)
class EventLog(Iterable[dict[str, Any]]):
    """Some of a run's events. They are read from the folder each time that they are gone through."""

    folder: Path
    sources: Sequence[str]
    names: Sequence[str]
    since_s: float
    until_s: float | None

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return names.select_events(
            self.folder, {"source": self.sources, "event": self.names}, self.since_s, self.until_s
        )

    def __repr__(self) -> str:
        return "\n".join(map(timeline_entry, self))

    def to_dict(self) -> dict[str, Any]:
        """As `cosim log --json` prints it."""
        return {"events": list(self)}

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each event."""
        return data_frame(list(self))


def log(
    run: str | Path | Run | None = None,
    *,
    source: str | Sequence[str] = (),
    event: str | Sequence[str] = (),
    since: float = 0.0,
    until: float | None = None,
) -> EventLog:
    """A run's events, from these sources, of these names and between these seconds. The default run is the latest."""
    folder = _folder_of(run)
    if not (folder / names.EVENTS).is_file():
        raise InputError(f"{folder} is not a run folder: it has no {names.EVENTS}")
    return EventLog(folder, _listed(source), _listed(event), since, until)


def write_report(run: str | Path | Run | None = None) -> Path:
    """Write `report.html` again, from the folder of a run, sweep or screen alone. The default is the latest run."""
    from cosim.report import run_page
    from cosim.screening import files as screen_files
    from cosim.screening import page as screen_page
    from cosim.sweeps import page as sweep_page
    from cosim.sweeps.results import MANIFEST

    folder = _folder_of(run)
    if (folder / screen_files.JSON).is_file():
        return screen_page.write_report(screen_files.load(folder), folder)
    return sweep_page.write_report(folder) if (folder / MANIFEST).is_file() else run_page.write_report(load(folder))


def _folder_of(run: str | Path | Run | None) -> Path:
    if run is None:
        return names.latest()
    return run.folder if isinstance(run, Run) else Path(run)


def _listed(values: str | Sequence[str]) -> Sequence[str]:
    return [values] if isinstance(values, str) else values
