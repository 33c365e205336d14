"""A feeder at an hour of its load shapes."""

from dataclasses import replace
from numbers import Real
from pathlib import Path

from cosim.errors import InputError
from cosim.feeder import Feeder, FeederLike, read_feeder
from cosim_plant.network.model import Network


def network_at(network: Network, hour: float | None, profile: str | Path | None) -> Network:
    """With no hour, the snapshot."""
    if hour is None and profile is None:
        return network
    if hour is not None and not isinstance(hour, Real):
        raise InputError(f"the hour must be a number, not {hour!r}")
    from cosim_plant.hours.profile import read_profile  # a snapshot need not wait for these
    from cosim_plant.hours.settled import at_hour, with_profile

    given = None if profile is None else read_profile(profile)
    if hour is None:
        return replace(network, warnings=(*network.warnings, "no hour is given, so the profile is not used"))
    if given and not 0 < hour <= len(given.multipliers):
        note = f"the profile has hours 1 to {len(given.multipliers):,}, and is repeated to reach hour {hour:g}"
        given = replace(given, warnings=(*given.warnings, note))
    return at_hour(with_profile(network, given) if given else network, float(hour))


def feeder_at(feeder: FeederLike, hour: float | None, profile: str | Path | None) -> Feeder:
    feeder = read_feeder(feeder)
    network = network_at(feeder.network, hour, profile)
    return feeder if network is feeder.network else replace(feeder, network=network)
