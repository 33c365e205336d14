"""OpenDSS as the reference for an hour: from the snapshot's taps, banks and stored energy, in its yearly mode."""

from contextlib import suppress

import numpy as np
from dss import DSSException

from cosim_plant.hours.profile import Profile
from cosim_plant.network.files import InputFile
from support import OpenDss


class OpenDssHours(OpenDss):
    def __init__(self, feeder, *commands):
        super().__init__(feeder)
        self._taps = {control.Name: control.TapNumber for control in self.circuit.RegControls}
        self._states = self.states()
        self(*commands)
        for generator in self.circuit.Generators:  # it alone has no yearly shape by default
            self(f"? generator.{generator.Name}.yearly")
            if not self.dss.Text.Result:
                self(f"? generator.{generator.Name}.daily")
                self(*[f"generator.{generator.Name}.yearly={name}" for name in [self.dss.Text.Result] if name])
        self("set mode=yearly number=1 stepsize=1h")

    def states(self):
        return {bank.Name: bank.States.tolist() for bank in self.circuit.Capacitors}

    def taps(self):
        names = [(control.Name, control.Transformer, control.TapWinding) for control in self.circuit.RegControls]
        found, transformers = {}, self.circuit.Transformers
        for name, transformers.Name, transformers.Wdg in names:
            found[f"regcontrol.{name}"] = transformers.Tap
        return found

    def go_to(self, hour, tolerance=1e-4):
        """Settle at this tolerance, and then hold the controls."""
        for control in self.circuit.RegControls:
            control.TapNumber = self._taps[control.Name]
        for name, states in self.states().items():
            if states != self._states[name]:
                verb = "close" if any(self._states[name]) else "open"
                self(f"edit capacitor.{name} states={self._states[name]}", f"{verb} capacitor.{name} 1")
        self(f"set controlmode=static tolerance={tolerance}")
        self.circuit.Solution.dblHour = hour
        with suppress(DSSException):  # controls that hunt
            self.circuit.Solution.SolveSnap()
        self.hunting = self.circuit.Solution.ControlIterations >= self.circuit.Solution.MaxControlIterations
        self("set controlmode=off tolerance=1e-10")

    def volts(self):
        self.circuit.Solution.SolveSnap()
        return dict(zip(self.circuit.AllNodeNames, self.circuit.AllBusVolts.view(complex), strict=True))

    def error_pu(self, network, volts):
        theirs = self.volts()
        nodes = zip(network.node_bus, network.node_number, strict=True)
        return (np.abs(volts[:-1] - [theirs.get(f"{bus}.{n}", 0) for bus, n in nodes]) / network.base_v).max()

    def closing_a(self, line):
        """The worst phase's current once the line is closed."""
        self.circuit.SetActiveElement(f"line.{line}")
        element = self.circuit.ActiveCktElement
        opened = [terminal for terminal in (1, 2) if element.IsOpen(terminal, 0)]
        self(*(f"close line.{line} {terminal}" for terminal in opened))
        self.volts()
        self.circuit.SetActiveElement(f"line.{line}")
        current_a = np.abs(element.Currents.view(complex)[: element.NumPhases]).max()
        self(*(f"open line.{line} {terminal}" for terminal in opened))
        return current_a


def a_year(hours=8760):
    """Multipliers with a daily and a yearly swing, and no two alike."""
    t = np.arange(1, hours + 1)
    swings = 0.62 + 0.2 * np.sin(2 * np.pi * (t - 13) / 24) + 0.13 * np.cos(2 * np.pi * t / 8760)
    return swings + np.random.default_rng(1).normal(0, 0.03, hours)


def profile_of(values):
    return Profile(np.asarray(values, float), InputFile("given", ""), None, None, ())


def on_every_load(values):
    """The commands that give OpenDSS this profile."""
    listed = " ".join(map(str, values))
    return f"new loadshape.given npts={len(values)} interval=1 mult=[{listed}]", "batchedit load..* yearly=given"
