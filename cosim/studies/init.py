"""`cosim init`: writes a first scenario for a tie."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from cosim.errors import InputError, describe_os_error
from cosim.feeder import FeederLike
from cosim.hours import feeder_at
from cosim.record.operation import OperationResult, worst
from cosim.record.plain import Result
from cosim.record.wording import verdict
from cosim.studies.placement import BANDS_PU, MARGIN, Proposal, propose
from cosim.studies.reconnection import DURATION_S, Reconnection, propose_reconnection
from cosim.studies.ties import Tie, TiesResult, ties
from cosim.text import printable
from cosim_plant.errors import nearest
from cosim_plant.network.names import OtherNames
from cosim_plant.text_files import locate


@dataclass(frozen=True, repr=False)
class InitResult(Result):
    """The scenario that was written, and how a trial run of it went."""

    path: Path
    switch: str
    der_kva: dict[str, float]  # on each phase, by bus
    trial: OperationResult
    warnings: list[str]

    def __repr__(self) -> str:
        sites = ", ".join(f"{kva:g} kVA a phase at {bus}" for bus, kva in self.der_kva.items())
        written = f"Wrote {self.path}, with {sites or 'no DER: a side is dead, so it sets relay.allow_dead'}."
        return printable(f"{written}\nIn a trial run, {verdict(self.trial)}")


def init(
    feeder: FeederLike,
    *,
    out: str | Path,
    switch: str | None = None,
    hour: float | None = None,
    profile: str | Path | None = None,
    forming: Mapping[str, float] | None = None,
) -> InitResult:
    """Write a scenario that closes a tie, with DER placed and sized for it. The default is the first live tie.

    A tie that borders an island gets a reconnection. `forming` adds grid-forming units: kVA a phase, by bus.
    """
    out = Path(out)
    _require_new(out)
    feeder = feeder_at(feeder, hour, profile)
    feeder_path, unsaved_text = feeder.path, feeder.network.unsaved_text
    if unsaved_text:  # a pandapowerNet, which is saved beside its scenario
        feeder_path = out.with_name(f"{out.name.removesuffix('.toml')}.json")
        _require_new(feeder_path)
    tie = _choose(ties(feeder), switch, feeder.network.other_names, live=not forming)
    proposal = propose_reconnection(feeder.network, tie.switch, forming or {}) or propose(feeder.network, tie)
    assert proposal.trial
    if unsaved_text:
        _write_new(feeder_path, unsaved_text)
    plant, warnings = _plant_table(hour, profile, out), list(feeder.network.warnings)
    if isinstance(proposal, Reconnection):
        _write_new(out, _reconnection_text(proposal, feeder_path, out, plant))
        return InitResult(out, tie.switch, proposal.der_kva, proposal.trial, warnings)
    _write_new(out, _scenario_text(proposal, feeder_path, out, plant))
    if proposal.band_pu != BANDS_PU[0]:
        low_pu, high_pu = proposal.band_pu
        warnings.append(f"no placement closed the tie within 0.95 to 1.05 pu, so the file allows {low_pu} to {high_pu}")
    return InitResult(out, proposal.tie.switch, proposal.der_kva, proposal.trial, warnings)


def _require_new(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and is never overwritten; name a new file")


def _choose(found: TiesResult, switch: str | None, other_names: OtherNames, live: bool) -> Tie:
    by_name = {tie.switch: tie for tie in found.ties}
    if not by_name:
        problem = "the feeder has no open switch; open one in the file, or write a scenario with a [[tie]]"
        raise InputError("\n  ".join([problem, *found.warnings]))  # one of them may say why
    if switch is None:
        return next((tie for tie in found.ties if all(tie.live) == live), found.ties[0])
    name = other_names.switch(switch.lower().removeprefix("line."))
    name = other_names.open_switches().get(name, name)
    if name not in by_name:
        raise InputError(f"the feeder has no open switch '{switch}'{nearest(name, by_name)}")
    return by_name[name]


def _write_new(out: Path, text: str) -> None:
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8") as file:
            file.write(text)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(describe_os_error(error)) from None


def _seen_from(out: Path, file: Path) -> str:
    path, folder = file.resolve(), out.resolve().parent
    if any(path.is_relative_to(near) and near != near.parent for near in (folder, *folder.parents[:2])):
        path = Path(os.path.relpath(path, folder))  # so that the two can move together
    return _quoted(path.as_posix())


def _plant_table(hour: float | None, profile: str | Path | None, out: Path) -> str:
    if hour is None:
        return ""
    found = None if profile is None else locate(Path(), str(profile))
    return f"\n[plant]\nhour = {hour:.12g}\n" + (f"profile = {_seen_from(out, found)}\n" if found else "")


def _reconnection_text(proposal: Reconnection, feeder: Path, out: Path, plant: str) -> str:
    return f"""\
# Bring an island into step, and reconnect it at {_quoted(proposal.switch)}.
format = 1
feeder = {_seen_from(out, feeder)}
duration_s = {DURATION_S}
seed = 1
{plant}
{proposal.tables}"""


def _scenario_text(proposal: Proposal, feeder: Path, out: Path, plant: str) -> str:
    tie, (low_pu, high_pu), live = proposal.tie, proposal.band_pu, all(proposal.tie.live)
    gap = (
        f"It starts {worst(tie.dv_pu):.4f} pu and {worst(tie.dangle_deg):.2f} degrees apart."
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
# Close {_quoted(tie.switch)}, from bus {_quoted(tie.bus1)} to bus {_quoted(tie.bus2)}. {gap}
format = 1
feeder = {_seen_from(out, feeder)}
duration_s = 30
seed = 1
{plant}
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
close = {_quoted(tie.switch)}
timeout_s = 20
# max_current_a = 100  # refuse if the tie would carry more than this once the DER let go
"""


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
