"""A transformer's normal rating, as a current in each of its phase conductors."""

from math import inf, sqrt

import numpy as np

from cosim_plant.network.element import TransformerRating
from cosim_plant.opendss.snapshot import Part, numbers


def transformer_rating(part: Part) -> TransformerRating | None:
    """Each phase's share of normhkva, at its winding's rated voltage. On the first winding that is OpenDSS's normamps.

    Every winding is rated, since a delta's line currents understate one overloaded phase, and a third winding may be
    overloaded by itself. Of three or more, each has normhkva in proportion to its own kVA.
    """
    if "normhkva" not in part.properties or not 0 < part.number("normhkva") < inf:
        return None
    normal_kva = part.number("normhkva")
    windings_kva = numbers(part.properties["kvas"])
    conductor_a = np.full(part.numbers.shape, inf)
    rated = part.phases if part.phases > 1 or part.kind == "autotrans" else 2  # either end of one coil may be live
    for winding, rated_kv in enumerate(numbers(part.properties["kvs"])):
        if part.kind == "autotrans" and winding == 1:
            continue  # the common winding carries only the difference of the two sides' currents
        share = windings_kva[winding] / windings_kva[0] if len(windings_kva) > 2 else 1.0
        phase_kv = rated_kv / sqrt(3) if part.phases in (2, 3) else rated_kv
        if share > 0 and phase_kv > 0:
            conductor_a[winding, :rated] = share * normal_kva / part.phases / phase_kv
    return TransformerRating(normal_kva, conductor_a)
