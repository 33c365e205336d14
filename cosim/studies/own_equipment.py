"""What the feeder's own equipment can do for a tie, with the sensors and the relay that are in the field."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import sqrt

from cosim.record.operation import OperationResult, worst
from cosim.record.wording import amperes
from cosim.scenario.der_limits import controllable
from cosim.studies.placement import round_up
from cosim.studies.tie_loop import opening_table, opening_window, route_from, routes_of, upstream_nodes
from cosim.studies.ties import Tie
from cosim.studies.trials import quoted, study_of, try_out
from cosim_plant.network.model import Network
from cosim_plant.network.resources import Resource
from cosim_plant.network.sites import Sites

MOST_ELEMENTS = 24
_TIMEOUT_S = 20
_TIMEOUT_WITH_STEPS_S = 90  # taps move one at a time
_AFTER_S = 10
_SIZES_TRIED = 256  # the largest new rating over the smallest
_SIZED_WITHIN = 1.1
_LEAST_BOUND_A = 200.0


@dataclass(frozen=True)
class OwnEquipment:
    """From trial runs with nothing new, and then with the least new DER that will do."""

    enough: bool
    uses: list[str]  # the devices that it moved or held, besides the switches
    operations: list[OperationResult]
    new_der_kva: dict[str, float] | None = field(default_factory=dict)  # a phase, by bus. None if none would do

    def __str__(self) -> str:
        if self.enough:
            how = f"using {', '.join(self.uses)}" if self.uses else "with no control at all"
            close = self.operations[0]
            return f"The feeder's own equipment is enough: {close.switch} closes on {amperes(close.current_a)}, {how}."
        if not self.new_der_kva:
            return "The feeder's own equipment is not enough, and new DER at the tie's ends would not make it so."
        sites = " and ".join(f"{kva:,g} kVA a phase at {bus}" for bus, kva in self.new_der_kva.items())
        return f"The feeder's own equipment is not enough: it would still need new DER, of {sites}."


@dataclass(frozen=True)
class OwnPlan:
    network: Network
    tie: Tie
    opened: str | None
    elements: Sequence[str]

    @property
    def _has_taps(self) -> bool:
        return bool(self.network.regulators)

    @property
    def _has_banks(self) -> bool:
        return bool(self.network.capacitor_controls or self.network.plain_banks)

    @property
    def _timeout_s(self) -> int:
        return _TIMEOUT_WITH_STEPS_S if self._has_taps or self._has_banks else _TIMEOUT_S

    @property
    def duration_s(self) -> int:
        return self._timeout_s * (2 if self.opened else 1) + _AFTER_S

    def tables(self, new_der_kva: Mapping[str, float] | None = None) -> str:
        """As TOML. New DER are written as comments."""
        own = "".join(f"\n[[der]]\nelement = {quoted(name)}\n" for name in self.elements)
        new = "".join(
            f"# [[der]]\n# bus = {quoted(bus)}\n# kva = {kva:g}\n" for bus, kva in (new_der_kva or {}).items()
        )
        new = new and f"\n# These are not enough. In a trial it took this much new DER too, on each phase:\n{new}"
        taps = "taps = true  # it may put regulators on manual, and move them\n" * self._has_taps
        banks = "capacitors = true\n" * self._has_banks
        dead = "allow_dead = true  # this close energises a dead section\n" * (not all(self.tie.live))
        return f"""\
[pmu]  # ordinary instrument transformers; the relay narrows its window by twice each error
accuracy_pct = 0.3
accuracy_deg = 0.26

[controller]
goal = "limits"  # the least effort that keeps inside the window, every rating and every pick-up
{taps}{banks}
[relay]  # an ordinary sync-check relay
max_angle_deg = 10
max_voltage_pu = 0.1
# max_closing_current_a = 100  # to hold the closing current down too
{opening_window(self.opened)}{dead}{own}{new}
[[operation]]
close = {quoted(self.tie.switch)}
timeout_s = {self._timeout_s}
{opening_table(self.opened, self._timeout_s)}"""

    def assess(self) -> OwnEquipment:
        alone = self._tried({})
        return alone if alone.enough else replace(alone, new_der_kva=self._new_der_needed())

    def _tried(self, new_der_kva: Mapping[str, float]) -> OwnEquipment:
        tables = tomllib.loads(f"duration_s = {self.duration_s}\n{self.tables()}")
        tables["der"] = [*tables.get("der", ()), *({"bus": bus, "kva": kva} for bus, kva in new_der_kva.items())]
        operations, steps = try_out(study_of("the feeder's own plan", self.network, tables))
        uses = dict.fromkeys(step.device for step in steps if step.action not in ("close", "open"))
        return OwnEquipment(all(record.done and record.safe for record in operations), list(uses), operations)

    def _new_der_needed(self) -> dict[str, float] | None:
        """An equal rating at both ends, by bisection. It starts from one that could carry the tie's current twice."""
        if not all(self.tie.live):
            return None
        ends = self.tie.bus1, self.tie.bus2
        phase_kv = self.network.base_v[Sites(self.network).switch(self.tie.switch).side1.plus[0]] / 1000
        enough_kva = round_up(2 * phase_kv * max(worst(self.tie.current_a) or 0, _LEAST_BOUND_A))
        if not self._tried(dict.fromkeys(ends, enough_kva)).enough:
            return None
        short_kva = max(enough_kva / _SIZES_TRIED, 0.5)
        while enough_kva > _SIZED_WITHIN * short_kva and (kva := round_up(sqrt(short_kva * enough_kva))) < enough_kva:
            if self._tried(dict.fromkeys(ends, kva)).enough:
                enough_kva = kva
            else:
                short_kva = kva
        return dict.fromkeys(ends, enough_kva)


def own_plan(network: Network, tie: Tie, opened: str | None) -> OwnPlan:
    return OwnPlan(network, tie, opened, [element.name for element in _with_most_effect(network, tie)])


def _with_most_effect(network: Network, tie: Tie) -> list[Resource]:
    """Of many, those with the most kVA for their share of a side of the loop. A forming unit is left to its island."""
    forming = {unit.name for unit in network.forming_units}
    elements = [each for each in controllable(network) if each.name not in forming and all(tie.live)]
    if len(elements) <= MOST_ELEMENTS:
        return elements
    first, second = routes_of(network, Sites(network).switch(tie.switch))
    in_loop, upstream = set(first) ^ set(second), upstream_nodes(network)

    def effect(element: Resource) -> float:
        return element.kva * len(in_loop.intersection(route_from(network, upstream, element.terminals[0][0])))

    return [each for each in sorted(elements, key=effect, reverse=True)[:MOST_ELEMENTS] if effect(each)]
