"""A scenario with every name found and every default filled in. It hands each part of a run its own share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf
from typing import Self

from cosim.record.events import Planned
from cosim.record.operation import OperationResult
from cosim.record.series import Columns, forming_labels, protection_labels
from cosim.scenario.plant_setup import PlantSetup
from cosim.scenario.schema import Scenario
from cosim_agents.clock import Clock
from cosim_agents.controller.feeder_model import FeederModel
from cosim_agents.controller.law import Unit
from cosim_agents.controller.setup import ControllerSetup
from cosim_agents.der import Der
from cosim_agents.operation import Operation
from cosim_agents.switch.window import Windows
from cosim_plant.network.files import InputFile
from cosim_plant.sensors.channels import Channels, SensorSpec

_HZ_PER_DEG = 0.1  # about what the difference of two angles, two cycles apart, would have


@dataclass(frozen=True)
class Study:
    name: str
    scenario: Scenario
    feeder: FeederModel
    plan: tuple[Operation, ...]
    ders: tuple[Der, ...]
    vvc_response_s: tuple[float, ...]
    channels: Channels
    warnings: tuple[str, ...]
    planned: Planned | None = None  # the search for the best order, once that has been made
    files: tuple[InputFile, ...] = ()  # the scenario's own, then the feeder's

    @property
    def clock(self) -> Clock:
        return Clock(self.scenario.plant.rate_hz, self.scenario.steps)

    @property
    def sensors(self) -> SensorSpec:
        pmu = self.scenario.pmu
        noise_hz = _HZ_PER_DEG * pmu.noise_deg if pmu.noise_hz is None else pmu.noise_hz
        has_frequency = bool(self.feeder.network.forming_units)
        return SensorSpec(**pmu.model_dump(exclude={"buses", "noise_hz"}), noise_hz=noise_hz if has_frequency else None)

    @property
    def windows(self) -> Windows:
        return Windows.of(self.scenario.relay, self.sensors, self.clock.rate_hz)

    @property
    def plant(self) -> PlantSetup:
        return PlantSetup(self.feeder, self.scenario.plant, self.clock, self.channels, self.sensors, self.scenario.seed)

    @property
    def controller(self) -> ControllerSetup:
        return ControllerSetup(
            plan=self.plan,
            feeder=self.feeder,
            units=tuple(self._units()),
            settings=self.scenario.controller.within(self.feeder.limits),
            der_links=tuple(der.units for der in self.ders),
            channels=self.channels,
            windows=self.windows,
            last_tick=self.clock.last_tick,
            sensors=self.sensors,
            relay_takes_s=self._relay_takes_s(close=True),
            open_takes_s=self._open_takes_s(),
        )

    def _relay_takes_s(self, close: bool) -> float:
        """It fills two averages, to have a trend, before its dwell begins."""
        relay = self.scenario.relay
        return (2 * self.windows.to(close).frames + 1) / self.clock.rate_hz + relay.dwell_s + relay.breaker_s

    def _open_takes_s(self) -> float:
        """Where messages may be lost, there is no longest time."""
        links = self.scenario.links
        there_and_back_s = 2 * (links.delay_s + links.jitter_s) + self.scenario.controller.compute_s
        return inf if links.loss else there_and_back_s + self._relay_takes_s(close=False)

    def _units(self) -> Iterator[Unit]:
        for index, (der, table) in enumerate(zip(self.ders, self.scenario.der, strict=True)):
            limits = der.limits
            for point in self.feeder.der.each[der.units]:
                yield Unit(
                    bus=der.bus,
                    phase=point.phase,
                    kva=der.kva,
                    response_s=der.response_s,
                    kind=limits.kind,
                    element=table.element,
                    unbidden_kva=limits.unbidden_kva,
                    kw_range=(limits.low_kva.real, limits.high_kva.real),
                    kvar_range=(limits.low_kva.imag, limits.high_kva.imag),
                    der=index,
                    balanced=limits.balanced,
                    battery=limits.battery,
                )

    @property
    def columns(self) -> Columns:
        feeder = self.feeder
        labels = forming_labels(feeder.network), protection_labels(feeder.network)
        return Columns(self.channels, feeder.der, feeder.volt_var.points, *labels)

    def unended_records(self) -> list[OperationResult]:
        return [OperationResult.aborted(each.action, each.switch.name, each.switch.phases) for each in self.plan]

    def with_seed(self, seed: int) -> Self:
        return replace(self, scenario=self.scenario.model_copy(update={"seed": seed}))
