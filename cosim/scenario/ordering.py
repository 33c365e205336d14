"""`controller.order = "best"`. This is planning, so it is done before the run starts."""

from dataclasses import replace

from cosim.record.events import Planned
from cosim.scenario.study import Study
from cosim.threads import one_thread


def in_best_order(study: Study) -> Study:
    """The study with its plan reordered, if it asks for that."""
    if study.scenario.controller.order != "best" or len(study.plan) < 2 or study.planned:
        return study
    from cosim_agents.controller import planner  # this loads the solvers

    with one_thread():
        order = planner.search(len(study.plan), planner.StepCosts(study.controller, study.scenario.relay.allow_dead))
    if order is None:
        warning = "no order was found in which the DER can do every operation, so the given one is kept"
        study = replace(study, warnings=(*study.warnings, warning))
    else:
        study = replace(study, plan=tuple(study.plan[index] for index in order.indices))
    planned = Planned(
        order=[f"{operation.action} {operation.switch.name}" for operation in study.plan],
        search="exact" if len(study.plan) <= planner.EXACT_UP_TO else "greedy",
        peak_rating_share=round(order.peak, 4) if order else None,
    )
    return replace(study, planned=planned)
