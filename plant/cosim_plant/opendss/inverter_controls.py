"""Copies out of OpenDSS the volt-var curves of its InvControls, and warns of those that will not act."""

from typing import Any

from cosim_plant.network.resources import VoltVarControl
from cosim_plant.opendss.snapshot import Properties, Snapshot, is_yes

_LISTED = 5


def read_inverter_controls(dss: Any, snapshot: Snapshot, controls: dict[str, Properties]) -> None:
    """`controls` holds every property of each enabled InvControl."""
    controlled = {part.name: part.phases for part in snapshot.converters if part.kind in ("pvsystem", "storage")}
    held: dict[str, list[str]] = {}
    for name, settings in controls.items():
        if obstacle := _obstacle(settings):
            held.setdefault(obstacle, []).append(name)
            continue
        listed = settings["derlist"].strip("[]").replace(",", " ").split()
        for element in [each for each in listed or controlled if each in controlled]:
            snapshot.volt_var[element] = _volt_var(dss, name, settings, element, controlled[element])
    for obstacle, names in held.items():
        snapshot.warnings.append(f"{left_as_found(names)}, because {obstacle}")


def left_as_found(controls: list[str]) -> str:
    more = f" and {len(controls) - _LISTED} more" if len(controls) > _LISTED else ""
    return (
        f"{', '.join(controls[:_LISTED])}{more}: taken as OpenDSS left them at the snapshot; they do not act in a run"
    )


def _obstacle(settings: Properties) -> str | None:
    if settings["mode"] != "voltvar" or settings["combimode"]:
        return "only Mode=VoltVar is modelled"
    if not settings["vvc_curve1"]:
        return "there is no VVC_Curve1"
    if settings["voltage_curvex_ref"] != "rated":
        return "only Voltage_CurveX_Ref=Rated is modelled"
    if float(settings["hysteresis_offset"]):
        return "Hysteresis_Offset is not modelled"
    if settings["monbus"].strip("[] "):
        return "MonBus is not modelled"
    return None


def _volt_var(dss: Any, name: str, settings: Properties, element: str, phases: int) -> VoltVarControl:
    curves = dss.ActiveCircuit.XYCurves
    curves.Name = settings["vvc_curve1"]
    points = tuple(sorted(zip(curves.Xarray.tolist(), curves.Yarray.tolist(), strict=True)))
    dss.ActiveCircuit.SetActiveElement(element)
    inverter = dss.ActiveCircuit.ActiveCktElement
    state = dict(zip(map(str.lower, inverter.AllVariableNames), inverter.AllVariableValues.tolist(), strict=True))
    senses = settings["monvoltagecalc"]
    return VoltVarControl(
        name=name,
        curve=points,
        of_available=settings["refreactivepower"] != "varmax",
        senses=min(max(int(senses), 1), phases) - 1 if senses.isdigit() else senses,
        keeps_kw=is_yes(inverter.Properties("wattpriority").Val),
        desired_kw=state.get("kw_out_desired", state.get("kwdesired", 0.0)),
        time_constant_s=float(settings["lpftau"]) if settings["rateofchangemode"] == "lpf" else None,
    )
