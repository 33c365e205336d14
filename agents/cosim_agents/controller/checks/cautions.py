"""What a user should know of a permitted operation, though it is no harm."""

from collections.abc import Iterator

import numpy as np

from cosim_agents.controller.checks.states import Rest, StateChecks
from cosim_agents.controller.checks.switching_check import Outlook
from cosim_agents.controller.settings import ControllerSettings
from cosim_agents.operation import Operation
from cosim_plant.limits.bounds import FURTHER_SHARE, worst_of_element
from cosim_plant.limits.ratings import DEFAULT_RATING_MULTIPLE


def cautions(
    states: StateChecks, operation: Operation, outlook: Outlook, settings: ControllerSettings
) -> Iterator[str]:
    rest = states.rest(outlook.end)
    if rest is None:
        return
    name = operation.switch.name
    for clause in filter(None, (_outside_band(rest, settings), _past_default_rating(states, rest))):
        yield f"after the {operation.action} of {name}, with the DER released, {clause}"
    carried_a = rest.switch_a(operation.switch).max()
    if outlook.opens_needed and operation.max_current_a and carried_a > operation.max_current_a:
        yield f"with the loop broken, {name} will carry {carried_a:.1f} A of load, past its max_current_a"


def _outside_band(rest: Rest, settings: ControllerSettings) -> str | None:
    reading = rest.reading
    under_pu, over_pu = settings.min_voltage_pu - reading.low_pu, reading.high_pu - settings.max_voltage_pu
    beyond_pu = np.nan_to_num(np.maximum(under_pu, over_pu))
    if beyond_pu.max(initial=0) <= 0:
        return None
    at = int(np.argmax(beyond_pu))
    v_pu = reading.low_pu[at] if under_pu[at] > over_pu[at] else reading.high_pu[at]
    return (
        f"the model has {(beyond_pu > 0).sum()} nodes outside the voltage band of {settings.min_voltage_pu:g} to "
        f"{settings.max_voltage_pu:g} pu; {rest.states[0].gauges.points.each[at].name} is at {v_pu:.4f} pu"
    )


def _past_default_rating(states: StateChecks, rest: Rest) -> str | None:
    gauges = rest.states[0].gauges
    elements = gauges.network.elements
    is_default = np.array([elements[at].rating_is_default for at in gauges.element.tolist()], bool) & ~gauges.is_pickup
    rating_a = gauges.full_a / DEFAULT_RATING_MULTIPLE
    start_a = worst_of_element(gauges, states.judge.start.current_a)
    allowed_a = np.where(start_a > rating_a, start_a + FURTHER_SHARE * rating_a, rating_a)
    shares = rest.reading.current_a / allowed_a * is_default
    if shares.max(initial=0) <= 1:
        return None
    row = int(np.argmax(shares))
    return (
        f"{gauges.name(row)} would carry {rest.reading.current_a[row]:.0f} A against its rating of "
        f"{rating_a[row]:g} A, but that is only OpenDSS's default, so it is held to {DEFAULT_RATING_MULTIPLE:g} times "
        "as much; set normamps"
    )
