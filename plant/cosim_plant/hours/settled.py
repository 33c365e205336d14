"""The grid at any hour, with its controls settled from where the snapshot has them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosim_plant.arrays import Complexes
from cosim_plant.devices.static_controls import Positions, StaticControls
from cosim_plant.errors import InputError, NoSolutionError
from cosim_plant.hours.playing import never_zero
from cosim_plant.hours.profile import Profile
from cosim_plant.network.model import Network
from cosim_plant.network.shapes import Shape, Shapes
from cosim_plant.network.topology import Topology
from cosim_plant.solver import newton
from cosim_plant.solver.batch import Batch, Cases, Change

MAX_HOUR = 1_000_000
HUNTING = "the controls never come to rest, and are taken in mid-cycle"


def shapes_of(network: Network) -> Shapes:
    shapes = network.shapes or Shapes.none(network.loads.terms_va)
    if shapes.problem:
        raise InputError(shapes.problem)
    return shapes


def with_profile(network: Network, profile: Profile) -> Network:
    """The network with this profile on every load that has no shape and is not fixed."""
    shapes = shapes_of(network)
    served, warnings = network.loads.varies & (shapes.column == 0), [*shapes.warnings, *profile.warnings]
    if not served.any():
        warnings.append("the profile is not used: every load has a shape of its own, or is fixed")
    elif len(shapes.schedules) > 1 and (profile.start_clock_h or 0) > 1:
        warnings.append(
            f"the profile's first hour, {profile.start_clock_h:02}:00, is played with hour 1 of the feeder's own "
            "shapes; start it at midnight to keep them in step"
        )
    if served.any():
        shapes = shapes.serving(served, Shape(np.asarray(profile.multipliers * (1 + 1j), complex)))
    return replace(network, shapes=replace(shapes, warnings=tuple(warnings)), files=(*network.files, profile.file))


def warnings_for_hours(network: Network) -> tuple[str, ...]:
    shapes = shapes_of(network)
    if len(shapes.schedules) > 1:
        return shapes.warnings
    return (
        *shapes.warnings,
        "the feeder has no load shapes, so every hour is its snapshot; a profile would give it some",
    )


class HourlyFlows:
    """Solves hours in batches. The batch's changes are the controls', and then `further`."""

    def __init__(self, network: Network, further: Sequence[Change] = ()) -> None:
        self.shapes, self.controls = shapes_of(network), StaticControls(network)
        changes = [Change.at(network.elements[index].nodes.ravel(), y_s) for index, y_s in self.controls.changes]
        self._count = len(changes) + len(further)
        loads, topology = replace(network.loads, terms_va=self.shapes.terms_va), Topology.of(network, {})
        # The same anchor whatever hours are asked for, so that an hour settles the same way alone and in a year.
        mean = self.shapes.at(np.linspace(1, self.shapes.hours, 101)).mean(axis=0)[self.shapes.column]
        for share in (1.0, 0.3, 0.0):
            try:
                volts = newton.solve(topology, network.source_a, loads, share * mean, network.start_v)
                break
            except NoSolutionError:
                if not share:
                    raise
        self.batch = Batch(
            topology, network.source_a, loads, share * mean, volts, [*changes, *further], self.controls.watched
        )

    def settle(self, multipliers: Complexes) -> tuple[Cases, Positions]:
        """A case for each row of `Shapes.at`, with its controls at rest."""
        cases = Cases.cold(multipliers, self.shapes.column, self._count)
        return cases, self.controls.settle(self.batch, cases)


def at_hour(network: Network, hour: float) -> Network:
    """The network as it stands at this hour. Whatever takes a snapshot takes this."""
    if not 0 <= hour <= MAX_HOUR:
        raise InputError(f"the hour must be from 0 to {MAX_HOUR:,}, and not {hour:g}")
    shapes, warnings = shapes_of(network), [*network.warnings, *warnings_for_hours(network)]
    multipliers = shapes.at(np.array([hour], float))
    if network.regulators or network.capacitor_controls:
        try:
            flows = HourlyFlows(network)
        except NoSolutionError as error:
            raise InputError(f"circuit {network.name}: {error}") from None
        positions = flows.settle(multipliers)[1]
        network = flows.controls.applied(positions, 0)
        if positions.hunting[0]:
            warnings.append(f"at hour {hour:g} {HUNTING}")
        if network.forming_units:
            warnings.append("the controls are settled with each grid-forming unit's internal voltage held")
    scale = never_zero(multipliers[0])[shapes.column, None, None]
    terms_va = np.asarray(shapes.terms_va.real * scale.real + 1j * shapes.terms_va.imag * scale.imag, complex)
    loads = replace(network.loads, terms_va=terms_va)
    return replace(network, loads=loads, shapes=shapes, hour=float(hour), warnings=tuple(warnings))
