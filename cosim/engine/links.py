"""The links to and from the controller: delay, jitter, loss and outages, all in simulated time."""

from collections.abc import Iterator

from cosim.scenario.schema import Scenario
from cosim.scenario.study import span
from cosim_agents.clock import ticks
from cosim_plant.random_streams import stream


class Link:
    """One direction of one link, with a random stream of its own."""

    def __init__(self, name: str, scenario: Scenario) -> None:
        self._outages = [span(fault) for fault in scenario.fault if fault.kind == "link_down"]
        self._delays = self._draw(name, scenario)

    @staticmethod
    def _draw(name: str, scenario: Scenario) -> Iterator[int | None]:
        random, links = stream(scenario.seed, f"link {name}"), scenario.links
        while True:
            for luck, spread in random.random((64, 2)).tolist():
                yield None if luck < links.loss else max(0, ticks(links.delay_s + links.jitter_s * (2 * spread - 1)))

    def arrival(self, sent: int) -> int | None:
        """When a message sent now arrives. None if it is lost, or is on its way at any time in an outage."""
        delay = next(self._delays)
        if delay is None or (
            self._outages and any(sent < end and sent + delay >= start for start, end in self._outages)
        ):
            return None
        return sent + delay
