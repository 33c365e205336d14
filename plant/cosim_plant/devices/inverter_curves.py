"""The volt-var curves that the feeder file gives its own PV systems and storage, as units of a `VoltVar`."""

from collections.abc import Iterator
from itertools import pairwise
from math import copysign, log, sqrt
from typing import NamedTuple

import numpy as np

from cosim_plant.devices.volt_var import Curve, Inverter, VoltVar
from cosim_plant.network.model import Network
from cosim_plant.network.points import Point, Points
from cosim_plant.network.resource_sites import points_of, unbidden_kva
from cosim_plant.network.resources import Resource

MAX_PHASES = 1000
_RESPONSE_S = 1.0  # where the file gives none, as for a `[[vvc]]`
_SPAN_PU = (0.0, 3.0)
_STEP_PU = 1e-6  # the width given to a vertical segment
_DISAGREEMENT = 0.1  # of the range of vars. OpenDSS stops iterating some hundredths short of the curve
_LISTED = 5


class OwnCurve(NamedTuple):
    """The curve of each of its phases is the change from the snapshot, in shares of `rating_kvar`."""

    inverter: Inverter
    points: list[Point]
    rating_kvar: float
    curve: Curve
    response_s: float


def own_curves(network: Network) -> list[OwnCurve]:
    """Those that act in a run. An element that a scenario dispatches takes its vars from the controller instead."""
    curves = [each for element in network.resources if not element.der_rows for each in _curve_of(network, element)]
    return curves if sum(len(each.points) for each in curves) <= MAX_PHASES else []


def warnings_for_curves(network: Network) -> Iterator[str]:
    with_curve = [element for element in network.resources if element.volt_var]
    if dispatched := [element.name for element in with_curve if element.der_rows]:
        yield f"{_some(dispatched)}: dispatched as DER, so the InvControl does not act; zero is the snapshot's kvar"
    curves = own_curves(network)
    if not curves and any(_curve_of(network, element) for element in with_curve if not element.der_rows):
        yield f"more than {MAX_PHASES:,} phases have an InvControl's curve, so all are held as at the snapshot"
    if curves and network.start_v is not None and network.hour is None:
        units = with_own_curves(VoltVar(Points.of(())), curves)
        shares = units.kvar(np.abs(units.points.pu(network.start_v))) / units.rating_kvar
        if off := [each.element.name for each, rows in units.inverters if abs(shares[rows][0]) > _DISAGREEMENT]:
            yield (
                f"{_some(off)}: OpenDSS's snapshot is off the InvControl's curve, as when it reads a line-to-line "
                "unit's voltage to ground; a run starts on the curve"
            )


def with_own_curves(placed: VoltVar, curves: list[OwnCurve]) -> VoltVar:
    """The units that a scenario placed, and then these."""
    if not curves:
        return placed
    phases = [each for each in curves for _ in each.points]
    return VoltVar(
        placed.points + Points.of(point for each in curves for point in each.points),
        [*placed.rating_kvar, *(each.rating_kvar for each in phases)],
        [*placed.curves, *(each.curve for each in phases)],
        [each.inverter for each in curves],
    )


def _some(names: list[str]) -> str:
    return ", ".join(names[:_LISTED]) + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")


def _curve_of(network: Network, element: Resource) -> list[OwnCurve]:
    """Empty if it has no curve, or no vars to give."""
    control = element.volt_var
    if control is None or not all(network.is_phase[plus] for plus, _ in element.terminals):
        return []
    output_kva, points = unbidden_kva(network, element), points_of(network, element)
    kw = output_kva.real
    spare_kvar = sqrt(max(element.kva**2 - kw**2, 0.0))
    most_kvar = spare_kvar if control.keeps_kw else element.kva
    range_kvar = np.clip(element.kvar_range_at(abs(kw)), -most_kvar, most_kvar)
    reference_kvar = (spare_kvar, spare_kvar) if control.of_available else np.abs(element.kvar_range)
    rating_kvar = float(np.minimum(np.abs(range_kvar), reference_kvar).max())
    if rating_kvar < 1e-3 * element.kva or len(control.curve) < 2:
        return []
    # A corner lies wherever the curve meets zero, or a limit.
    limits = [limit / reference for limit, reference in zip(range_kvar, reference_kvar, strict=True) if reference]
    v_pu, shares = np.array(_with_corners(control.curve, [0.0, *limits])).T
    kvar = np.clip(shares * np.where(shares < 0, *reference_kvar), *range_kvar)
    v_pu *= element.breakpoints.base_v / points[0].base_v
    curve = list(zip(v_pu.tolist(), ((kvar - output_kva.imag) / rating_kvar).tolist(), strict=True))
    is_cut_back = network.hour is None and abs(output_kva) > (1 - 1e-4) * element.kva
    desired_kw = copysign(max(abs(control.desired_kw), abs(kw)), kw) if is_cut_back else kw
    phases = len(points)
    inverter = Inverter(element, output_kva / phases, desired_kw / phases)
    response_s = _RESPONSE_S if control.time_constant_s is None else log(10) * max(control.time_constant_s, 0.0)
    return [OwnCurve(inverter, points, rating_kvar / phases, curve, response_s)]


def _with_corners(curve: Curve, levels: list[float]) -> Curve:
    """The curve carried on straight beyond its ends, as OpenDSS reads it, with a point where it crosses each level."""
    points = [curve[0]]
    for v_pu, share in curve[1:]:
        points.append((max(v_pu, points[-1][0] + _STEP_PU), share))

    def on_line(first: tuple[float, float], second: tuple[float, float], v_pu: float) -> tuple[float, float]:
        return v_pu, first[1] + (second[1] - first[1]) * (v_pu - first[0]) / (second[0] - first[0])

    low_pu, high_pu = min(_SPAN_PU[0], points[0][0] - 1), max(_SPAN_PU[1], points[-1][0] + 1)
    points = [on_line(points[0], points[1], low_pu), *points, on_line(points[-2], points[-1], high_pu)]
    crossings = [
        (v1 + (v2 - v1) * (level - q1) / (q2 - q1), level)
        for (v1, q1), (v2, q2) in pairwise(points)
        for level in levels
        if min(q1, q2) < level < max(q1, q2)
    ]
    return sorted(dict(points + crossings).items())
