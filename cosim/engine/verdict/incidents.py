"""Harm that needs no timing: trips, outages, runaway regulators and fault duty."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from cosim.record.violation import Violation
from cosim_agents.clock import seconds
from cosim_plant.devices.overcurrent import ProtectionEvent
from cosim_plant.devices.regulator import TapChanger
from cosim_plant.grid import Grid
from cosim_plant.limits.bounds import Breach
from cosim_plant.limits.fault_duty import fault_duty
from cosim_plant.limits.gauges import Gauges
from cosim_plant.limits.settings import Harm
from cosim_plant.limits.supply import cut_off
from cosim_plant.network.switch import Switch
from cosim_plant.network.topology import is_in_new_loop


class Incidents:
    """One violation for each kind and element, from its first beginning to its last end."""

    def __init__(self, grid: Grid, gauges: Gauges, max_fault_ka: float | None) -> None:
        self._grid = grid
        self._max_fault_ka = max_fault_ka
        self._ever_fed = gauges.fed
        self._open_ka: dict[str, tuple[Switch, float]] = {}  # of each tie that the plan has closed
        self._going_on: set[tuple[Harm, str]] = set()
        self.found: dict[tuple[Harm, str], Violation] = {}

    def protection_acted(self, tick: int, event: ProtectionEvent, operation: int | None) -> None:
        if event.event == "tripped":
            self._begin(tick, Breach("trip", event.device, event.current_a, event.pickup_a, "A"), operation)
        elif event.event == "reclosed":
            self._end(tick, [("trip", event.device)])

    def tap_moved(self, tick: int, regulator: TapChanger, operation: int | None) -> None:
        flow, settings = self._grid.flow, regulator.settings
        if regulator.is_at_last_tap and is_in_new_loop(flow.network, flow.changed, settings.element):
            self._begin(tick, Breach("runaway", settings.name, regulator.tap, regulator.tap, "pu"), operation)
        else:
            self._end(tick, [("runaway", settings.name)])

    def closing(self, switch: Switch, open_ka: Sequence[float] | None) -> None:
        if self._max_fault_ka and open_ka:
            self._open_ka[switch.name] = switch, max(open_ka)

    def switched(self, tick: int, gauges: Gauges, operation: int | None) -> None:
        """Call on the first flow after anything has opened or closed."""
        self._ever_fed = self._ever_fed | gauges.fed
        lost = cut_off(self._grid.network, self._ever_fed, gauges.fed)
        breaches = [Breach("outage", name, kw, 0.0, "kW") for name, kw in lost.items() if kw > 0]
        for switch, open_ka in self._open_ka.values():
            if not self._grid.is_open(switch) and (
                breach := fault_duty(self._grid.flow, switch, self._max_fault_ka, open_ka)
            ):
                breaches.append(breach)
        present = {(breach.kind, breach.element) for breach in breaches}
        self._end(tick, [key for key in self._going_on - present if key[0] in ("outage", "fault_duty")])
        for breach in breaches:
            self._begin(tick, breach, operation)

    def finish(self, tick: int) -> list[Violation]:
        self._end(tick, list(self._going_on))
        return list(self.found.values())

    def _begin(self, tick: int, breach: Breach, operation: int | None) -> None:
        key, t_s = (breach.kind, breach.element), seconds(tick)
        peak, limit = round(breach.value, 6), round(breach.limit, 6)
        earlier = self.found.get(key)
        if earlier is None or (earlier.operation is None and operation is not None and key not in self._going_on):
            self.found[key] = Violation(*key, operation, t_s, t_s, peak, limit, breach.unit)
        elif limit == earlier.limit and peak > earlier.peak:
            self.found[key] = replace(earlier, peak=peak)
        self._going_on.add(key)

    def _end(self, tick: int, keys: Iterable[tuple[Harm, str]]) -> None:
        for key in self._going_on.intersection(keys):
            self.found[key] = replace(self.found[key], end_s=seconds(tick))
            self._going_on.remove(key)
