"""Reads the limits of storage, PV systems and generators."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from cosim_plant.arrays import Ints
from cosim_plant.network.element import GROUND
from cosim_plant.network.loads import Breakpoints, LoadTable
from cosim_plant.network.resources import Battery, Resource
from cosim_plant.opendss.snapshot import Part, Snapshot, is_yes

_RUNNING_KW = 1e-3  # below this a generator is at a standstill, and an inverter is off


def resources(snapshot: Snapshot, loads: LoadTable, forming_nodes: Sequence[Ints]) -> Iterator[Resource]:
    """Those that are in service on every phase."""
    for part in snapshot.converters:
        own = loads.rows_of.get(part.name, []) if part.kind in ("storage", "pvsystem", "generator") else []
        if len(own) == part.phases:
            terminals = tuple((int(loads.plus[row]), int(loads.minus[row])) for row in own)
            resource = _resource(part, terminals, Breakpoints(*loads.breakpoints[own[0]].tolist()))
            yield replace(resource, volt_var=snapshot.volt_var.get(part.name) if snapshot.controls_on else None)
    for part, nodes in zip(snapshot.forming, forming_nodes, strict=True):
        terminals = tuple((node, GROUND) for node in nodes[0, : part.phases].tolist())
        yield _resource(part, terminals, Breakpoints(1000 * part.number("kv"), 0.0, 0.0, float("inf")))


def _resource(part: Part, terminals: tuple[tuple[int, int], ...], breakpoints: Breakpoints) -> Resource:
    kva = part.number("kva")
    if part.kind == "generator":
        least_kvar, most_kvar = sorted((part.number("minkvar"), part.number("maxkvar")))
        machine = Resource(part.name, "var", terminals, breakpoints, kva, (least_kvar, most_kvar))
        return replace(machine, no_vars_below_kw=_RUNNING_KW)
    kvar_range = -abs(part.number("kvarmaxabs")), abs(part.number("kvarmax"))
    if part.kind == "storage":
        rated_kw = part.number("kwrated") * part.number("%kwrated") / 100
        return Resource(part.name, "storage", terminals, breakpoints, kva, kvar_range, rated_kw, _battery(part))
    percent_kw = part.number("pmpp") / 100
    vars_need_kw = _RUNNING_KW if is_yes(part.properties["varfollowinverter"]) else 0.0
    return replace(
        Resource(part.name, "solar", terminals, breakpoints, kva, kvar_range),
        no_vars_below_kw=max(percent_kw * part.number("%pminnovars"), vars_need_kw),
        full_vars_from_kw=max(percent_kw * part.number("%pminkvarmax"), 0.0),
    )


def _battery(part: Part) -> Battery:
    full_kwh, stored_kwh = part.number("kwhrated"), part.number("kwhstored")
    return Battery(
        spare_kwh=max(stored_kwh - full_kwh * part.number("%reserve") / 100, 0.0),
        room_kwh=max(full_kwh - stored_kwh, 0.0),
        discharge_efficiency=max(part.number("%effdischarge") / 100, 1e-6),
        charge_efficiency=max(part.number("%effcharge") / 100, 1e-6),
        idling_kw=part.number("kwrated") * part.number("%idlingkw") / 100,
    )
