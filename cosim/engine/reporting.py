"""What a run tells the outside as it goes: its progress, and its PMUs' frames."""

from collections.abc import Callable

from cosim.outlets.source import PmuSource
from cosim.scenario.study import Study

Pulse = Callable[[int], None]  # told the steps done, about ten times a second


def pmu_source(study: Study) -> PmuSource:
    nominal_hz = study.feeder.network.frequency_hz
    return PmuSource(study.name, study.channels.voltages, study.clock.rate_hz, study.scenario.start_time, nominal_hz)
