"""A year of `cosim screen` beside OpenDSS: how long each takes, and whether they find the same."""

import json
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

import cosim
import peers
from cosim_plant.arrays import Floats, Ints
from cosim_plant.hours.profile import read_profile
from cosim_plant.hours.settled import HourlyFlows, with_profile

YEAR_H = 8760


def write_year(path: Path) -> Path:
    """Multipliers with a daily and a yearly swing. No two are alike, so no hour's work serves another."""
    hour = np.arange(1, YEAR_H + 1)
    swings = 0.62 + 0.2 * np.sin(2 * np.pi * (hour - 13) / 24) + 0.13 * np.cos(2 * np.pi * hour / YEAR_H)
    np.savetxt(path, swings + np.random.default_rng(1).normal(0, 0.03, YEAR_H), fmt="%.9f")
    return path


def our_year(feeder: Path, profile: Path) -> tuple[float, dict[str, Floats]]:
    """The whole command's wall time, with its files and report, and each tie's current by hour."""
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "cosim", "screen", str(feeder), "--profile", str(profile), "--out", folder]
        started_s = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        wall_s = time.perf_counter() - started_s
        ties = json.loads(Path(folder, "screen.json").read_text())["ties"]
    return wall_s, {tie["switch"]: np.array(tie["current_a"], float) for tie in ties}


class Solved(NamedTuple):
    """Each array has a row for each hour."""

    solving_s: float
    current_a: Floats  # of each tie's worst phase
    positions: Floats  # each regulator's tap, then each controlled bank's steps


def opendss_hours(feeder: Path, profile: Path, ties: Sequence[str], hours: Ints, closed_tolerance: float) -> Solved:
    """Each hour from the snapshot's taps and banks, settled at the default tolerance. Only solving is timed."""
    from dss import DSSException

    dss = peers.opendss(feeder)
    circuit, solution, banks = dss.ActiveCircuit, dss.ActiveCircuit.Solution, dss.ActiveCircuit.Capacitors
    taps = {control.Name: control.TapNumber for control in circuit.RegControls}
    states = {bank.Name: bank.States.tolist() for bank in banks}
    dss.Text.Command = f'new loadshape.year npts={YEAR_H} interval=1 mult=(file="{profile}")'
    for load in circuit.Loads:
        load.Yearly = load.Yearly or "year"
    dss.Text.Command = "set mode=yearly number=1 stepsize=1h"
    solving_s, currents_a, positions = 0.0, [], []

    def solve(settings: str) -> None:
        nonlocal solving_s
        dss.Text.Command = f"set {settings}"
        started_s = time.perf_counter()
        with suppress(DSSException):  # controls that hunt
            solution.SolveSnap()
        solving_s += time.perf_counter() - started_s

    for hour in hours.tolist():
        for control in circuit.RegControls:
            control.TapNumber = taps[control.Name]
        for name in [bank.Name for bank in banks if bank.States.tolist() != states[bank.Name]]:
            dss.Text.Command = f"edit capacitor.{name} states={states[name]}"
            dss.Text.Command = f"{'close' if any(states[name]) else 'open'} capacitor.{name} 1"
        solution.dblHour = hour
        solve("controlmode=static tolerance=1e-4")
        positions.append(_positions(circuit))
        for tie in ties:
            circuit.SetActiveElement(f"line.{tie}")
            line = circuit.ActiveCktElement
            opened = [terminal for terminal in (1, 2) if line.IsOpen(terminal, 0)]
            for terminal in opened:
                line.Close(terminal, 0)
            solve(f"controlmode=off tolerance={closed_tolerance}")
            circuit.SetActiveElement(f"line.{tie}")
            currents_a.append(np.abs(line.Currents.view(complex)[: line.NumPhases]).max())
            for terminal in opened:
                line.Open(terminal, 0)
    return Solved(solving_s, np.reshape(currents_a, (len(hours), -1)), np.array(positions))


def _positions(circuit: Any) -> list[float]:
    found, transformers, banks = [], circuit.Transformers, circuit.Capacitors
    for name, winding in [(control.Transformer, control.TapWinding) for control in circuit.RegControls]:
        transformers.Name, transformers.Wdg = name, winding
        found.append(transformers.Tap)
    for name in dict.fromkeys([control.Capacitor for control in circuit.CapControls]):
        banks.Name = name
        found.append(sum(banks.States))
    return found


class Year(NamedTuple):
    ties: int
    our_s: float
    their_s: float  # scaled to the whole year
    compared: int  # the hours that OpenDSS solved
    alike: int  # those of them in which every tap and bank settles as ours does
    apart_a: float  # the largest difference in a tie's current in those


def compare(feeder: Path, profile: Path, stride: int, repeats: int) -> Year:
    """We screen every hour, and OpenDSS each `stride`th. Times are medians, taken in turns."""
    hours, times_s = np.arange(1, YEAR_H + 1, stride), []
    cosim.screen(feeder, hours=1, profile=profile)  # compiles the kernels
    for _ in range(repeats):
        our_s, ours_a = our_year(feeder, profile)
        timed = opendss_hours(feeder, profile, list(ours_a), hours, closed_tolerance=1e-4)
        times_s.append((our_s, timed.solving_s * YEAR_H / len(hours)))
    theirs = opendss_hours(feeder, profile, list(ours_a), hours, closed_tolerance=1e-8)
    flows = HourlyFlows(with_profile(cosim.read_feeder(feeder).network, read_profile(profile)))
    settled = flows.settle(flows.shapes.at(hours.astype(float)))[1]
    alike = np.isclose(np.hstack([settled.taps, settled.steps_on]), theirs.positions).all(axis=1)
    apart_a = np.abs(np.column_stack(list(ours_a.values()))[hours - 1] - theirs.current_a)
    our_s, their_s = np.median(times_s, axis=0)
    return Year(len(ours_a), our_s, their_s, len(hours), int(alike.sum()), apart_a[alike].max(initial=0.0))
