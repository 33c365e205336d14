"""The part of reading protection that runs beside OpenDSS: it holds the devices still, and copies their settings."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cosim_plant.opendss.jumpers import keeping_active
from cosim_plant.opendss.snapshot import Properties

_CURVES = ("phasecurve", "groundcurve", "phasefast", "phasedelayed", "groundfast", "grounddelayed", "fusecurve")
_MAX_SHOTS = 100


@contextmanager
def protection_held(dss: Any) -> Iterator[None]:
    """A snapshot solve has no time, so any overcurrent device past its pick-up would run to lock-out in it."""
    with keeping_active(dss):
        names = [element.Name for element in _devices(dss) if _is_overcurrent(element)]
    _enable(dss, names, False)
    try:
        yield
    finally:
        _enable(dss, names, True)


def read_protection(dss: Any) -> dict[str, Properties]:
    """The properties of each relay, recloser and fuse that is in service, and of each curve that they name."""
    found = {element.Name.lower(): _properties(element) for element in _devices(dss)}
    curves = {settings[key] for settings in found.values() for key in _CURVES if settings.get(key)}
    dss.SetActiveClass("tcc_curve")
    for name in sorted(curves):
        dss.ActiveClass.Name = name
        curve = dss.ActiveCircuit.ActiveDSSElement
        found[f"tcc_curve.{name}"] = {key: curve.Properties(key).Val for key in ("c_array", "t_array")}
    return found


def _devices(dss: Any) -> Iterator[Any]:
    element = dss.ActiveCircuit.ActiveCktElement
    for kind in ("relay", "recloser", "fuse"):
        dss.SetActiveClass(kind)
        more = dss.ActiveClass.First
        while more:
            if element.Enabled:
                yield element
            more = dss.ActiveClass.Next


def _is_overcurrent(element: Any) -> bool:
    return not element.Name.lower().startswith("relay.") or element.Properties("type").Val.lower() == "current"


def _enable(dss: Any, names: list[str], enabled: bool) -> None:
    """Not by an edit, which would also put the switched element back as the device last had it."""
    with keeping_active(dss):
        for name in names:
            dss.ActiveCircuit.SetActiveElement(name)
            dss.ActiveCircuit.ActiveCktElement.Enabled = enabled


def _properties(element: Any) -> Properties:
    keys = [key.lower() for key in element.AllPropertyNames]
    if "shots" in keys and int(element.Properties("shots").Val) > _MAX_SHOTS:
        # OpenDSS keeps four intervals, and would read on past them, one for each shot.
        keys.remove("recloseintervals")
    return {key: element.Properties(key).Val.lower() for key in keys}
