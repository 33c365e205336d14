"""From a tie's figures at each hour to its result: its windows, and its worst hour."""

import numpy as np

from cosim.screening.result import NO_SOLUTION, ScreenedTie, Window, WorstHour
from cosim_plant.arrays import Bools, Floats
from cosim_plant.hours.screening import Closings
from cosim_plant.limits.bounds import Breach
from cosim_plant.limits.breaches import KINDS, NONE
from cosim_plant.limits.gauges import Gauges
from cosim_plant.network.switch import Switch

_WINDOWS = 3


def digest(switch: Switch, closings: Closings, gauges: Gauges, duty: Breach | None, start_clock_h: int) -> ScreenedTie:
    """`duty` is a fault level past its limit, which no hour mends."""
    breaches, solved = closings.breaches, np.isfinite(closings.current_a)
    codes = np.where(solved, 1 + breaches.kind + len(KINDS) * breaches.place, 0)
    _, firsts, which = np.unique(codes, return_index=True, return_inverse=True)
    causes = [breaches.one(gauges, at) or duty for at in firsts.tolist()]
    names = [(cause.element, cause.kind) if cause else (None, None) for cause in causes]
    labels = np.array(names, object).reshape(-1, 2)[which]
    labels[~solved] = NO_SOLUTION, "no_solution"
    ok = solved & (breaches.kind == NONE) & (duty is None)
    at = int(np.lexsort((np.nan_to_num(closings.current_a), breaches.severity * solved, solved, ~ok))[-1])
    current_a = _listed(closings.current_a, 3)
    cause = (breaches.one(gauges, at) or duty) if solved[at] else None
    figures = (round(cause.value, 4), round(cause.limit, 4), cause.unit) if cause else (None, None, None)
    clocks = (start_clock_h + np.arange(len(ok))) % 24
    return ScreenedTie(
        switch=switch.name,
        bus1=switch.bus1,
        bus2=switch.bus2,
        ok_pct=round(100 * float(ok.mean()), 4),
        worst=WorstHour(at + 1, current_a[at], labels[at, 0], labels[at, 1], *figures),
        windows=_best_windows(ok, closings.current_a),
        always_ok=np.setdiff1d(clocks, clocks[~ok]).tolist(),
        current_a=current_a,
        loading_pct=_listed(closings.loading_pct, 3),
        pickup_pct=_listed(closings.pickup_pct, 3),
        ok=ok.tolist(),
        limited_by=labels[:, 0].tolist(),
        reason_code=labels[:, 1].tolist(),
    )


def _listed(values: Floats, decimals: int) -> list[float | None]:
    listed: list[float | None] = np.where(np.isnan(values), np.array(None), values.round(decimals)).tolist()
    return listed


def _best_windows(ok: Bools, current_a: Floats) -> list[Window]:
    """The longest, and of equals those with the least current."""
    starts, ends = np.flatnonzero(np.diff(ok, prepend=False, append=False)).reshape(-1, 2).T
    if not len(starts):
        return []
    peaks_a = np.maximum.reduceat(np.where(ok, current_a, 0), starts).round(3)
    best = np.lexsort((peaks_a, starts - ends))[:_WINDOWS]
    return [Window(int(starts[at]) + 1, int(ends[at]), float(peaks_a[at])) for at in best]
