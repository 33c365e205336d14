"""Replays a run of a drawn feeder in OpenDSS's time mode, and finds the harm there with none of our own code.

OpenDSS is given only what the controller did: the switching, the DER's output and the orders to taps and capacitors.
Its own regulators, capacitor controls and protection act. The run must have had no load wander.
"""

import os
from collections import Counter
from collections.abc import Iterator
from math import sqrt
from pathlib import Path
from typing import Any

import numpy as np
from dss import DSS

import cosim

STEP_S = 0.1
GRACE_S = 2.0
BAND_PU = (0.9, 1.1)
_AGREEMENT = 0.002  # of a limit: the two solvers' tolerance, and that of a replay in coarser steps

Harm = tuple[str, str]  # its kind, and its element; a voltage has none


class Replay:
    def __init__(self, feeder: Path, run: cosim.Run) -> None:
        self._run = run
        self._dss = DSS.NewContext()
        self._circuit = self._dss.ActiveCircuit
        here = Path.cwd()
        self._do(f'redirect "{feeder.resolve()}"')
        os.chdir(here)
        self._units = [name.removesuffix(".kw") for name in run.plant if name.startswith("der.") and name[-3:] == ".kw"]
        for index, unit in enumerate(self._units):
            _, bus, phase = unit.split(".")
            node = "abc".index(phase[0]) + 1
            self._do(f"new load.unit{index} phases=1 bus1={bus}.{node} kv=7.2 kw=0 kvar=0 vminpu=0.5 vmaxpu=3")
        self._do("set tolerance=1e-8 maxiterations=200", "solve", "batchedit relay..* eventlog=yes")
        self._do(f"set mode=time controlmode=time stepsize={STEP_S}s number=1 hour=0 sec=0")

    def harm(self) -> set[Harm]:
        """Overloads and voltages that outlast the grace, trips, and regulators that end on their last tap."""
        start = dict(self._shares())
        allowed = {
            key: max(1.0, share + (0.05 if key[0] == "overload" else 0.01) * (share > 1))
            for key, share in start.items()
        }
        at_last_tap = set(self._at_last_tap())
        steps = list(self._run.summary["steps"])
        past_for: Counter[Harm] = Counter()
        found: set[Harm] = set()
        for t_s in np.arange(0, self._run.plant["t_s"][-1], STEP_S):
            while steps and steps[0]["t_s"] <= t_s:
                self._carry_out(steps.pop(0))
            self._set_units(t_s)
            self._circuit.Solution.Solve()
            past = [key for key, share in self._shares() if share > allowed.get(key, 1) + _AGREEMENT]
            past_for = Counter({key: past_for[key] + 1 for key in past})
            found |= {key for key, count in past_for.items() if (count - 1) * STEP_S > GRACE_S + STEP_S}
        found = {(kind, element if kind == "overload" else "") for kind, element in found}
        found |= {("runaway", name) for name in set(self._at_last_tap()) - at_last_tap if self._loop_is_closed()}
        for line in map(str.lower, self._circuit.Solution.EventLog):
            element = line.partition("element=")[2].partition(",")[0]
            if element.startswith(("relay", "recloser", "fuse")) and ("opened" in line or "blown" in line):
                found.add(("trip", element))
        return found

    def _do(self, *commands: str) -> None:
        for command in commands:
            self._dss.Text.Command = command

    def _carry_out(self, step: dict[str, Any]) -> None:
        device, action = step["device"], step["action"]
        if action in ("close", "open"):
            self._do(f"{action} {device} 2")
        elif action in ("manual", "auto"):
            self._do(f"{device}.enabled={action == 'auto'}")
        elif action == "tap":
            self._do(f"edit {device.replace('regcontrol', 'transformer')} wdg=2 tap={step['value']}")
        elif action == "capacitor":
            self._do(f"close {device} 1", f"edit {device} states=[{step['value']}]")

    def _set_units(self, t_s: float) -> None:
        plant, loads = self._run.plant, self._circuit.Loads
        row = int(np.searchsorted(plant["t_s"], t_s))
        for index, unit in enumerate(self._units):
            loads.Name = f"unit{index}"
            loads.kW = -plant[f"{unit}.kw"][row]
            loads.kvar = -plant[f"{unit}.kvar"][row]

    def _shares(self) -> Iterator[tuple[Harm, float]]:
        """Each loading and voltage, as a share of its limit."""
        circuit, element = self._circuit, self._circuit.ActiveCktElement
        for _ in circuit.Lines:
            yield ("overload", element.Name.lower()), element.CurrentsMagAng[::2].max() / element.NormalAmps
        for transformer in circuit.Transformers:
            phases = element.NumPhases
            currents_a = element.CurrentsMagAng[::2].reshape(2, -1)[:, :phases]
            shares = []
            for winding, winding_a in enumerate(currents_a, start=1):
                transformer.Wdg = winding
                shares.append(winding_a.max() * transformer.kV * sqrt(phases) / (1.1 * transformer.kVA))
            yield ("overload", element.Name.lower()), max(shares)
        for node, v_pu in zip(circuit.AllNodeNames, circuit.AllBusVmagPu, strict=True):
            if v_pu > 0.5:
                yield ("voltage", node), 1 + max(BAND_PU[0] - v_pu, v_pu - BAND_PU[1])

    def _at_last_tap(self) -> Iterator[str]:
        for control in self._circuit.RegControls:
            if abs(control.TapNumber) >= 16:
                yield f"regcontrol.{control.Name}"

    def _loop_is_closed(self) -> bool:
        return [step["action"] for step in self._run.summary["steps"] if step["action"] in ("close", "open")] == [
            "close"
        ]


def reported(run: cosim.Run) -> set[Harm]:
    """The run's own violations, in the same terms."""
    each = ((violation["kind"], violation["element"]) for violation in run.summary["violations"])
    return {(kind, "" if kind == "voltage" else element) for kind, element in each}
