"""Writes a first scenario for a tie: DER near its ends, sized from the sensitivities, and tried in the loop."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import ceil, floor, inf, log10
from pathlib import Path
from typing import Any

import numpy as np

from cosim.engine.loop import run_unlogged
from cosim.errors import InputError, RunError
from cosim.record.operation import Record, worst
from cosim.scenario.schema import Scenario
from cosim.scenario.study import Study
from cosim.studies.feeder import ties
from cosim_agents.controller.law import SolveError
from cosim_agents.controller.opf.dispatcher import Correction, Dispatcher
from cosim_agents.controller.opf.program import Opf
from cosim_agents.controller.opf.sensitivities import Sensitivities
from cosim_plant.errors import NoSolutionError, nearest
from cosim_plant.network.model import Network
from cosim_plant.network.sites import Sites
from cosim_plant.network.switch import WRONG_PHASE, WRONG_PHASE_DEG
from cosim_plant.network.topology import routes_to

MARGIN = 1.3
_PROBE_KVA = 100.0
BANDS_PU = ((0.95, 1.05), (0.94, 1.06), (0.92, 1.08), (0.90, 1.10))


@dataclass(frozen=True)
class Proposal:
    tie: Record  # its entry in `cosim ties`
    der_kva: dict[str, float]
    band_pu: tuple[float, float] = BANDS_PU[0]
    trial: Record = field(default_factory=dict)  # its operation's record, from one run of the loop

    def study(self, network: Network) -> Study:
        raw: dict[str, Any] = {"feeder": network.name, "operation": [{"close": self.tie["switch"]}]}
        raw["der"] = [{"bus": bus, "kva": kva} for bus, kva in self.der_kva.items()]
        raw["controller"] = {"min_voltage_pu": self.band_pu[0], "max_voltage_pu": self.band_pu[1]}
        raw["relay"] = {"allow_dead": not all(self.tie["live"])}
        return Study(Path(network.name), Scenario.model_validate(raw), network)


def propose(network: Network, switch: str | None) -> Proposal:
    """The first placement that closes the tie in the loop, or else the first that was tried."""
    tie = _choose(ties(network)["ties"], switch)
    if not all(tie["live"]):
        return _tried(Proposal(tie, {}), network)
    if mismatch := Sites(network).switch(tie["switch"]).level_mismatch:
        raise InputError(mismatch)
    if (angle_deg := worst(tie["dangle_deg"]) or 0) > WRONG_PHASE_DEG:
        raise InputError(f"the sides of '{tie['switch']}' are {angle_deg:.0f}° apart: {WRONG_PHASE}")
    fallback = None
    for band_pu in BANDS_PU:
        sized = [
            _size(Proposal(tie, dict.fromkeys(buses, _PROBE_KVA), band_pu), network)
            for buses in _placements(network, tie)
        ]
        # More sites must save a good share of the kVA to be worth having.
        for proposal in sorted(filter(None, sized), key=lambda p: sum(p.der_kva.values()) * 1.1 ** len(p.der_kva)):
            proposal = _tried(proposal, network)
            if proposal.trial["outcome"] in ("closed", "refused"):
                return proposal
            fallback = fallback or proposal
    return fallback or _tried(Proposal(tie, dict.fromkeys((tie["bus1"], tie["bus2"]), _PROBE_KVA)), network)


def _choose(found: list[Record], switch: str | None) -> Record:
    by_name = {tie["switch"]: tie for tie in found}
    if not by_name:
        raise InputError("the feeder has no open switch; open one in the file, or write a scenario with a [[tie]]")
    if switch is None:
        return next((tie for tie in found if all(tie["live"])), found[0])
    if (name := switch.lower().removeprefix("line.")) not in by_name:
        raise InputError(f"the feeder has no open switch '{switch}'{nearest(name, by_name)}")
    return by_name[name]


def _placements(network: Network, tie: Record) -> Iterator[list[str]]:
    """The two ends; then also buses further and further back along the two sides of the loop."""
    sources = [node for index in network.sources for node in network.elements[index].nodes[0] if node >= 0]
    upstream, _ = routes_to(network, {}, np.array(sources))
    routes = []
    for node in network.elements[network.lines[tie["switch"]]].switched(True).nodes.max(axis=1):
        route = []
        while node >= 0:
            route.append(network.node_bus[node])
            node = upstream[node]
        routes.append(route)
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
            Sensitivities(study.feeder, study.scenario.controller), Opf(), study.plan[0], {}, study.window(True)
        )

    try:
        if (multiple := dispatcher(_PROBE_KVA)[1].multiple_needed(Correction())) == inf:
            return None
        study, sized = dispatcher(max(1.0, MARGIN * multiple * _PROBE_KVA))
        used_kva = np.abs(sized.model.kva_of(sized.best(Correction())))
    except (SolveError, NoSolutionError, ValueError):  # the last is a rating beyond the schema's range
        return None
    needs = {der.bus: MARGIN * float(used_kva[der.units].max()) for der in study.ders}
    kept = {bus: _round_up(max(kva, 1.0)) for bus, kva in needs.items() if kva >= 0.03 * max(needs.values())}
    return replace(proposal, der_kva=kept)


def _round_up(value: float) -> float:
    """To two significant figures."""
    unit = 10.0 ** max(0, floor(log10(value)) - 1)
    return ceil(value / unit) * unit


def _tried(proposal: Proposal, network: Network) -> Proposal:
    try:
        trial = run_unlogged(proposal.study(network))["operations"][0]
    except RunError as error:
        trial = {"action": "close", "switch": proposal.tie["switch"], "outcome": "failed", "reason": str(error)}
    return replace(proposal, trial=trial)


def scenario_text(proposal: Proposal, feeder: Path, out: Path) -> str:
    tie, (low_pu, high_pu), live = proposal.tie, proposal.band_pu, all(proposal.tie["live"])
    path, folder = feeder.resolve(), out.resolve().parent
    if any(path.is_relative_to(near) and near != near.parent for near in (folder, *folder.parents[:2])):
        path = Path(os.path.relpath(path, folder))  # so that the two can move together
    gap = (
        f"It starts {worst(tie['dv_pu']):.4f} pu and {worst(tie['dangle_deg']):.2f} degrees apart."
        if live
        else "It is not live on both sides."
    )
    ders = "".join(
        f"\n[[der]]\nbus = {_quoted(bus)}\nkva = {kva:g}  # on each phase\n" for bus, kva in proposal.der_kva.items()
    )
    sizing = (
        f"\n# DER near the tie's ends, rated at {MARGIN} times what the OPF asks of each. Move them to where yours are."
    )
    widened = "  # widened: no placement closed the tie within 0.95 to 1.05" if proposal.band_pu != BANDS_PU[0] else ""
    return f"""\
# Close {_quoted(tie["switch"])}, from bus {_quoted(tie["bus1"])} to bus {_quoted(tie["bus2"])}. {gap}
format = 1
feeder = {_quoted(path.as_posix())}
duration_s = 30
seed = 1

[pmu]
accuracy_pct = 0.0  # your sensors' declared fixed errors; the relay narrows its window by twice each
accuracy_deg = 0.0

[controller]
mode = "phasor"  # or "magnitude" or "none", to compare
min_voltage_pu = {low_pu}  # the DER push no node out of this band, or further out than it is
max_voltage_pu = {high_pu}{widened}

[relay]
max_angle_deg = 0.1  # the window that the gap must stay in, on every phase, for the dwell
max_voltage_pu = 0.002
dwell_s = 1.0
allow_dead = {"false" if live else "true  # this close energises a dead section"}
{sizing if ders else ""}{ders}
[[operation]]
close = {_quoted(tie["switch"])}
timeout_s = 20
# max_current_a = 100  # refuse if the tie would carry more than this once the DER let go
"""


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
