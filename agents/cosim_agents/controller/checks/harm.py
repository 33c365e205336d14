"""Judges a predicted state by the grid's limits, with a margin for all that the prediction cannot prove."""

from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple, Self

import numpy as np

from cosim_agents.controller.picture.grid_model import GridModel, State
from cosim_agents.reasons import ReasonCode, figure
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.errors import NoSolutionError
from cosim_plant.limits.bounds import Bounds, Breach
from cosim_plant.limits.gauges import Reading
from cosim_plant.network.switch import Switch

_RATING_MARGIN = 0.01  # for load that drifts, and for corrections too small to make
_PICKUP_MARGIN = 0.02
_VOLTAGE_MARGIN_PU = 0.002
_OPENING_WORDS = ("after", "an", "no", "once", "opening", "the", "while", "with")


@dataclass(frozen=True)
class Finding:
    """Harm that is predicted."""

    code: ReasonCode
    text: str  # a clause that names the element, the figure and the limit
    times_limit: float = inf  # for a current: its multiple of the limit
    is_from_loop: bool = False  # the gap across the tie drives it
    is_at_rest: bool = False  # it comes once the DER have let go, so no more of their effort would help
    remark: str = ""  # whole sentences to follow it

    def when(self, circumstance: str) -> Self:
        return replace(self, text=f"{circumstance}, {self.text}")

    @property
    def sentence(self) -> str:
        """An element's name keeps its small letter."""
        first_word = self.text.partition(" ")[0]
        return f"{self.text[0].upper() if first_word in _OPENING_WORDS else self.text[0]}{self.text[1:]}."

    def is_beyond(self, doubt: "LoopDoubt | None") -> bool:
        """Whether it would hold even if the model overstated the loop's current by that much."""
        return not (doubt and self.is_from_loop) or self.times_limit * (1 - doubt.share) > 1


class LoopDoubt(NamedTuple):
    """Until the DER have nulled a tie's gap, the model's impedance alone says what current the rest of it drives."""

    tie: Switch
    share: float  # of the loop's current


NO_SOLUTION = Finding("voltage", "the model has no power-flow solution")


class Margins(NamedTuple):
    """How much worse than predicted each gauge may be."""

    current_a: Floats
    low_pu: Floats
    high_pu: Floats


class HarmJudge:
    """Its bounds are the plant's own, for the start of the run as the model now has that.

    What the load shapes alone would take past a limit by `loads_at_s` is treated as if it had started so.
    """

    def __init__(self, model: GridModel, loads_at_s: float) -> None:
        feeder, gauges = model.feeder, model.gauges
        self._gauges = gauges
        start = model.state(model.as_filed).reading
        if loads_at_s:
            with suppress(NoSolutionError):
                start = start.worst_with(model.state(model.as_filed.with_loads_at(loads_at_s)).reading)
        self.start = start
        bounds = Bounds.of(feeder.limits, gauges, start)
        if not feeder.protection_acts:
            bounds = replace(bounds, most_a=np.where(gauges.is_pickup, inf, bounds.most_a))
        self.bounds = bounds
        self._during_grace = bounds.during_grace(feeder.limits, gauges)
        margin_a = gauges.full_a * np.where(gauges.is_pickup, _PICKUP_MARGIN, _RATING_MARGIN)
        # What starts close to its limit must not veto a plan that hardly touches it.
        self._margins = Margins(
            np.minimum(margin_a, (bounds.most_a - start.current_a).clip(0) / 2),
            np.fmin(_VOLTAGE_MARGIN_PU, (start.low_pu - bounds.min_pu) / 2),
            np.fmin(_VOLTAGE_MARGIN_PU, (bounds.max_pu - start.high_pu) / 2),
        )

    def margins(self, state: State, multiple: float = 1.0, doubt: LoopDoubt | None = None) -> Margins:
        doubts_a, doubts_pu = state.wiring.doubts
        if doubt:
            per_gap_a, per_gap_pu = state.wiring.per_gap(doubt.tie)
            doubts_a = np.concatenate([doubts_a, doubt.share * per_gap_a])
            doubts_pu = np.concatenate([doubts_pu, doubt.share * per_gap_pu])
        own_a, low_pu, high_pu = (multiple * each for each in self._margins)
        if not len(doubts_a):
            return Margins(own_a, low_pu, high_pu)
        doubt_pu = _most_increase(self._gauges.points.pu(state.volts), doubts_pu)
        return Margins(own_a + _most_increase(state.current_a, doubts_a), low_pu + doubt_pu, high_pu + doubt_pu)

    def finding(
        self, state: State, reading: Reading | None = None, briefly: bool = False, doubt: LoopDoubt | None = None
    ) -> Finding | None:
        """`reading` stands in for the state's own, once controls have moved. `briefly` counts on the grace."""
        if state.uncarried:
            return Finding("would_isolate", f"an island would have to carry {state.uncarried[0]}")
        reading = reading or state.reading
        margins = self.margins(state, doubt=doubt)
        worst = Reading(
            reading.current_a + margins.current_a, reading.low_pu - margins.low_pu, reading.high_pu + margins.high_pu
        )
        bounds = self._during_grace if briefly else self.bounds
        margined = bounds.breach(state.gauges, worst, shown=reading)
        if margined is None:
            return None
        breach = bounds.breach(state.gauges, reading) or margined
        shares = (worst if breach is margined else reading).current_a / bounds.most_a
        is_ground = breach.kind == "trip" and state.gauges.is_ground(int(np.argmax(shares * self._gauges.is_pickup)))
        times_limit = 0.0 if breach.kind == "voltage" else breach.value / breach.limit
        text = describe(breach, is_ground, is_past=breach is not margined)
        return Finding(breach.kind, text, times_limit, is_from_loop=bool(state.wiring.errors))


def describe(breach: Breach, is_ground: bool = False, is_past: bool = True) -> str:
    value = figure(breach.value, breach.unit, unlike=breach.limit)
    limit = figure(breach.limit, breach.unit, unlike=breach.value)
    by = figure(abs(breach.value - breach.limit), breach.unit, unlike=0)
    pickup = "ground pick-up" if is_ground else "pick-up"
    verb, bound = {
        "trip": ("would see", pickup),
        "voltage": ("would be at", "limit"),
        "fault_duty": ("would have a fault level of", "limit"),
    }.get(breach.kind, ("would carry", "limit"))
    if is_past:
        return f"{breach.element} {verb} {value}, which is {by} past its {bound} of {limit}"
    return f"{breach.element} {verb} {value}, too near its {bound} of {limit} for the sensors and the model to prove"


def _most_increase(phasors: Complexes, doubts: Complexes) -> Floats:
    """How far each magnitude can grow if every row of `doubts` is added with either sign."""
    turned = doubts * np.exp(-1j * np.angle(phasors))
    size = np.abs(phasors)
    return np.asarray(np.hypot(size + np.abs(turned.real).sum(axis=0), np.abs(turned.imag).sum(axis=0)) - size)
