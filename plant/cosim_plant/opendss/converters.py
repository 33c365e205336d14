"""Turns OpenDSS's loads, generators, PV systems and storage into rows of the load table."""

from math import inf, sqrt

import numpy as np

from cosim_plant.arrays import Complexes, Ints
from cosim_plant.errors import InputError
from cosim_plant.network.element import GROUND
from cosim_plant.network.loads import Breakpoints, LoadPhase, LoadTable, constant_power, load_terms
from cosim_plant.network.shapes import STEADY, Schedule, Shapes
from cosim_plant.opendss.snapshot import Part, Snapshot, numbers

_GENERATING = ("generator", "pvsystem", "storage")
_CURVES_BY_HOUR = "InvControl curves act in a run; an hour's own flow, and its taps, take the snapshot's kvar"


def load_table(snapshot: Snapshot, nodes: list[Ints], volts: Complexes | None) -> LoadTable:
    """`nodes` holds each converter's node indices, and `volts` OpenDSS's solution if it has one."""
    rows: list[LoadPhase] = []
    for part, at in zip(snapshot.converters, nodes, strict=True):
        if not part.closed[0, : part.phases].any():
            continue
        if not part.closed.all():
            snapshot.warnings.append(f"{part.name} has some conductors open; the phases that use them are left out")
        if part.kind == "load":
            rows += _load(part, at[0], snapshot)
        elif part.kind in _GENERATING:
            rows += _generator(part, at[0], volts, snapshot.warnings)
        elif volts is None or part.current_a is None:
            raise InputError(f"{part.name} is not modelled, and OpenDSS has no solution to take its output from")
        else:
            snapshot.warnings.append(f"{part.name} is not modelled; it is held at its snapshot power")
            for node, current_a in zip(at.ravel().tolist(), part.current_a, strict=True):
                if abs(volts[node]) > 1:
                    breakpoints = Breakpoints(abs(volts[node]), 0.0, 0.5, inf)
                    terms_va = volts[node] * current_a.conjugate() * constant_power(breakpoints)
                    rows.append(LoadPhase(part.name, node, GROUND, breakpoints, terms_va))
    return LoadTable.of(rows)


def shapes(snapshot: Snapshot, loads: LoadTable) -> Shapes:
    """The schedule of each row of `loads`."""
    in_use, parts = snapshot.shapes, {part.name: part for part in snapshot.converters}
    columns: dict[Schedule, int] = {STEADY: 0}
    column, terms_va = np.zeros(len(loads), np.int64), loads.terms_va.copy()
    for row, name in enumerate(loads.names):
        if (following := in_use.following.get(name)) is None:
            continue
        column[row] = columns.setdefault(following.schedule, len(columns))
        if following.in_kw:
            unit_va = _one_kw_and_kvar(parts[name], Breakpoints(*loads.breakpoints[row]), snapshot)
            terms_va[row] = unit_va.real + 1j * (unit_va if following.in_kvar else terms_va[row]).imag
    warnings = [*in_use.warnings, *([_CURVES_BY_HOUR] if snapshot.volt_var else [])]
    return Shapes(tuple(columns), column, terms_va, tuple(warnings), in_use.problem)


def _one_kw_and_kvar(part: Part, breakpoints: Breakpoints, snapshot: Snapshot) -> Complexes:
    """One phase's terms when the whole element draws that much or, if it generates, gives it."""
    share_va = (1000 + 1000j) / part.phases
    if part.kind != "load":
        return -share_va * constant_power(breakpoints)
    model = 2 if snapshot.loads_are_impedances else int(part.number("model"))
    return load_terms(model, share_va, 0.0, breakpoints, numbers(part.properties["zipv"]) if model == 8 else [])


def _wiring(part: Part) -> tuple[list[tuple[int, int]], float]:
    """The two conductors of each phase, and its rated volts."""
    count, rated_v = part.numbers.shape[1], 1000 * part.number("kv")
    if not rated_v > 0:
        raise InputError(f"{part.name} has kV={part.properties['kv']}; it must be above zero")
    if part.properties["conn"] == "delta":
        pairs = [(k, (k + 1) % count) for k in range(part.phases)]
    else:
        pairs = [(k, count - 1) for k in range(part.phases)]
        rated_v /= sqrt(3) if part.phases in (2, 3) else 1
    return [(a, b) for a, b in pairs if part.closed[0, a] and part.closed[0, b]], rated_v


def _load(part: Part, nodes: Ints, snapshot: Snapshot) -> list[LoadPhase]:
    pairs, rated_v = _wiring(part)
    model, status = 2 if snapshot.loads_are_impedances else int(part.number("model")), part.properties["status"]
    zipv = numbers(part.properties["zipv"]) if model == 8 else []
    breakpoints = Breakpoints(rated_v, part.number("vlowpu"), part.number("vminpu"), part.number("vmaxpu"), *zipv[6:])
    if model == 4:
        breakpoints = breakpoints._replace(p_exponent=part.number("cvrwatts"), q_exponent=part.number("cvrvars"))
    rated_va = 1000 * complex(part.number("kw"), part.number("kvar")) / part.phases
    factor = snapshot.growth * (snapshot.load_multiplier if status == "variable" else 1)
    terms_va = load_terms(model, factor * rated_va, rated_va.imag, breakpoints, zipv)
    return [LoadPhase(part.name, nodes[a], nodes[b], breakpoints, terms_va, status != "fixed") for a, b in pairs]


def _generator(part: Part, nodes: Ints, volts: Complexes | None, warnings: list[str]) -> list[LoadPhase]:
    pairs, rated_v = _wiring(part)
    model = int(part.number("model"))
    breakpoints = Breakpoints(rated_v, 0.0, part.number("vminpu"), part.number("vmaxpu"))
    if model == 2:
        breakpoints = breakpoints._replace(min_pu=1.0, max_pu=1.0)
    elif model == 3 and part.kind == "generator":
        breakpoints = breakpoints._replace(min_pu=0.5, max_pu=inf)
        warnings.append(f"{part.name} regulates its voltage in OpenDSS; here it holds its snapshot kW and kvar")
    kw = part.number("kw") if "kw" in part.properties else part.number("pmpp") * part.number("irradiance")
    drawn_va = np.full(len(pairs), -1000 * complex(kw, part.number("kvar")) / part.phases)
    unit = [LoadPhase(part.name, nodes[a], nodes[b], breakpoints, constant_power(breakpoints) + 0j) for a, b in pairs]
    if volts is not None and part.current_a is not None and unit:
        across_v, per_va, _, _ = LoadTable.of(unit).linearise(volts).T
        if np.abs(across_v).min() > 0.01 * rated_v:
            drawn_va = (_phase_currents(part.current_a, pairs, per_va) / per_va).conj()
    return [row._replace(terms_va=row.terms_va * power) for row, power in zip(unit, drawn_va, strict=True)]


def _phase_currents(terminal_a: Complexes, pairs: list[tuple[int, int]], shape: Complexes) -> Complexes:
    """The phase currents behind these terminal currents. A delta's circulating share is set by equal phase powers."""
    incidence = np.zeros((len(terminal_a), len(pairs)))
    for phase, (a, b) in enumerate(pairs):
        incidence[a, phase], incidence[b, phase] = 1, -1
    equal_a = shape * np.linalg.lstsq((incidence @ shape)[:, None], terminal_a)[0]
    return np.asarray(equal_a + np.linalg.lstsq(incidence, terminal_a - incidence @ equal_a)[0])
