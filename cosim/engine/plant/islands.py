"""What a step gains where forming units can make islands: angles turn, islands collapse, and PMUs give frequency."""

from collections.abc import Iterator

from cosim.record.events import Collapsed, PlantWarning
from cosim.scenario.plant_setup import PlantSetup
from cosim_agents.clock import TICKS_PER_S
from cosim_agents.messages import PmuFrame
from cosim_plant.arrays import Complexes, Ints
from cosim_plant.devices.collapse import Collapse, FormingBatteries, solve_with_collapses
from cosim_plant.grid import Grid
from cosim_plant.sensors.frequency import FrequencyMeters
from cosim_plant.solver.droop_flow import DroopFlow


class IslandSteps:
    def __init__(self, grid: Grid, flow: DroopFlow, setup: PlantSetup) -> None:
        self._grid = grid
        self._flow = flow
        self._meters = FrequencyMeters(
            flow,
            setup.channels,
            setup.sensors.noise_hz or 0.0,
            setup.clock.rate_hz,
            setup.seed,
            setup.sensors.noise_correlation,
        )
        self._tick = 0  # of the last solution
        self._count = flow.islands.count
        self._batteries = FormingBatteries(flow)
        self._step_s = 1 / setup.clock.rate_hz

    def solve(self, tick: int, after_contact: bool) -> list[Collapsed | PlantWarning]:
        """In the first flow after a switch moves, or a recloser joins two parts, internal voltages are as they were."""
        flow = self._flow
        flow.held = after_contact or flow.islands.count < self._count
        stops = list(self._drain()) if self._batteries and tick and not flow.held else []
        if not flow.held:
            flow.turn((tick - self._tick) / TICKS_PER_S)
            self._tick = tick
        collapses = solve_with_collapses(flow)
        flow.held = False
        self._count = flow.islands.count
        return [*stops, *map(_event_of, collapses)]

    def _drain(self) -> Iterator[Collapsed | PlantWarning]:
        for name, collapse in self._batteries.drain(self._step_s):
            yield PlantWarning(f"the battery of {name} is empty, so that unit stops")
            if collapse:
                yield _event_of(collapse)

    def turn_to_contact(self, tick: int) -> None:
        """Contacts meet between steps, and an island does not wait for them."""
        if self._flow.islands.count:
            self._flow.turn((tick - self._tick) / TICKS_PER_S)
            self._tick = tick
            self._flow.solve()

    def frame(
        self, tick: int, measured: Complexes, age_steps: Ints | None, der_kva: Complexes
    ) -> tuple[PmuFrame, list[float]]:
        """The step's frame, and each forming unit's true frequency."""
        hz, unit_hz = self._meters.measure(age_steps)
        return PmuFrame(tick, measured, age_steps, der_kva, hz, self._grid.der_output_kva()), unit_hz.tolist()


def _event_of(collapse: Collapse) -> Collapsed:
    return Collapsed(list(collapse.units), round(collapse.demand_kva, 3), collapse.rating_kva)
