"""Places the file's overcurrent relays, reclosers and fuses on the network, and says which of them will not act."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosim_plant.devices.sensing import weights_s
from cosim_plant.errors import NoSolutionError
from cosim_plant.network.element import SOURCES
from cosim_plant.network.leads import with_lead
from cosim_plant.network.model import Network
from cosim_plant.network.protection_settings import ProtectiveDevice, Terminal
from cosim_plant.opendss.snapshot import Part, Snapshot
from cosim_plant.opendss.trip_settings import TripSettings
from cosim_plant.solver.flow import OneOffFlow

_MAX_IN_FULL = 10
_MAX_NAMED = 100

Problems = list[tuple[str, str]]  # a device's name, and the rest of a sentence about it


def with_protection(network: Network, snapshot: Snapshot) -> Network:
    """The network with the devices that act in a run, and a warning for each that does not, in whole or in part."""
    names = [name for name in snapshot.protection if not name.startswith("tcc_curve.")]
    if not names:
        return network
    placing = _Placing(network, snapshot, names)
    unset = _past_pickup(placing.network)
    problems = unset + placing.problems
    if unset:  # once more, so that no lead is left that only they needed
        acting = {device.name for device in placing.network.protection} - {name for name, _ in unset}
        placing = _Placing(network, snapshot, [name for name in names if name in acting])
    return placing.network.with_warnings(*_warnings(problems))


class _Placing:
    """`network` gains the named devices that can act, and `problems` says what is wrong with any."""

    def __init__(self, network: Network, snapshot: Snapshot, names: Sequence[str]) -> None:
        self.network = network
        self.problems: Problems = []
        self._records = snapshot.protection
        self._parts = {part.name: part for part in (*snapshot.linear, *snapshot.converters, *snapshot.forming)}
        self._places = {each.name: place for place, each in enumerate(network.elements) if each.kind not in SOURCES}
        self._present = {element.name for element in network.elements} | set(network.loads.names)
        devices = tuple(filter(None, map(self._device, names)))
        self.network = replace(self.network, protection=devices)

    def _device(self, name: str) -> ProtectiveDevice | None:
        given = self._records[name]
        if given.get("type", "current") != "current":
            problem = f"is of type {given['type']}: it stays as OpenDSS left it, and does not act in a run"
            self.problems.append((name, problem))
            return None
        monitored, switched = self._terminal(name, "monitored"), self._terminal(name, "switched")
        if not monitored or not switched:
            return None
        settings = TripSettings(name, self._records)
        device = settings.device(monitored, switched)
        self.problems += [(name, problem) for problem in settings.problems]
        return device

    def _terminal(self, name: str, role: str) -> Terminal | None:
        target = self._records[name][f"{role}obj"]
        terminal = int(self._records[name][f"{role}term"]) - 1
        if target not in self._present:
            self.problems.append((name, f"does not act: {target or f'its {role}obj'} is missing or out of service"))
            return None
        part = self._parts[target]
        needs_lead = part.kind in SOURCES or part.y_s is None
        if not 0 <= terminal < len(part.buses):
            self.problems.append((name, f"does not act: {target} has no terminal {terminal + 1}"))
            return None
        if needs_lead and (terminal > 0 or not part.numbers[0, : part.phases].all()):
            self.problems.append((name, f"does not act: it is on a grounded end of {target}"))
            return None
        if target not in self._places:
            self._add_lead(part)
        return Terminal(self._places[target], terminal, part.phases)

    def _add_lead(self, part: Part) -> None:
        nodes = self.network.buses[part.buses[0]]
        self._places[part.name] = len(self.network.elements)
        self.network = with_lead(self.network, part.name, [nodes[n] for n in part.numbers[0, : part.phases].tolist()])


def _past_pickup(network: Network) -> Problems:
    """The devices that the file's own snapshot would trip. Nobody runs a feeder so, so they were never set."""
    if not network.protection:
        return []
    try:
        volts = OneOffFlow(network).solve()
    except NoSolutionError:
        return []  # whoever needs the solution will say so
    problems = []
    for device in network.protection:
        element = network.elements[device.monitored.element]
        current_a = np.abs(weights_s(device, element) @ volts[element.nodes.ravel()])
        rows = [("phase", device.phase.pickup_a)] * device.monitored.phases if device.phase else []
        rows += [("ground", device.ground.pickup_a)] if device.ground else []
        worst = int(np.argmax(current_a / [pickup_a for _, pickup_a in rows]))
        kind, pickup_a = rows[worst]
        if current_a[worst] >= pickup_a:
            problem = f"already carries {current_a[worst]:.4g} A, past its {kind} pick-up of {pickup_a:.4g} A"
            problems.append((device.name, f"{problem}, so it is taken as unset and does not act"))
    return problems


def _warnings(problems: Problems) -> list[str]:
    """The first few in full, and the rest by name."""
    problems = list(dict.fromkeys(problems))
    warnings = [f"{name} {problem}" for name, problem in problems[:_MAX_IN_FULL]]
    if rest := list(dict.fromkeys(name for name, _ in problems[_MAX_IN_FULL:])):
        more = f" and {len(rest) - _MAX_NAMED} more" if len(rest) > _MAX_NAMED else ""
        listed = ", ".join(rest[:_MAX_NAMED]) + more
        warnings.append(f"these too are unset, incomplete or of another type, and do not act in full: {listed}")
    return warnings
