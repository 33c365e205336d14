"""The limit on the fault level at a closed tie's buses."""

from cosim_plant.limits.bounds import FURTHER_SHARE, Breach
from cosim_plant.limits.fault_level import fault_ka
from cosim_plant.network.switch import Switch
from cosim_plant.solver.flow import PowerFlow


def fault_duty(flow: PowerFlow, switch: Switch, max_fault_ka: float | None, open_ka: float) -> Breach | None:
    """`flow` has the tie closed. `open_ka` is the level before, which may be past the limit already."""
    levels_ka = fault_ka(flow, switch) if max_fault_ka else None
    if not levels_ka or not max_fault_ka:
        return None
    limit_ka = open_ka + FURTHER_SHARE * max_fault_ka if open_ka > max_fault_ka else max_fault_ka
    if max(levels_ka) <= limit_ka:
        return None
    return Breach("fault_duty", flow.network.elements[switch.element].name, max(levels_ka), limit_ka, "kA")
