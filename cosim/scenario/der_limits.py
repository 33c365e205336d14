"""Finds what each `[[der]]` can do: from its element in the feeder file, or from its own keys."""

from dataclasses import replace

from cosim.errors import InputError
from cosim.scenario.schema import DerTable
from cosim_agents.capability import DerLimits
from cosim_plant.errors import nearest
from cosim_plant.network.model import Network
from cosim_plant.network.resource_sites import unbidden_kva
from cosim_plant.network.resources import Battery, Resource

_LISTED = 20


def controllable(network: Network) -> list[Resource]:
    """The elements that a `[[der]]` may name."""
    return [resource for resource in network.resources if not _obstacle(network, resource)]


def find_element(network: Network, name: str) -> Resource:
    """By its whole name, or by the part after the class if only one element has that."""
    found = [each for each in network.resources if name in (each.name, each.name.partition(".")[2])]
    if len(found) == 1 and not _obstacle(network, found[0]):
        return found[0]
    names = [resource.name for resource in controllable(network)]
    if len(found) == 1:
        problem = f"{found[0].name} cannot be controlled: {_obstacle(network, found[0])}"
    elif found:
        problem = f"'{name}' names {len(found)} elements"
    else:
        hint = nearest(name, names) if len(names) > _LISTED else ""
        problem = f"'{name[:60]}' is no storage, PV system or generator that the feeder has in service{hint}"
    if not names:
        raise InputError(f"{problem}. The feeder has none that can be controlled; place a unit with bus and kva")
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    raise InputError(f"{problem}. Those that can be controlled are {', '.join(names[:_LISTED])}{more}")


def _obstacle(network: Network, resource: Resource) -> str | None:
    if not resource.kva > 0:
        return "it has no kVA rating"
    if resource.kind == "var" and resource.kvar_range[0] == resource.kvar_range[1]:
        unit = "storage whose energy is not given" if resource.name.startswith("storage.") else "a generator"
        return f"{unit} gives vars only, and its least and most kvar leave no range"
    if not all(network.is_phase[plus] for plus, _ in resource.terminals):
        return "it is not connected to nodes 1, 2 or 3"
    return None


def of_element(network: Network, resource: Resource, balanced: bool) -> DerLimits:
    """Where the file has it past a limit, it may stay there."""
    phases, output_kva = len(resource.terminals), unbidden_kva(network, resource)
    kw, kvar = output_kva.real, output_kva.imag
    least_kvar, most_kvar = resource.kvar_range_at(kw)
    # A PV system that gives vars is not curtailed to where it would lose them.
    keeps_vars_kw = max(resource.no_vars_below_kw, resource.full_vars_from_kw) if most_kvar > least_kvar else 0.0
    least_kw, most_kw = {
        "storage": (-resource.rated_kw, resource.rated_kw),
        "solar": (keeps_vars_kw, kw),
        "var": (kw, kw),
    }[resource.kind]
    return DerLimits(
        name=resource.name,
        kind=resource.kind,
        phases=phases,
        kva=max(resource.kva, abs(output_kva)) / phases,
        kw_range=(min(least_kw, kw) / phases, max(most_kw, kw) / phases),
        kvar_range=(min(least_kvar, kvar) / phases, max(most_kvar, kvar) / phases),
        unbidden_kva=complex(kw / phases, kvar / phases),
        balanced=balanced,
        battery=resource.battery,
    )


def placed_by_hand(table: DerTable, phases: int) -> DerLimits:
    assert table.kva is not None
    whole = (-table.kva, table.kva)
    kind, name = table.kind or "ideal", f"the unit at {table.bus}"
    limits = DerLimits(name, kind, phases, table.kva, whole, whole, balanced=bool(table.balanced))
    if table.kwh is not None:
        return replace(limits, battery=Battery(spare_kwh=table.kwh, room_kwh=table.kwh))
    if table.kw is not None:
        return replace(limits, kw_range=(0.0, table.kw), unbidden_kva=complex(table.kw))
    return replace(limits, kw_range=(0.0, 0.0)) if kind == "var" else limits
