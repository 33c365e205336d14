"""`cosim init`: writes a first scenario for a tie."""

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
from cosim.studies.own_equipment import OwnEquipment, own_plan
from cosim.studies.placement import BANDS_PU, MARGIN, TIMEOUT_S, Proposal, propose
from cosim.studies.reconnection import DURATION_S, propose_reconnection
from cosim.studies.tie_loop import line_to_open, opening_table, opening_window
from cosim.studies.ties import Tie, TiesResult, ties
from cosim.studies.trials import quoted
from cosim.text import printable
from cosim_plant.errors import nearest
from cosim_plant.network.model import Network
from cosim_plant.network.names import OtherNames
from cosim_plant.network.sites import Sites
from cosim_plant.network.switch import WRONG_PHASE, WRONG_PHASE_DEG
from cosim_plant.text_files import locate


@dataclass(frozen=True, repr=False)
class InitResult(Result):
    """The scenario that was written, and how a trial run of it went."""

    path: Path
    switch: str
    der_kva: dict[str, float]  # on each phase, by bus
    trial: OperationResult
    warnings: list[str]
    open_trial: OperationResult | None = None  # of a load transfer's open
    own: OwnEquipment | None = None  # None for a reconnection, and where new DER were not considered

    def __repr__(self) -> str:
        trials = [self.trial, *filter(None, [self.open_trial])]
        lines = [
            f"Wrote {self.path}, with {self._equipment}.",
            *(f"In a trial run, {verdict(each)}" for each in trials),
        ]
        if self.own and self.der_kva:
            writes = " `--own` writes that plan." * self.own.enough
            lines.append(f"{self.own} That is with ordinary sensors and a sync-check relay's window.{writes}")
        elif self.own:
            lines.append(str(self.own))
        if self.own and self.own.new_der_kva is None and not self.open_trial:
            lines.append("If the loop need not stay closed, name the line to open with `--open`.")
        return printable("\n".join(lines))

    @property
    def _equipment(self) -> str:
        sites = ", ".join(f"{round(kva, 1):g} kVA a phase at {bus}" for bus, kva in self.der_kva.items())
        if self.trial.start.slip_hz and sites:
            return f"the island's forming units: {sites}"
        return sites or (
            "only what the feeder has" if self.own else "no DER: a side is dead, so it sets relay.allow_dead"
        )


def init(
    feeder: FeederLike,
    *,
    out: str | Path,
    switch: str | None = None,
    open: str | None = None,
    own: bool = False,
    hour: float | None = None,
    profile: str | Path | None = None,
    forming: Mapping[str, float] | None = None,
) -> InitResult:
    """Write a scenario that closes a tie, with DER placed and sized for it. The default is the first live tie.

    `open` names the line to open afterwards, for a load transfer. With `own`, it uses only what the feeder has. A tie
    that borders an island gets a reconnection. `forming` adds grid-forming units: kVA a phase, by bus.
    """
    out = Path(out)
    _require_new(out)
    if own and forming:
        raise InputError("own uses only what the feeder has, and forming adds units; give one of the two")
    feeder = feeder_at(feeder, hour, profile)
    feeder_path, network = feeder.path, feeder.network
    if network.unsaved_text:  # a pandapowerNet, which is saved beside its scenario
        feeder_path = out.with_name(f"{out.name.removesuffix('.toml')}.json")
        _require_new(feeder_path)
    tie = _choose(ties(feeder), switch, network.other_names, live=not forming)
    opened = None if open is None else line_to_open(network, tie.switch, open)

    def write(purpose: str, duration_s: int, tables: str) -> None:
        if network.unsaved_text:
            _write_new(feeder_path, network.unsaved_text)
        head = (
            f"# {purpose}\nformat = 1\nfeeder = {_seen_from(out, feeder_path)}\nduration_s = {duration_s}\nseed = 1\n"
        )
        _write_new(out, f"{head}{_plant_table(hour, profile, out)}\n{tables}")

    warnings = list(network.warnings)
    if island := propose_reconnection(network, tie.switch, forming or {}):
        if opened:
            raise InputError(f"'{tie.switch}' reconnects an island, so there is no loop for '{opened}' to open")
        write(f"Bring an island into step, and reconnect it at {quoted(tie.switch)}.", DURATION_S, island.tables)
        return InitResult(out, tie.switch, island.der_kva, island.trial, warnings)
    _require_like_sides(network, tie)
    plan = own_plan(network, tie, opened)
    found = plan.assess() if own or all(tie.live) else None
    if own and found:
        write(_purpose(tie, opened), plan.duration_s, plan.tables(found.new_der_kva))
        der_kva, trials = {}, found.operations
    else:
        proposal = propose(network, tie, opened)
        write(_purpose(tie, opened), proposal.duration_s, _placed_tables(proposal))
        der_kva, trials = proposal.der_kva, list(proposal.trials)
        if proposal.band_pu != BANDS_PU[0]:
            band = "{} to {}".format(*proposal.band_pu)
            warnings.append(f"no placement closed the tie within 0.95 to 1.05 pu, so the file allows {band}")
    return InitResult(out, tie.switch, der_kva, trials[0], warnings, trials[1] if opened else None, found)


def _require_like_sides(network: Network, tie: Tie) -> None:
    if not all(tie.live):
        return
    if mismatch := Sites(network).switch(tie.switch).level_mismatch:
        raise InputError(mismatch)
    if (angle_deg := worst(tie.dangle_deg) or 0) > WRONG_PHASE_DEG:
        raise InputError(f"the sides of '{tie.switch}' are {angle_deg:.0f}° apart: {WRONG_PHASE}")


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
    return quoted(path.as_posix())


def _plant_table(hour: float | None, profile: str | Path | None, out: Path) -> str:
    if hour is None:
        return ""
    found = None if profile is None else locate(Path(), str(profile))
    return f"\n[plant]\nhour = {hour:.12g}\n" + (f"profile = {_seen_from(out, found)}\n" if found else "")


def _purpose(tie: Tie, opened: str | None) -> str:
    gap = (
        f"It starts {worst(tie.dv_pu):.4f} pu and {worst(tie.dangle_deg):.2f} degrees apart."
        if all(tie.live)
        else "It is not live on both sides."
    )
    then = f" Then open {quoted(opened)}." if opened else ""
    return f"Close {quoted(tie.switch)}, from bus {quoted(tie.bus1)} to bus {quoted(tie.bus2)}. {gap}{then}"


def _placed_tables(proposal: Proposal) -> str:
    tie, (low_pu, high_pu), live = proposal.tie, proposal.band_pu, all(proposal.tie.live)
    ders = "".join(
        f"\n[[der]]\nbus = {quoted(bus)}\nkva = {kva:g}  # on each phase\n" for bus, kva in proposal.der_kva.items()
    )
    sizing = (
        f"\n# DER near the tie's ends, rated at {MARGIN} times what the OPF asks of each. Move them to where yours are."
    )
    widened = "  # widened: no placement closed the tie within 0.95 to 1.05" if proposal.band_pu != BANDS_PU[0] else ""
    return f"""\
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
{opening_window(proposal.opened)}\
allow_dead = {"false" if live else "true  # this close energises a dead section"}
{sizing if ders else ""}{ders}
[[operation]]
close = {quoted(tie.switch)}
timeout_s = {TIMEOUT_S}
# max_current_a = 100  # refuse if the tie would carry more than this once the DER let go
{opening_table(proposal.opened, TIMEOUT_S)}"""
