"""Writes down the switching order as it is carried out, with what an operator should read after each step."""

from collections.abc import Sequence

import numpy as np

from cosim.record.events import StepTaken
from cosim.record.log import Log
from cosim.record.steps import Setpoint, Step, StepAction
from cosim.record.wording import amperes
from cosim_agents.clock import seconds
from cosim_agents.der import Der
from cosim_agents.events import Dispatched
from cosim_agents.operation import Operation
from cosim_plant.arrays import Complexes
from cosim_plant.devices.regulator import TapChanger
from cosim_plant.devices.stepped import Stepped
from cosim_plant.grid import Grid
from cosim_plant.limits.gauges import Gauges

_SETTLED = 0.05  # of the setpoint: a smaller correction is no new step
_SLIGHT = 0.002  # of the rating: a smaller change is no step at all
_DROOP_READING = "its frequency and output are steady"  # a forming unit's output is not its setpoint


class OrderLog:
    def __init__(self, ders: Sequence[Der], names: Sequence[str], forming: Sequence[bool], log: Log) -> None:
        self._ders = ders
        self._names = names
        self._forming = forming
        self._log = log
        count = ders[-1].units.stop if ders else 0
        self._setpoint_kva: Complexes = np.zeros(count, complex)
        self._settled_kva = self._setpoint_kva.copy()  # as it was at `_settled_at`
        self._written_kva = self._setpoint_kva.copy()
        self._settled_at = [0] * len(ders)

    def dispatched(self, tick: int, event: Dispatched) -> None:
        self._setpoint_kva = np.array(event.kw) + 1j * np.array(event.kvar)
        for index, der in enumerate(self._ders):
            if self._differs(der, self._settled_kva):
                self._settled_kva[der.units] = self._setpoint_kva[der.units]
                self._settled_at[index] = tick

    def write_setpoints(self, tick: int) -> None:
        """Call when an operation ends: only then is it known which setpoints were the settled ones."""
        each = zip(self._ders, self._names, self._forming, self._settled_at, strict=True)
        for der, name, is_forming, settled_at in each:
            if self._differs(der, self._written_kva):
                self._written_kva[der.units] = phases_kva = self._setpoint_kva[der.units]
                total_kva = complex(phases_kva.sum())
                total = Setpoint(round(total_kva.real, 3) + 0.0, round(total_kva.imag, 3) + 0.0)
                reading = _DROOP_READING if is_forming else _output(der, phases_kva)
                self._write(tick, Step(seconds(settled_at), name, "dispatch", total, reading))

    def released(self, tick: int) -> None:
        self.write_setpoints(tick)
        for der, name, is_forming in zip(self._ders, self._names, self._forming, strict=True):
            if self._written_kva[der.units].any():
                reading = _DROOP_READING if is_forming else _output(der, np.zeros(der.limits.phases, complex))
                self._write(tick, Step(seconds(tick), name, "release", None, reading))
        for each in (self._setpoint_kva, self._settled_kva, self._written_kva):
            each[:] = 0

    def switched(self, tick: int, contact_tick: int, operation: Operation, grid: Grid, gauges: Gauges) -> None:
        """Call on the first flow after contact."""
        switch = operation.switch
        readings = [
            f"it carries about {amperes(np.abs(grid.current_a(switch)).tolist())}" if operation.close else "it is open"
        ]
        reading = gauges.read(grid.volts)
        if gauges.is_pickup.any():
            row = int(np.argmax(reading.current_a / gauges.full_a * gauges.is_pickup))
            readings.append(f"{gauges.name(row)} sees {reading.current_a[row]:.0f} A, against {gauges.full_a[row]:g} A")
        for bus, side_pu in zip((switch.bus1, switch.bus2), grid.sides_pu(switch), strict=True):
            if not operation.close:
                readings.append(f"bus {bus} is at {np.abs(side_pu).min():.3f} pu")
        self._write(
            tick, Step(seconds(contact_tick), f"line.{switch.name}", operation.action, None, "; ".join(readings))
        )

    def mode_changed(self, tick: int, control: str, action: StepAction) -> None:
        self._write(tick, Step(seconds(tick), control, action, None, f"it shows {action}"))

    def stepped(self, tick: int, device: Stepped) -> None:
        if isinstance(device, TapChanger):
            step = Step(
                seconds(tick), device.name, "tap", round(device.tap, 9), f"its indicator shows {device.position:+d}"
            )
        else:
            shown = f"{device.position} of its {device.positions[-1]} steps are on"
            if len(device.positions) == 2:
                shown = "it is on" if device.position else "it is off"
            step = Step(seconds(tick), device.name, "capacitor", device.position, shown)
        self._write(tick, step)

    def _differs(self, der: Der, other_kva: Complexes) -> bool:
        setpoint_kva = self._setpoint_kva[der.units]
        change_kva = np.abs(setpoint_kva - other_kva[der.units]).max()
        return bool(change_kva > max(_SETTLED * np.abs(setpoint_kva).max(), _SLIGHT * der.kva))

    def _write(self, tick: int, step: Step) -> None:
        self._log.event(tick, StepTaken(step))


def _output(der: Der, change_kva: Complexes) -> str:
    """What its meter should show."""
    phases_kva = der.limits.unbidden_kva + change_kva
    if np.abs(phases_kva - phases_kva[0]).max() < 1:
        return f"it gives {round(phases_kva.real.sum()):,} kW and {round(phases_kva.imag.sum()):,} kvar"
    kw, kvar = (" / ".join(f"{round(value):,}" for value in part) for part in (phases_kva.real, phases_kva.imag))
    return f"it gives {kw} kW and {kvar} kvar by phase"
