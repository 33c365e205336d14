"""Copies out of OpenDSS the shapes that loads, generators, PV systems and storage follow."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from math import copysign, sqrt
from typing import Any

import numpy as np

from cosim_plant.network.shaped_inverters import Battery, Curve, Inverter, Solar, Triggers
from cosim_plant.network.shapes import STEADY, Demand, Shape
from cosim_plant.opendss.snapshot import Following, ShapesInUse, is_yes, numbers

_FIXED_LOAD = 1
_FIXED_KVAR_LOADS, _FIXED_KVAR_GENERATORS = (6, 7), (3, 4, 5)  # models
_STATES = {"discharging": 1, "charging": -1, "idling": 0}
_PROBE = "cosim_one_kw"


class _Settings:
    """The properties of one object, and which of them the file set."""

    def __init__(self, dss: Any, kind: str, name: str) -> None:
        self._dss, self._kind, self._name = dss, kind, name

    @property
    def _element(self) -> Any:
        self._dss.SetActiveClass(self._kind)
        self._dss.ActiveClass.Name = self._name
        return self._dss.ActiveCircuit.ActiveDSSElement

    def text(self, *keys: str) -> str:
        """The first of these that is not empty."""
        return next(filter(None, (self._element.Properties(key).Val.lower() for key in keys)), "")

    def number(self, key: str) -> float:
        return float(self.text(key))

    def was_set(self, key: str) -> bool:
        return key in map(str.lower, json.loads(self._element.ToJSON()))


def read_shapes(dss: Any) -> ShapesInUse:
    """This leaves loads altered."""
    reader = _Reader(dss)
    for read in (reader.loads, reader.generators, reader.solar, reader.storage):
        reader.found.following.update(read())
    for name in dss.ActiveCircuit.Vsources.AllNames:
        if _Settings(dss, "vsource", name).text("yearly", "daily"):
            reader.found.warnings.append(f"vsource.{name} has a shape, which is not played: it keeps its voltage")
    return reader.found


class _Reader:
    def __init__(self, dss: Any) -> None:
        self.dss, self.circuit, self.found = dss, dss.ActiveCircuit, ShapesInUse()
        self.shape, self.curve, self.temperatures = cache(self._shape), cache(self._curve), cache(self._temperatures)

    def _shape(self, name: str) -> tuple[Shape, bool]:
        """The shape, and whether it is in kW and kvar."""
        if not name:
            return STEADY, False
        holds = _Settings(self.dss, "loadshape", name).text("interpolation") == "edge"
        source = self.circuit.LoadShapes
        source.Name = name
        active, reactive, actual = source.Pmult, source.Qmult, source.UseActual
        if len(active) != source.Npts or not np.isfinite([*active, *reactive]).all():
            self.found.problem = f"loadshape.{name} is in use, but it has no points, or one that is not a number"
            return STEADY, False
        if len(reactive) != len(active) or (len(reactive) == 1 and not reactive[0]):
            reactive = np.zeros_like(active) if actual else active
        return self._timed(
            f"loadshape.{name}", active + 1j * reactive, source.HrInterval, source.TimeArray, holds
        ), actual

    def _timed(self, name: str, values: Any, interval_h: float, times_h: Any, holds: bool = False) -> Shape:
        if interval_h > 0 or len(values) == 1:
            return Shape(values, interval_h if interval_h > 0 else 1.0, None, holds)
        if len(times_h) != len(values) or (np.diff(times_h) < 0).any() or not times_h[-1] > 0:
            self.found.problem = f"{name} has no interval, so it needs a rising hour for each point"
            return STEADY
        return Shape(values, 0.0, np.array(times_h), holds)

    def _temperatures(self, name: str, otherwise: float) -> Shape:
        settings = _Settings(self.dss, "tshape", name) if name else None
        if settings is None or not (values := numbers(settings.text("temp"))):
            if settings:
                self.found.problem = f"tshape.{name} is in use, but it has no points"
            return Shape(np.array([otherwise + 0j]))
        return self._timed(
            f"tshape.{name}", np.add(values, 0j), settings.number("interval"), numbers(settings.text("hour"))
        )

    def _curve(self, name: str) -> Curve:
        if not name:
            return Curve()
        settings = _Settings(self.dss, "xycurve", name)
        x, y = (tuple(numbers(settings.text(key))) for key in ("xarray", "yarray"))
        return Curve(x, y) if x and len(x) == len(y) else Curve()

    def loads(self) -> Iterator[tuple[str, Following]]:
        rows = [
            (load.Name, load.Yearly, load.daily, load.Model)
            for load in self.circuit.Loads
            if (load.Yearly or load.daily) and load.Status != _FIXED_LOAD
        ]
        for name, yearly, daily, model in rows:
            # OpenDSS copies the first daily shape that a load is given into its yearly one, and never a later one.
            if daily and yearly != daily and not _Settings(self.dss, "load", name).was_set("yearly"):
                yearly = daily
            shape, actual = self.shape(yearly)
            demand = Demand(shape, self._kvar_per_kw(name) if actual else 0.0, model in _FIXED_KVAR_LOADS)
            yield f"load.{name}", Following(demand, actual, actual and not demand.holds_kvar)

    def _kvar_per_kw(self, load: str) -> float:
        """On a shape in kW a load keeps its power factor only if the file gave one, which nothing shows but a trial."""
        if _PROBE not in self.circuit.LoadShapes.AllNames:
            self.dss.Text.Command = f"new loadshape.{_PROBE} npts=1 mult=[1] useactual=yes"
        self.dss.Text.Command = f'edit "load.{load}" duty={_PROBE}'
        return _Settings(self.dss, "load", load).number("kvar")

    def generators(self) -> Iterator[tuple[str, Following]]:
        for name in [generator.Name for generator in self.circuit.Generators]:
            settings = _Settings(self.dss, "generator", name)
            if settings.text("dispmode") != "default" and settings.number("dispvalue") > 0:
                self.found.warnings.append(f"generator.{name} is not dispatched by load level or price here")
            followed, holds_kvar = settings.text("yearly", "daily"), settings.number("model") in _FIXED_KVAR_GENERATORS
            if followed and settings.text("status") != "fixed":
                shape, actual = self.shape(followed)
                yield f"generator.{name}", Following(Demand(shape, 0.0, holds_kvar), actual, actual and not holds_kvar)

    def solar(self) -> Iterator[tuple[str, Following]]:
        for name in [system.Name for system in self.circuit.PVSystems]:
            s = _Settings(self.dss, "pvsystem", name)
            names = s.text("yearly", "daily"), s.text("tyearly", "tdaily")
            if not any(names):
                continue
            rated_kw, degrees = s.number("pmpp"), s.number("temperature")
            panel_kw, most_kw = rated_kw * s.number("irradiance"), rated_kw * s.number("%pmpp") / 100
            inverter, cut_in_kw = _inverter(s, rated_kw)
            by_temperature, efficiency = self.curve(s.text("p-tcurve")), self.curve(s.text("effcurve"))
            if panel_kw * by_temperature.at(np.array([degrees]))[0] < inverter.runs_from_kw:
                inverter = replace(inverter, runs_from_kw=cut_in_kw)
            shapes = self.shape(names[0])[0], self.temperatures(names[1], degrees)
            schedule = Solar(*shapes, panel_kw, most_kw, by_temperature, efficiency, inverter)
            yield f"pvsystem.{name}", Following(schedule, True, True)

    def storage(self) -> Iterator[tuple[str, Following]]:
        for name in [storage.Name for storage in self.circuit.Storages]:
            s = _Settings(self.dss, "storage", name)
            mode, followed, triggers = s.text("dispmode"), s.text("yearly", "daily"), _triggers(s)
            if mode in ("loadlevel", "price") and triggers:
                self.found.warnings.append(f"storage.{name} is not dispatched by load level or price here")
            if mode != "follow" and not (mode == "default" and triggers):
                continue
            rated_kw, stored_kwh, full_kwh = s.number("kwrated"), s.number("kwhstored"), s.number("kwhrated")
            inverter, cut_in_kw = _inverter(s, rated_kw)
            if abs(s.number("kw")) < inverter.runs_from_kw:
                inverter = replace(inverter, runs_from_kw=cut_in_kw)
            most_kw, idling_kw = (rated_kw * s.number(key) / 100 for key in ("%kwrated", "%idlingkw"))
            energies_kwh = stored_kwh - full_kwh * s.number("%reserve") / 100, full_kwh - stored_kwh
            rule = None if mode == "follow" else triggers
            battery = Battery(self.shape(followed)[0], rule, rated_kw, most_kw, idling_kw, *energies_kwh, inverter)
            if battery.outlasts_its_energy():
                self.found.warnings.append(
                    f"storage.{name} may run full or empty as the hours pass, but each hour is taken with the "
                    f"{stored_kwh:g} kWh of the snapshot"
                )
            yield f"storage.{name}", Following(battery, True, True)


def _inverter(s: _Settings, rated_kw: float) -> tuple[Inverter, float]:
    """As it is while it is on, and the output at which it cuts in."""
    kva, kvar, factor = s.number("kva"), s.number("kvar"), s.number("pf")
    holds_kvar = s.was_set("kvar") or abs(factor) in (0, 1)  # an InvControl leaves vars at a power factor of one
    inverter = Inverter(
        kva=kva,
        runs_from_kw=kva * s.number("%cutout") / 100,
        kvar=kvar if holds_kvar else 0.0,
        kvar_per_kw=0.0 if holds_kvar else copysign(sqrt(factor**-2 - 1), factor),
        kvar_range=(-s.number("kvarmaxabs"), s.number("kvarmax")),
        no_vars_below_kw=rated_kw * s.number("%pminnovars") / 100,
        full_vars_from_kw=rated_kw * s.number("%pminkvarmax") / 100,
        vars_need_power=is_yes(s.text("varfollowinverter")),
        priority="pf" if is_yes(s.text("pfpriority")) else "kw" if is_yes(s.text("wattpriority")) else "kvar",
    )
    return inverter, kva * s.number("%cutin") / 100


def _triggers(s: _Settings) -> Triggers | None:
    levels = s.number("chargetrigger"), s.number("dischargetrigger")
    shares = s.number("%charge") / 100, s.number("%discharge") / 100
    return Triggers(*levels, s.number("timechargetrig"), *shares, _STATES[s.text("state")]) if any(levels) else None
