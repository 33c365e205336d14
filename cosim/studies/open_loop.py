"""The paper's method: for each operation one OPF, then the exact flow, then the switch moves whatever the gap."""

from collections.abc import Iterator

import numpy as np

from cosim.errors import InputError, RunError
from cosim.record.operation import Record, gap_record, output_records, rounded
from cosim.scenario.study import Study, put_in_best_order
from cosim_agents.controller.law import SolveError
from cosim_agents.controller.opf.dispatcher import Correction, Dispatcher
from cosim_agents.controller.opf.program import Opf
from cosim_agents.controller.opf.sensitivities import Sensitivities
from cosim_plant.errors import NoSolutionError
from cosim_plant.grid import Grid


def dispatch(study: Study) -> Iterator[tuple[Record, Grid]]:
    """Each operation's record, and the exact grid just before its switch moves. Each starts from zero DER."""
    put_in_best_order(study)
    settings = study.scenario.controller.model_copy(update={"feedback": False})
    grid, model, opf = study.plant_grid(), Sensitivities(study.feeder, settings), Opf()
    closed: dict[str, bool] = {}
    for operation in study.plan:
        switch = operation.switch
        try:
            grid = grid.released()
            record: Record = {"action": operation.action, "switch": switch.name, "phases": list(switch.phases)}
            record["start"], uncontrolled_a = (
                gap_record(grid, switch),
                grid.switching_current_a(switch, operation.close),
            )
            if settings.mode != "none" and study.ders:
                dispatcher = Dispatcher(model, opf, operation, closed, study.window(operation.close))
                grid.der_kva[:] = np.zeros(1) if dispatcher.is_dead else model.kva_of(dispatcher.best(Correction()))
                grid.settle()
            record |= {"true": gap_record(grid, switch), **output_records(grid)}
            record["current_a"] = rounded(grid.switching_current_a(switch, operation.close))
        except NoSolutionError as error:
            raise InputError(f"at the {operation.action} of {switch.name}, {error}") from None
        except SolveError as error:
            raise RunError(f"the OPF for the {operation.action} of {switch.name} failed: {error}") from None
        yield record | {"uncontrolled_current_a": rounded(uncontrolled_a)}, grid
        grid = grid.copy()
        grid.move(switch, operation.close)
        closed[switch.name] = operation.close
