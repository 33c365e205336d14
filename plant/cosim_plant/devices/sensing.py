"""What a protective device's current transformers sense."""

import numpy as np

from cosim_plant.arrays import Complexes
from cosim_plant.network.element import Element
from cosim_plant.network.protection_settings import ProtectiveDevice


def weights_s(device: ProtectiveDevice, element: Element) -> Complexes:
    """A row for each phase and then one for the ground element, as weights on the monitored element's nodes."""
    at, y_s = device.monitored, element.admittance_s()
    phases_s = y_s[at.terminal * element.nodes.shape[1] + np.arange(at.phases)]
    if element.kind == "autotrans" and at.terminal == 1:  # this terminal also feeds the series winding's lower end
        phases_s = phases_s + y_s[at.phases : 2 * at.phases]
    rows = [phases_s] if device.phase else []
    if device.ground:
        rows.append(phases_s.sum(axis=0, keepdims=True))
    return np.concatenate(rows)
