"""The voltages of sources and grid-forming units, and the slips that leave a circuit without them."""

from math import inf, pi, sin, sqrt

import numpy as np

from cosim_plant.arrays import Complexes, Ints
from cosim_plant.errors import InputError, nearest
from cosim_plant.network.element import GROUND, Element
from cosim_plant.network.forming import FormingUnit
from cosim_plant.opendss.snapshot import Part, Snapshot

_SAME_HZ = 1e-3  # OpenDSS's own test of whether a source is at the solution's frequency
_DEFAULT_HZ = 60.0


def emf_v(source: Part) -> Complexes:
    count = source.phases
    size_v = 1000 * source.number("basekv") * source.number("pu") / (2 * sin(pi / count) if count > 1 else 1)
    turn = {"p": -1, "n": 1, "z": 0}[source.properties["sequence"][0]]
    return np.asarray(size_v * np.exp(1j * np.radians(source.number("angle") + turn * 360 / count * np.arange(count))))


def forming_unit(part: Part, nodes: Ints, place: int, volts: Complexes | None) -> tuple[FormingUnit, Element]:
    """The unit, and its impedance as the element at `place`. OpenDSS puts it to ground, whatever its connection."""
    assert part.y_s is not None
    count = part.phases
    nodes, y_s = nodes[:count], part.y_s[:count, :count]
    if not np.isfinite(y_s).all() or np.linalg.matrix_rank(y_s) < count:
        raise InputError(f"{part.name} forms a grid, but OpenDSS gives it no usable impedance; check its kV and kVA")
    if volts is None or part.current_a is None:
        size_v = 1000 * part.number("kv") / (sqrt(3) if count > 1 else 1)
        internal_v = size_v * np.exp(-2j * pi / count * np.arange(count))
        output_kva = 0j
    else:
        internal_v = volts[nodes] - np.linalg.solve(y_s, part.current_a[:count])
        output_kva = -complex(volts[nodes] @ part.current_a[:count].conj()) / 1000
    terminals = np.array([nodes, np.full(count, GROUND)])
    element = Element(part.name, terminals, np.kron([[1, -1], [-1, 1]], y_s), np.ones(terminals.shape, bool))
    most_kw = _most_kw(part, output_kva.real)
    return FormingUnit(part.name, place, nodes, part.number("kva"), output_kva, internal_v, most_kw), element


def _most_kw(part: Part, snapshot_kw: float) -> float:
    """A limit that the file's own snapshot is already past is taken as unset."""
    if part.kind == "storage":
        most_kw = part.number("kwrated") * part.number("%kwrated") / 100
    else:
        most_kw = part.number("pmpp") * min(part.number("irradiance"), part.number("%pmpp") / 100)
    return most_kw if abs(snapshot_kw) < most_kw else inf


def check_frequencies(snapshot: Snapshot) -> None:
    """OpenDSS silences a source at another frequency than its solution's, and rescales any other element."""
    solution_hz = snapshot.frequency_hz
    stiff = [part for part in snapshot.linear if part.kind == "vsource"]
    for part in stiff:
        if abs(part.number("frequency") - stiff[0].number("frequency")) > _SAME_HZ:
            raise InputError(
                f"{stiff[0].name} is at {stiff[0].number('frequency'):g} Hz and {part.name} is at "
                f"{part.number('frequency'):g} Hz, but stiff sources must share one frequency. For an island with a "
                "frequency of its own, use a [[der]] with forming = true, or a storage with ControlMode=GFM"
            )
    for part in stiff:
        if abs((source_hz := part.number("frequency")) - solution_hz) > _SAME_HZ:
            meant_hz = solution_hz if source_hz == _DEFAULT_HZ else source_hz
            raise InputError(
                f"{part.name} is at {source_hz:g} Hz but the solution is at {solution_hz:g} Hz, where it gives no "
                f"voltage. For a {meant_hz:g} Hz system, put 'Set DefaultBaseFrequency={meant_hz:g}' before "
                "'New Circuit', and set no other frequency"
            )
    if others := [part for part in snapshot.linear if abs(part.number("basefreq") - solution_hz) > _SAME_HZ]:
        given_hz = others[0].number("basefreq")
        who = f"{others[0].name} and {len(others) - 1} more are" if len(others) > 1 else f"{others[0].name} is"
        snapshot.warnings.append(
            f"{who} given at {given_hz:g} Hz but solved at {solution_hz:g} Hz, with reactances scaled to suit. "
            f"For a {given_hz:g} Hz system, put 'Set DefaultBaseFrequency={given_hz:g}' before 'New Circuit'"
        )


def check_attached(snapshot: Snapshot) -> None:
    """A source or load on a bus that no branch leaves is most likely on a misspelt one."""
    sources = [part for part in snapshot.linear if part.kind == "vsource"]
    branches = [part for part in snapshot.linear if len(set(part.buses)) > 1]
    joined = {bus for part in branches for bus in part.buses}
    loaded = {part.buses[0] for part in snapshot.converters}
    detached = [part for part in sources if part.buses[0] not in joined] if joined else []
    for part in detached:
        bus = part.buses[0]
        problem = f"{part.name} is on bus '{bus}', which no line or transformer reaches{nearest(bus, sorted(joined))}"
        no_other = len(detached) == len(sources) and not snapshot.forming
        if no_other and bus not in loaded:
            raise InputError(f"nothing is energised: {problem}")
        if no_other or bus not in loaded:
            snapshot.warnings.append(problem)
    reached = joined | {part.buses[0] for part in (*sources, *snapshot.forming)}
    if strays := [part for part in snapshot.converters if part.buses[0] not in reached]:
        bus, more = strays[0].buses[0], f" (one of {len(strays):,} such)" if len(strays) > 1 else ""
        snapshot.warnings.append(
            f"{strays[0].name}{more} carries no power: it is on bus '{bus}', which no line or transformer reaches"
            f"{nearest(bus, sorted(reached))}"
        )
    if snapshot.volts is not None and loaded and not detached:
        live = {bus for (bus, _), volts in zip(snapshot.nodes, snapshot.volts, strict=True) if abs(volts) > 1}
        if not live & loaded:
            reach = f"the sources reach only {', '.join(sorted(live)[:8])}" if live else "no source is in service"
            snapshot.warnings.append(f"no load is energised: {reach}; look for a misspelt bus or an open switch")
