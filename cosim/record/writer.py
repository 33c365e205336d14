"""The log as files in a run folder."""

from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Self

from cosim.record import folder as names
from cosim.record.log import event_line
from cosim.record.series import Columns, SeriesWriter
from cosim_agents.events import Event


class FileLog:
    def __init__(self, folder: Path, start_time: datetime, columns: Columns) -> None:
        self._start_time = start_time
        with ExitStack() as stack:
            self._events, *tables = (stack.enter_context((folder / name).open("ab")) for name in names.LOGS)
            self._series = SeriesWriter(columns, *tables)
            self._files = stack.pop_all()
        self.sample = self._series.add

    def event(self, tick: int, event: Event) -> None:
        self._events.write(event_line(self._start_time, tick, event).encode())
        self._events.flush()

    def flush(self) -> None:
        self._series.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._files:
            self.flush()
