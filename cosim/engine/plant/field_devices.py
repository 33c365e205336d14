"""Lets the true grid's regulators, capacitor banks and protection act, and logs what they do."""

from cosim.engine.plant.order_log import OrderLog
from cosim.engine.plant.remote_control import RemoteControl
from cosim.engine.plant.true_window import TrueWindow
from cosim.engine.verdict.watch import GridWatch
from cosim.record import events
from cosim.record.log import Log
from cosim_agents.clock import seconds
from cosim_agents.controller.feeder_model import FeederModel
from cosim_agents.messages import ControlStates
from cosim_plant.devices.control import Move, TapChange
from cosim_plant.devices.control_bank import ControlBank
from cosim_plant.devices.overcurrent import ProtectionEvent
from cosim_plant.devices.protection import ProtectionBank
from cosim_plant.grid import Grid


class FieldDevices:
    """Each sees the last solution, and what it moves shows in the next."""

    def __init__(
        self, grid: Grid, feeder: FeederModel, watch: GridWatch, window: TrueWindow, order: OrderLog, log: Log
    ) -> None:
        self.controls = ControlBank(grid.flow)
        self.remote = RemoteControl(self.controls, feeder.remote_devices, feeder.remote_silence_s)
        self._protection = ProtectionBank(grid.flow) if feeder.protection_acts and grid.network.protection else None
        self.states = self._states()
        self._controls_act = feeder.controls_act and bool(self.controls)
        self._watch = watch
        self._window = window
        self._order = order
        self._log = log

    @property
    def protection_is_timing(self) -> bool:
        return self._protection is not None and self._protection.is_timing

    def rewire(self) -> None:
        """After a switching."""
        self.controls.rewire()
        self.remote.switched()
        if self._protection:
            self._protection.rewire()
            self.states = self._states()

    def protect(self, tick: int) -> bool:
        """Call straight after a solve. Whether any contacts moved."""
        if not self._protection:
            return False
        if not self._protection.is_timing and self._protection.meter.picked_up(self._watch.volts):
            self._watch.picked_up()
        actions = self._protection.act(seconds(tick))
        for action in actions:
            self._log.event(tick, _event_of(action))
            self._watch.protection_acted(tick, action)
        return bool(actions)

    def regulate(self, tick: int) -> None:
        if self.remote:
            self._follow_orders(tick)
        if self._controls_act:
            for move in self.controls.act(seconds(tick)):
                self._note(tick, move)
                for regulator in self.controls.tap_changers:
                    if regulator.place == move.place:
                        self._watch.tap_moved(tick, regulator)

    def _follow_orders(self, tick: int) -> None:
        changes = self.remote.act(tick)
        devices = self.controls.devices
        for index in filter(self.controls.has_control, changes.to_manual):
            self._order.mode_changed(tick, self.controls.control_name(index), "manual")
        for index, move in changes.moves:
            self._note(tick, move)
            self._order.stepped(tick, devices[index])
        for index in filter(self.controls.has_control, changes.to_auto):
            self._order.mode_changed(tick, self.controls.control_name(index), "auto")
        for index in changes.left_in_loop:
            message = f"{devices[index].name} stays on manual, since it is still inside a closed loop"
            self._log.event(tick, events.PlantWarning(message))
        if changes.to_manual or changes.to_auto:
            self.states = self._states()

    def _note(self, tick: int, move: Move) -> None:
        is_tap = isinstance(move.event, TapChange)
        event = events.TapChanged if is_tap else events.CapacitorSwitched
        self._log.event(tick, event(**vars(move.event)))
        self._window.note_disturbance(tick, "tap_change" if is_tap else "capacitor_switched", move.element.name)
        self._watch.rewire(switched=False)
        self.states = self._states()
        if self._protection:
            self._protection.rewire()

    def _states(self) -> ControlStates | None:
        tripped = self._protection.reported_open if self._protection else ()
        if not (self.controls or self.remote.banks() or tripped):
            return None
        return ControlStates(self.controls.positions, tuple(sorted(self.controls.manual)), tripped)


def _event_of(action: ProtectionEvent) -> events.PlantEvent:
    if action.event != "tripped":
        return (events.Reclosed if action.event == "reclosed" else events.LockedOut)(action.device, action.element)
    return events.Tripped(
        element=action.device,
        switched=action.element,
        unit=action.unit,
        instantaneous=action.instantaneous,
        current_a=round(action.current_a, 3),
        pickup_a=action.pickup_a,
        shot=action.shot,
    )
