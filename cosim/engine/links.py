"""The links to and from the controller: delay, jitter, loss and outages, all in simulated time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

from cosim.scenario.schema import FaultTable, LinksTable
from cosim_agents.clock import ticks
from cosim_plant.random_streams import stream


class Link:
    """One direction of one link, with a random stream of its own."""

    def __init__(self, name: str, settings: LinksTable, seed: int, outages: Sequence[tuple[int, int]]) -> None:
        self._outages = outages
        self._delays = _delays(name, settings, seed)

    def arrival(self, sent: int) -> int | None:
        """When a message sent now arrives. None if it is lost, or is on its way at any time in an outage."""
        delay = next(self._delays)
        if delay is None:
            return None
        if self._outages and any(sent < end and sent + delay >= start for start, end in self._outages):
            return None
        return sent + delay


def _delays(name: str, settings: LinksTable, seed: int) -> Iterator[int | None]:
    random = stream(seed, f"link {name}")
    while True:
        for loss_draw, jitter_draw in random.random((64, 2)).tolist():
            delay_s = settings.delay_s + settings.jitter_s * (2 * jitter_draw - 1)
            yield None if loss_draw < settings.loss else max(0, ticks(delay_s))


class Links:
    """All of a run's links."""

    def __init__(self, settings: LinksTable, seed: int, faults: Sequence[FaultTable], der_buses: Sequence[str]) -> None:
        outages = [fault.span for fault in faults if fault.kind == "link_down"]
        self._new_link = partial(Link, settings=settings, seed=seed, outages=outages)
        self._controls: dict[int, Link] = {}
        self.frames = self._new_link("frames")
        self.arming = self._new_link("arming")
        self.outcomes = self._new_link("outcomes")
        self.dispatches = []
        earlier: Counter[str] = Counter()
        for bus in der_buses:
            self.dispatches.append(self._new_link(f"der {bus} {earlier[bus]}"))
            earlier[bus] += 1

    def to_control(self, device: int) -> Link:
        """A regulator's or a capacitor bank's."""
        if device not in self._controls:
            self._controls[device] = self._new_link(f"control {device}")
        return self._controls[device]
