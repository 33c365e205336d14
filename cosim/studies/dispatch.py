"""`cosim dispatch`, the paper's method: one OPF, then the exact flow, then the switch moves whatever the gap."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.errors import InputError, RunError
from cosim.record.operation import Action, Output
from cosim.record.plain import Result, plain
from cosim.record.readings import der_outputs, rounded, true_gap, volt_var_outputs
from cosim.record.wording import comparison, figures
from cosim.scenario.files import load_study
from cosim.scenario.ordering import in_best_order
from cosim.scenario.study import Study
from cosim.tables import Table, data_frame
from cosim_agents.controller.law import SolveError
from cosim_agents.controller.opf.dispatcher import Correction, Dispatcher
from cosim_agents.controller.opf.program import Opf
from cosim_agents.controller.opf.sensitivities import Sensitivities
from cosim_agents.gap import Gap
from cosim_plant.arrays import Complexes
from cosim_plant.errors import NoSolutionError
from cosim_plant.grid import Grid
from cosim_plant.network.switch import Switch

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class DispatchedOperation(Result):
    """One operation's dispatch, and what the exact flow makes of it."""

    action: Action
    switch: str
    phases: list[str]
    start: Gap  # with the DER at zero
    true: Gap  # with the dispatch, in the exact flow
    der: list[Output]
    vvc: list[Output]  # the volt-var units
    current_a: list[float]
    uncontrolled_current_a: list[float]
    _grid: Grid = field(repr=False, compare=False)  # just before the switch moves
    _switch: Switch = field(repr=False, compare=False)

    def sides_pu(self) -> tuple[Complexes, Complexes]:
        """The phasors at bus1 and at bus2, just before the switch moves."""
        return self._grid.sides_pu(self._switch)

    def gap_power_kva(self) -> Complexes:
        """The paper's "line power": what the gap would drive through the tie alone, V1·conj(Y·(V1 − V2))."""
        line = self._grid.flow.element(self._switch.element)
        first_v, second_v = self._grid.volts[line.closed_nodes]
        return np.asarray(first_v * (line.series_s @ (first_v - second_v)).conj() / 1000)[self._switch.conductors]

    def closed_power_kva(self) -> Complexes:
        """What truly enters the closed switch at bus1, with the DER held and volt-var settled."""
        closed = self._grid.copy()
        closed.move(self._switch, True)
        nodes = closed.flow.element(self._switch.element).nodes[0, self._switch.conductors]
        return np.asarray(closed.settle()[nodes] * closed.current_a(self._switch).conj() / 1000)

    def tables(self) -> Iterator[Table]:
        """What the command prints: the switch before and after the dispatch, and the units' outputs."""
        rows = comparison(self.action, self.start, self.true, self.uncontrolled_current_a, self.current_a)
        yield Table(("", "Before", "After"), rows, f"{self.action} {self.switch}, phases {' '.join(self.phases)}")
        units = [
            (f"{u.element or 'DER'} {u.bus}.{u.phase}", figures([u.kw], 1), figures([u.kvar], 1)) for u in self.der
        ]
        units += [
            (
                f"{u.element or 'volt-var'} {u.bus}.{u.phase}",
                figures([u.kw], 1) if u.element else "",
                figures([u.kvar], 1),
            )
            for u in self.vvc
        ]
        if units:
            yield Table(("Injected by", "kW", "kvar"), units)


@dataclass(frozen=True, repr=False)
class DispatchResult(Result):
    """The open-loop dispatch of each of a scenario's operations."""

    operations: list[DispatchedOperation]
    warnings: list[str]

    def __repr__(self) -> str:
        tables = [str(table) for operation in self.operations for table in operation.tables()]
        return "\n\n".join(tables) or "The scenario has no operation."

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each phase of each unit, in each operation."""
        rows = [
            {"operation": index, "switch": operation.switch, "unit": unit, **plain(output)}
            for index, operation in enumerate(self.operations)
            for unit, outputs in (("der", operation.der), ("vvc", operation.vvc))
            for output in outputs
        ]
        return data_frame(rows)


def dispatch(scenario: str | Path, *, overrides: Mapping[str, Any] | None = None) -> DispatchResult:
    """The paper's open-loop method: one OPF and one exact flow for each operation, each starting from zero DER."""
    study = in_best_order(load_study(scenario, overrides))
    return DispatchResult(list(dispatch_each(study)), list(study.warnings))


def dispatch_each(study: Study) -> Iterator[DispatchedOperation]:
    settings = study.scenario.controller.model_copy(update={"feedback": False})
    model = Sensitivities(study.feeder, settings)
    opf = Opf()
    grid = study.plant.true_grid()
    closed: dict[str, bool] = {}
    for operation in study.plan:
        switch = operation.switch
        try:
            grid = grid.released()
            start = true_gap(grid, switch)
            uncontrolled_a = grid.switching_current_a(switch, operation.close)
            if settings.mode != "none" and study.ders:
                dispatcher = Dispatcher(model, opf, operation, closed, study.windows.to(operation.close))
                if not dispatcher.is_dead:
                    grid.der_kva[:] = model.kva_of(dispatcher.best(Correction()))
                grid.settle()
            current_a = grid.switching_current_a(switch, operation.close)
        except NoSolutionError as error:
            raise InputError(f"at the {operation}, {error}") from None
        except SolveError as error:
            raise RunError(f"the OPF for the {operation} failed: {error}") from None
        yield DispatchedOperation(
            action=operation.action,
            switch=switch.name,
            phases=list(switch.phases),
            start=start,
            true=true_gap(grid, switch),
            der=der_outputs(grid),
            vvc=volt_var_outputs(grid),
            current_a=rounded(current_a),
            uncontrolled_current_a=rounded(uncontrolled_a),
            _grid=grid,
            _switch=switch,
        )
        grid = grid.copy()
        grid.move(switch, operation.close)
        closed[switch.name] = operation.close
