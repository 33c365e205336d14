"""Where the plant writes as the run goes."""

import json
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Protocol

from cosim.record.plain import plain
from cosim_agents.clock import seconds
from cosim_agents.events import Event, LawEvent
from cosim_agents.messages import PmuFrame
from cosim_plant.arrays import Complexes, Floats


class Log(Protocol):
    def event(self, tick: int, event: Event) -> None: ...

    def sample(self, frame: PmuFrame, true: Complexes, vvc_kvar: Floats, states: Sequence[float]) -> None:
        """One step. `states` has the columns of `plant.csv` from whether each switch is closed on."""


def event_line(start: datetime, tick: int, event: Event) -> str:
    if isinstance(event, LawEvent):
        name, data = event.name, event.data
    else:
        name, data = str(event.__struct_config__.tag), plain(event)
    time = (start + timedelta(microseconds=(tick + 500) // 1000)).isoformat(timespec="microseconds")
    head = {"t_s": seconds(tick), "time": time.replace("+00:00", "Z"), "source": event.source, "event": name}
    return json.dumps({**head, **data, **head}, allow_nan=False) + "\n"
