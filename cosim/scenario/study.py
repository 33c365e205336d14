"""A scenario resolved against its feeder: every name found and every default filled in."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from itertools import chain
from pathlib import Path
from typing import Self, TypeVar

import numpy as np

from cosim.errors import InputError, problems_in
from cosim.record.operation import Record, blank_record
from cosim.scenario.schema import DerTable, FaultTable, Scenario, VvcTable
from cosim_agents.clock import NEVER, Clock, ticks
from cosim_agents.controller.feeder_model import FeederModel
from cosim_agents.der import Der
from cosim_agents.operation import Operation
from cosim_agents.switch.window import Window
from cosim_plant import lindist
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.devices.load_wander import wander
from cosim_plant.devices.volt_var import VoltVar
from cosim_plant.errors import NoSolutionError, nearest
from cosim_plant.grid import Grid
from cosim_plant.network.model import Network
from cosim_plant.network.points import Point, Points
from cosim_plant.network.sites import Sites, with_tie
from cosim_plant.network.switch import Switch
from cosim_plant.sensors.channels import Channels, SensorSpec
from cosim_plant.sensors.pmu import fixed_errors

Inverter = TypeVar("Inverter", DerTable, VvcTable)


def span(fault: FaultTable) -> tuple[int, int]:
    """The tick at which a fault begins, and the first at which it is over."""
    return ticks(fault.at_s), NEVER if fault.until_s is None else ticks(fault.until_s)


class Study:
    def __init__(self, path: Path, scenario: Scenario, network: Network, problems: Sequence[str] = ()) -> None:
        self.name = path.stem
        self._problems = list(problems)
        for index, tie in enumerate(scenario.tie):
            with self._checking(f"tie.{index}"):
                network = with_tie(network, tie.name, tie.bus1, tie.bus2, tie.phases and tie.phases.lower())
        sites = Sites(network)
        ders, vvcs = self._inverters(sites, "der", scenario.der), self._inverters(sites, "vvc", scenario.vvc)
        resolved_vvc = [table.model_copy(update={"response_s": table.shape()[1]}) for table, _ in vvcs]
        self.scenario = scenario.model_copy(update={"der": [table for table, _ in ders], "vvc": resolved_vvc})
        self.clock = Clock(scenario.plant.rate_hz, scenario.steps)
        self.sensors = SensorSpec(**scenario.pmu.model_dump(exclude={"buses"}))
        self.ders = list(self._ders(ders))
        self.plan = list(self._plan(sites, scenario))
        self.planning: dict[str, object] | None = None  # what to log of a search for the best order
        self.warnings = list(network.warnings)
        self.vvc_response_s = [table.shape()[1] for table, points in vvcs for _ in points]
        volt_var = VoltVar(
            Points.of(point for _, points in vvcs for point in points),
            [table.kvar for table, points in vvcs for _ in points],
            [table.shape()[0] for table, points in vvcs for _ in points],
        )
        switches = {operation.switch.name: operation.switch for operation in self.plan}
        der = Points.of(point for _, points in ders for point in points)
        rating_kva: Floats = np.array([table.kva for table, points in ders for _ in points], float)
        self.feeder = FeederModel(
            network, der, rating_kva, volt_var, sites.everywhere, switches, scenario.plant.controls
        )
        self.channels = Channels([*self._pmu_points(sites), *volt_var.points.each], switches.values())
        for index, fault in enumerate(scenario.fault):
            with self._checking(f"fault.{index}.target"):
                self._check_target(sites, fault)
        if scenario.controller.model == "lindist3flow":
            with self._checking("controller.model"):
                lindist.check(self.feeder.grid())
        if not self._problems:
            with self._checking("feeder"):
                self.feeder.grid().settle()
        if self._problems:
            raise problems_in(path.name, self._problems)

    @contextmanager
    def _checking(self, key: str) -> Iterator[None]:
        try:
            yield
        except (InputError, NoSolutionError) as error:
            self._problems.append(f"{key}: {error}")

    def window(self, close: bool) -> Window:
        return Window.of(close, self.scenario.relay, self.sensors, self.clock.rate_hz)

    def blank_records(self) -> list[Record]:
        return [blank_record(each.action, each.switch.name, each.switch.phases) for each in self.plan]

    def with_seed(self, seed: int) -> Self:
        other = copy(self)
        other.scenario = self.scenario.model_copy(update={"seed": seed})
        return other

    def plant_grid(self) -> Grid:
        """The true grid, unsolved: the file's, with the plant's scales applied."""
        known, plant = self.feeder, self.scenario.plant
        grid = Grid(known.network.with_impedance_scale(plant.impedance_scale), known.der, known.volt_var)
        grid.load_scale[:] = self.load_scale()
        return grid

    def load_scale(self) -> Complexes:
        return np.where(self.feeder.network.loads.varies, self.scenario.plant.load_scale, 1.0) * (1 + 1j)

    def starting_grid(self) -> tuple[Grid, Iterator[Floats]]:
        """The true grid in steady state on the first step's loads, and the loads' multipliers from that step on."""
        grid, plant = self.plant_grid(), self.scenario.plant
        step_share = 1 / (plant.rate_hz * plant.load_wander_s)
        multipliers = wander(grid.network.loads, self.scenario.seed, plant.load_wander_pct / 100, step_share)
        first = next(multipliers)
        grid.load_scale[:] *= first
        errors_pct = fixed_errors(self.channels, self.sensors, self.scenario.seed)[:, 0]
        try:
            grid.settle(1 + errors_pct[self.channels.find(grid.volt_var.points)] / 100)
        except NoSolutionError as error:
            raise InputError(f"with the plant's load_scale, impedance_scale and load_wander_pct, {error}") from None
        return grid, chain([first], multipliers)

    def _inverters(self, sites: Sites, key: str, tables: Sequence[Inverter]) -> list[tuple[Inverter, list[Point]]]:
        found = []
        for index, table in enumerate(tables):
            at_fault = "bus" if table.bus not in sites.network.buses else "phases" if table.phases else "connection"
            with self._checking(f"{key}.{index}.{at_fault}"):
                grounded = sites.is_grounded(table.bus)
                if table.connection == "wye" and not grounded:
                    raise InputError(
                        f"bus '{table.bus}' has no ground, so a wye unit cannot connect there; use \"delta\""
                    )
                delta = table.connection == "delta" or not grounded
                if not (points := sites.points(table.bus, delta, table.phase_list(delta))):
                    raise InputError(f"bus '{table.bus}' has too few phases for a {'delta' if delta else 'wye'} unit")
                phases = [point.phase for point in points]
                resolved = {"connection": "delta" if delta else "wye", "phases": phases if delta else "".join(phases)}
                found.append((table.model_copy(update=resolved), points))
        return found

    def _ders(self, ders: Sequence[tuple[DerTable, list[Point]]]) -> Iterator[Der]:
        start = 0
        for table, points in ders:
            stuck = tuple(span(f) for f in self.scenario.fault if f.kind == "der_stuck" and f.target == table.bus)
            yield Der(table.bus, slice(start, start + len(points)), table.kva, table.response_s, table.hold_s, stuck)
            start += len(points)

    def _plan(self, sites: Sites, scenario: Scenario) -> Iterator[Operation]:
        switches: dict[str, Switch] = {}
        closed: dict[str, bool] = {}
        opened = {table.open for table in scenario.operation}
        for index, table in enumerate(scenario.operation):
            name, close = table.close or table.open or "", table.close is not None
            if name not in sites.network.lines and any(tie.name == name for tie in scenario.tie):
                continue  # that [[tie]] has its problem listed already
            with self._checking(f"operation.{index}.{'close' if close else 'open'}"):
                switch = switches.setdefault(name, sites.switch(name, every_phase=name in opened))
                if switch.level_mismatch:
                    raise InputError(switch.level_mismatch)
                element = sites.network.elements[switch.element]
                fully_open = element.closes_to is not None or not element.conducting[switch.conductors].any()
                if closed.get(name, not element.is_open if close else not fully_open) == close:
                    ties = [tie.name for tie in sites.ties()] if close and name not in closed else []
                    listed = f"; the open switches are {', '.join(ties[:12])}" if ties else ""
                    raise InputError(f"'{name}' is already {'closed' if close else 'open'} at that point{listed}")
                closed[name] = close
                yield Operation(switch, close, table.at_s, table.timeout_s, table.max_current_a)

    def _pmu_points(self, sites: Sites) -> Iterator[Point]:
        for index, bus in enumerate(self.scenario.pmu.buses):
            with self._checking(f"pmu.buses.{index}"):
                yield from sites.points(bus)
        ends = [bus for operation in self.plan for bus in (operation.switch.bus1, operation.switch.bus2)]
        for bus in [*ends, *(der.bus for der in self.scenario.der), *(vvc.bus for vvc in self.scenario.vvc)]:
            yield from sites.points(bus)

    def _check_target(self, sites: Sites, fault: FaultTable) -> None:
        network = sites.network
        if fault.kind == "breaker_stuck":
            sites.switch(fault.target)
            return
        if fault.kind == "link_down":
            what, valid = "link", {"controller"}
        elif fault.kind == "der_stuck":
            what, valid = "DER at bus", {der.bus for der in self.ders}
        elif fault.kind == "load_step":
            loaded = network.loads.plus[network.loads.varies].tolist()
            what, valid = "variable load at bus", {"all", *(network.node_bus[node] for node in loaded)}
        else:
            what, valid = "PMU at bus", set(self.channels.buses)
        if fault.target not in valid:
            raise InputError(f"there is no {what} '{fault.target}'{nearest(fault.target, sorted(valid))}")


def put_in_best_order(study: Study) -> None:
    """Reorder the study's plan if it asks for that. This is planning, so it is done before the run starts."""
    settings, plan = study.scenario.controller, study.plan
    if settings.order != "best" or len(plan) < 2 or study.planning:
        return
    from cosim_agents.controller import planner  # cvxpy is slow to import

    order = planner.search(
        len(plan), planner.StepCosts(plan, study.feeder, settings, study.window, study.scenario.relay.allow_dead)
    )
    if order is None:
        study.warnings.append("no order was found in which the DER can do every operation, so the given one is kept")
    else:
        study.plan = [plan[index] for index in order.indices]
    study.planning = {
        "order": [f"{operation.action} {operation.switch.name}" for operation in study.plan],
        "search": "exact" if len(plan) <= planner.EXACT_UP_TO else "greedy",
        "peak_rating_share": order and round(order.peak, 4),
    }
