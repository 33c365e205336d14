"""Finds the least effort for one operation, and proves it on the exact model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cosim_agents.capability import Capability
from cosim_agents.clock import seconds
from cosim_agents.controller.checks.harm import NO_SOLUTION, Finding
from cosim_agents.controller.checks.switching_check import SwitchingCheck
from cosim_agents.controller.effort.program import KVAR_PER_CAPACITOR_STEP, KVAR_PER_TAP, EffortProgram, Travel
from cosim_agents.controller.effort.requirements import Rows, grid_limits, own_band
from cosim_agents.controller.effort.slopes import Slopes, slopes
from cosim_agents.controller.effort.window_rows import WindowRows
from cosim_agents.controller.energy import RELEASE_S
from cosim_agents.controller.opf.der_limits import Bounds
from cosim_agents.controller.picture.lineup import Lineup
from cosim_agents.controller.setup import ControllerSetup
from cosim_plant.arrays import Bools, Complexes, Floats
from cosim_plant.devices.regulator import TapChanger
from cosim_plant.errors import NoSolutionError

_DER_PASSES = 6
_TAP_PASSES = 3
_SETTLED = 0.02  # of a rating: nearer than this to the last linearisation, another would change nothing
_NEGLIGIBLE = 1e-4  # of a rating
_HOLD_WEIGHT = 30.0  # what is met with no effort must not be given up for what is not
_ALREADY_WEIGHT = 0.1  # a state that stands already is no reason to keep the open that ends it waiting
_LATER_BAND_WEIGHT = 1e-3  # once the switch has moved, the band gives way to every real limit
_MAX_CURRENT_AIM = 0.97


@dataclass(frozen=True)
class Means:
    """What may be used, at one moment."""

    now: Lineup
    capability: Capability
    stuck: Bools  # the DER's phases that do not follow
    travel_s: float | None  # the time there is for taps and capacitors to move; None if they may not even be held
    started: int
    tick: int


@dataclass(frozen=True)
class Remedy:
    """The lineup to bring about before the switch moves. With a `shortfall`, it is only the nearest there is."""

    lineup: Lineup
    shortfall: Finding | None
    misses_window_by: float = 0.0  # the multiple of the usable window, if the window is all that it falls short of


class LeastEffort:
    def __init__(self, setup: ControllerSetup, check: SwitchingCheck, window: WindowRows, program: EffortProgram):
        self._setup = setup
        self._check = check
        self._window = window
        self._program = program
        self._states = check.states
        self._model = check.states.model
        self._last_kva: Complexes | None = None

    def remedy(self, means: Means) -> Remedy:
        """The first that is enough: nothing, what is being done already, manual control, and then a search."""
        idle = means.now.with_der(np.where(means.stuck, means.now.der_kva, 0))
        may_step = means.travel_s is not None and bool(self._setup.feeder.remote_devices)
        has_means = may_step or not means.stuck.all()
        nothing = self._proved(idle, means, with_room=has_means)
        if not nothing.shortfall or not has_means:
            return nothing
        if (kept := self._kept(means)) and not kept.shortfall:
            return kept
        if may_step:
            idle = replace(idle, manual=frozenset(self._setup.feeder.remote_devices))
            if not (held := self._proved(idle, means, with_room=True)).shortfall:
                return held
        devices = self._setup.feeder.remote_devices if means.travel_s else ()
        remedy = self._searched(idle, means, devices)
        if remedy.shortfall and remedy.lineup.positions != idle.positions and not means.stuck.all():
            # The search sees where the taps end, and not their way there. The DER alone have no such way.
            unmoved = self._searched(idle, means, ())
            return remedy if unmoved.shortfall else unmoved
        return remedy

    def _searched(self, idle: Lineup, means: Means, devices: tuple[int, ...]) -> Remedy:
        try:
            lineup = idle if self._last_kva is None else idle.with_der(self._last_kva)
            if devices:
                lineup = self._optimum(lineup, idle, means, devices)
            lineup = self._optimum(lineup, idle, means, ())
        except NoSolutionError:
            return self._proved(idle, means, with_room=False)
        self._last_kva = lineup.der_kva
        remedy = self._proved(lineup, means, with_room=False)
        harm = self._blamed(remedy.shortfall, lineup) if remedy.shortfall else self._harm_on_the_way(means.now, lineup)
        return replace(remedy, shortfall=harm)

    def _blamed(self, harm: Finding, lineup: Lineup) -> Finding:
        """A search that strains for the window gives up some margin elsewhere, which is then not the cause."""
        if harm.is_at_rest or not 0 < harm.times_limit <= 1:
            return harm
        miss = self._window.miss(self._model.state(lineup))
        return Finding("out_of_reach", str(miss)) if miss.share > 1 else harm

    def _kept(self, means: Means) -> Remedy | None:
        """Steady setpoints make a short switching order. An open begins with those that hold its loop."""
        kva = means.now.der_kva if self._last_kva is None and not self._check.operation.close else self._last_kva
        if kva is None or means.stuck.any() or not np.allclose(means.capability.nearest(kva), kva):
            return None
        self._last_kva = kva
        return self._proved(means.now.with_der(kva), means, with_room=True)

    def _optimum(self, lineup: Lineup, idle: Lineup, means: Means, devices: tuple[int, ...]) -> Lineup:
        """Linearised at `lineup`, and again at each answer until that stays put. Of taps, only `devices` move."""
        travel = self._travel(idle, means) if devices else None
        bounds = _bounds(means)
        rating_kva = means.capability.rating_kva
        steps: Floats = np.zeros(len(devices))
        for _ in range(_TAP_PASSES if devices else _DER_PASSES * bool(len(rating_kva))):
            x0 = np.concatenate([lineup.der_kva.real / rating_kva, lineup.der_kva.imag / rating_kva, steps])
            rows = Rows.joined(self._requirements(lineup, idle, devices))
            rows = rows.weighted(np.where(rows.excess(-x0) > 0, 1, _HOLD_WEIGHT))
            x = self._program.least(rows, x0, bounds, travel)
            z, new_steps = np.split(x, [2 * len(rating_kva)])
            lineup = _moved(lineup, z, dict(zip(devices, new_steps - steps, strict=True)), means.capability)
            steps = new_steps
            if np.abs(x - x0).max(initial=0) < _SETTLED:
                break
        return lineup

    def _requirements(self, lineup: Lineup, idle: Lineup, devices: tuple[int, ...]) -> Iterator[Rows]:
        model, judge, operation = self._model, self._states.judge, self._check.operation
        before = slopes(model, lineup, devices)
        yield self._window.rows(before)
        yield own_band(before, model.state(idle).reading, self._setup.settings)
        stands_already = not operation.close and self._states.at_once(idle) is not None
        yield grid_limits(before, judge).weighted(_ALREADY_WEIGHT if stands_already and not self._is_held else 1)
        after = slopes(model, lineup.after(operation), devices)
        yield grid_limits(after, judge)
        yield self._band_if_it_can(after, idle.after(operation))
        if devices:
            yield from self._requirements_at_rest(lineup, idle, devices)

    def _band_if_it_can(self, moved: Slopes, unforced: Lineup) -> Rows:
        return own_band(moved, self._model.state(unforced).reading, self._setup.settings).weighted(_LATER_BAND_WEIGHT)

    @property
    def _is_held(self) -> bool:
        return self._last_kva is not None and bool(self._last_kva.any())

    def _requirements_at_rest(self, lineup: Lineup, idle: Lineup, devices: tuple[int, ...]) -> Iterator[Rows]:
        """Taps stay where they are when the DER let go, whether or not the switch has moved."""
        check, tie = self._check, self._check.operation
        if tie.close and len(lineup.der_kva):
            yield grid_limits(slopes(self._model, lineup.released(), devices, with_der=False), self._states.judge)
        after = end = lineup.after(tie).released()
        transfer = check.transfer(after)
        for operation in transfer:
            end = end.after(operation)
        released = slopes(self._model, end, devices, with_der=False)
        yield grid_limits(released, self._states.judge)
        yield self._band_if_it_can(released, replace(end, positions=idle.positions))
        if tie.max_current_a and not transfer:
            slope_a = released.state.wiring.grid.current_a(tie.switch, released.change_v)
            most_a = tie.max_current_a
            yield Rows.of(released.state.switch_a(tie.switch), slope_a, _MAX_CURRENT_AIM * most_a, most_a)

    def _proved(self, lineup: Lineup, means: Means, with_room: bool) -> Remedy:
        """By the same checks that will permit the switch."""
        check = self._check
        outlook = check.outlook(lineup)
        harm = outlook.harm or check.while_held(lineup, outlook, means.started, means.tick)
        if not harm and (check.operation.close or not self._states.at_once(means.now)):
            harm = self._states.at_once(lineup)
        if not harm and not self._states.at_once(means.now.released()):
            harm = check.if_given_up(lineup, seconds(means.tick - means.started) + RELEASE_S)
        if harm:
            return Remedy(lineup, harm)
        try:
            state = self._model.state(lineup)
        except NoSolutionError:
            return Remedy(lineup, NO_SOLUTION)
        miss = self._window.miss(state)
        if self._window.is_well_inside(state) if with_room else miss.share <= 1:
            return Remedy(lineup, None)
        return Remedy(lineup, Finding("out_of_reach", str(miss)), miss.share)

    def _harm_on_the_way(self, now: Lineup, target: Lineup) -> Finding | None:
        """Each device travels at its own pace, with the DER at their new setpoints."""
        if target.positions == now.positions or self._states.at_once(now):
            return None
        steps = np.subtract(target.positions, now.positions)
        step_s = np.array([device.travel_s(-1, 0.0) for device in self._model.devices]).clip(1e-3)
        times_s = {
            count * each_s for total, each_s in zip(np.abs(steps), step_s, strict=True) for count in range(total)
        }
        for t_s in sorted(times_s):
            done = np.sign(steps) * np.minimum(np.abs(steps), (t_s / step_s + 1e-9).astype(int))
            if harm := self._states.at_once(replace(target, positions=tuple((now.positions + done).tolist()))):
                return harm.when("while the taps travel")
        return None

    def _travel(self, idle: Lineup, means: Means) -> Travel:
        low, high, kvar_per_step = [], [], []
        for index in self._setup.feeder.remote_devices:
            device, position = self._model.devices[index], idle.positions[index]
            down, up = (
                int(max(means.travel_s or 0, 0) / max(device.travel_s(step, seconds(means.tick)), 1e-3))
                for step in (-1, 1)
            )
            low.append(max(device.positions[0] - position, -down))
            high.append(min(device.positions[-1] - position, up))
            kvar_per_step.append(KVAR_PER_TAP if isinstance(device, TapChanger) else KVAR_PER_CAPACITOR_STEP)
        return Travel(np.array(low), np.array(high), np.array(kvar_per_step))


def _moved(lineup: Lineup, z: Floats, steps: dict[int, float], capability: Capability) -> Lineup:
    p, q = np.where(np.abs(z) > _NEGLIGIBLE, z, 0).reshape(2, -1)
    positions = tuple(position + round(steps.get(index, 0)) for index, position in enumerate(lineup.positions))
    return replace(lineup, positions=positions, der_kva=capability.nearest((p + 1j * q) * capability.rating_kva))


def _bounds(means: Means) -> Bounds:
    """A unit that is stuck is held where it is."""
    bounds = Bounds.of(means.capability)
    kva = means.now.der_kva / means.capability.rating_kva
    stuck, z = np.tile(means.stuck, 2), np.concatenate([kva.real, kva.imag])
    return bounds._replace(low=np.where(stuck, z, bounds.low), high=np.where(stuck, z, bounds.high))
