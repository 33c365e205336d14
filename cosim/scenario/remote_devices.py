"""Finds the regulators and capacitor banks that a scenario lets the controller move."""

from collections.abc import Sequence

from cosim.errors import InputError
from cosim.scenario.problems import Problems
from cosim_agents.controller.settings import ControllerSettings
from cosim_plant.devices.control_bank import stepped_devices
from cosim_plant.devices.regulator import TapChanger
from cosim_plant.network.model import Network

_MOST_LISTED = 20


def remote_devices(network: Network, settings: ControllerSettings, problems: Problems) -> tuple[int, ...]:
    """Counted as in `stepped_devices`."""
    if not (settings.taps or settings.capacitors):
        return ()
    devices = list(enumerate(stepped_devices(network)))
    regulators = {device.name: index for index, device in devices if isinstance(device, TapChanger)}
    banks = {device.name: index for index, device in devices if not isinstance(device, TapChanger)}
    found: list[int] = []
    with problems.under("controller.taps"):
        found += _chosen(settings.taps, regulators, "regcontrol", "regulator")
    with problems.under("controller.capacitors"):
        found += _chosen(settings.capacitors, banks, "capacitor", "capacitor bank")
    return tuple(sorted(set(found)))


def _chosen(wanted: bool | Sequence[str], known: dict[str, int], kind: str, what: str) -> list[int]:
    if isinstance(wanted, bool):
        return list(known.values()) if wanted else []
    names = [name if name.startswith(f"{kind}.") else f"{kind}.{name}" for name in wanted]
    for given, name in zip(wanted, names, strict=True):
        if name not in known:
            listed = ", ".join(list(known)[:_MOST_LISTED]) + (" and more" if len(known) > _MOST_LISTED else "")
            choices = f"those that can be are {listed}" if known else "the feeder has none"
            raise InputError(f"'{given[:60]}' is no {what} that can be controlled; {choices}")
    return [known[name] for name in names]
