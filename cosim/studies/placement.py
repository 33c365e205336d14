"""Proposes new DER for a tie: near its ends, sized from the sensitivities, and tried in the loop."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil, floor, inf, log10
from pathlib import Path
from typing import Any

import numpy as np

from cosim.record.operation import OperationResult
from cosim.scenario.resolve import resolve
from cosim.scenario.schema import Scenario
from cosim.scenario.study import Study
from cosim.studies.tie_loop import LOAD_BREAK_A, routes_of
from cosim.studies.ties import Tie
from cosim.studies.trials import try_out
from cosim_agents.controller.law import SolveError
from cosim_agents.controller.opf.dispatcher import Correction, Dispatcher
from cosim_agents.controller.opf.program import Opf
from cosim_agents.controller.opf.sensitivities import Sensitivities
from cosim_plant.errors import NoSolutionError
from cosim_plant.network.model import Network
from cosim_plant.network.sites import Sites

MARGIN = 1.3
TIMEOUT_S = 20
_PROBE_KVA = 100.0
BANDS_PU = ((0.95, 1.05), (0.94, 1.06), (0.92, 1.08), (0.90, 1.10))


@dataclass(frozen=True)
class Proposal:
    tie: Tie
    der_kva: dict[str, float]
    band_pu: tuple[float, float] = BANDS_PU[0]
    opened: str | None = None  # the line that a load transfer then opens
    trials: Sequence[OperationResult] = ()  # from one run of the loop

    @property
    def duration_s(self) -> int:
        return 30 + TIMEOUT_S * bool(self.opened)

    def study(self, network: Network) -> Study:
        raw: dict[str, Any] = {"feeder": network.name, "operation": [{"close": self.tie.switch}]}
        raw["der"] = [{"bus": bus, "kva": kva} for bus, kva in self.der_kva.items()]
        raw["controller"] = {"min_voltage_pu": self.band_pu[0], "max_voltage_pu": self.band_pu[1]}
        raw["relay"] = {"allow_dead": not all(self.tie.live)}
        if self.opened:
            raw["operation"].append({"open": self.opened})
            raw["relay"]["max_open_current_a"] = LOAD_BREAK_A
        raw["duration_s"] = self.duration_s
        return resolve(Path(network.name), Scenario.model_validate(raw), network)


def propose(network: Network, tie: Tie, opened: str | None = None) -> Proposal:
    """The first placement that closes the tie in the loop, or else the first that was tried."""
    if not all(tie.live):
        return _tried(Proposal(tie, {}), network)
    fallback = None
    for band_pu in BANDS_PU:
        sized = [
            _size(Proposal(tie, dict.fromkeys(buses, _PROBE_KVA), band_pu, opened), network)
            for buses in _placements(network, tie)
        ]
        # More sites must save a good share of the kVA to be worth having.
        for proposal in sorted(filter(None, sized), key=lambda p: sum(p.der_kva.values()) * 1.1 ** len(p.der_kva)):
            proposal = _tried(proposal, network)
            if proposal.trials[0].outcome in ("closed", "refused"):
                return proposal
            fallback = fallback or proposal
    return fallback or _tried(Proposal(tie, dict.fromkeys((tie.bus1, tie.bus2), _PROBE_KVA), opened=opened), network)


def _placements(network: Network, tie: Tie) -> Iterator[list[str]]:
    """The two ends; then also buses further and further back along the two sides of the loop."""
    routes = routes_of(network, Sites(network).switch(tie.switch))
    own = [[route[0], *(bus for bus in route[1:-1] if bus not in other)] for route, other in (routes, routes[::-1])]
    choices = [
        [side[int(share * len(side))] for side in own for share in shares] for shares in ([0], [0, 0.3], [0, 0.3, 0.6])
    ]
    yield from map(list, dict.fromkeys(tuple(dict.fromkeys(buses)) for buses in choices))


def _size(proposal: Proposal, network: Network) -> Proposal | None:
    """Find the least equal rating that reaches the window, then rate each site by what the OPF asks of it."""

    def dispatcher(kva: float) -> tuple[Study, Dispatcher]:
        study = replace(proposal, der_kva=dict.fromkeys(proposal.der_kva, kva)).study(network)
        return study, Dispatcher(
            Sensitivities(study.feeder, study.scenario.controller), Opf(), study.plan[0], {}, study.windows.closing
        )

    try:
        if (multiple := dispatcher(_PROBE_KVA)[1].multiple_needed(Correction())) == inf:
            return None
        study, sized = dispatcher(max(1.0, MARGIN * multiple * _PROBE_KVA))
        used_kva = np.abs(sized.model.kva_of(sized.best(Correction())))
    except (SolveError, NoSolutionError, ValueError):  # the last is a rating beyond the schema's range
        return None
    needs = {der.bus: MARGIN * float(used_kva[der.units].max()) for der in study.ders}
    kept = {bus: round_up(max(kva, 1.0)) for bus, kva in needs.items() if kva >= 0.03 * max(needs.values())}
    return replace(proposal, der_kva=kept)


def round_up(value: float) -> float:
    """To two significant figures."""
    unit = 10.0 ** max(0, floor(log10(value)) - 1)
    return ceil(value / unit) * unit


def _tried(proposal: Proposal, network: Network) -> Proposal:
    return replace(proposal, trials=try_out(proposal.study(network))[0])
