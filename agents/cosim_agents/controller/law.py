"""The protocol of a control law: what it is told, and what it answers. The OPF is one; users can write their own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Literal, Protocol

from cosim_agents.capability import Kind
from cosim_agents.messages import ControlStates
from cosim_agents.reasons import ReasonCode
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.network.resources import Battery
from cosim_plant.network.trips import OpenPole

Setpoints = Sequence[complex] | Complexes
"""kW + j·kvar for each of `Task.units`, positive into the grid."""


class SolveError(ArithmeticError):
    """A control law found no dispatch this time. The last good one stands, and the run goes on."""


class Advise(Protocol):
    """The type of `Task.advise`: it takes a sentence or None, and perhaps a reason code."""

    def __call__(self, sentence: str | None, /, code: ReasonCode | None = None) -> None: ...


@dataclass(frozen=True)
class Unit:
    """One phase of one DER. Its setpoint is a change from `unbidden_kva`, and their sum must stay within `kva`."""

    bus: str
    phase: str
    kva: float
    response_s: float
    kind: Kind = "ideal"
    element: str | None = None
    """Its name in the feeder file, if it has one."""
    unbidden_kva: complex = 0j
    kw_range: tuple[float, float] = (-inf, inf)
    """The least and the most of its setpoint."""
    kvar_range: tuple[float, float] = (-inf, inf)
    der: int = 0
    """Which `[[der]]` it is a phase of."""
    balanced: bool = False
    """Each phase of that DER gives the mean of their setpoints."""
    battery: Battery | None = None
    """That DER's, as the run begins: `spare_kwh` to give and `room_kwh` to take."""


@dataclass(frozen=True)
class Task:
    """One switching operation, for which the DER must bring every entry of `Observation.error` within ±1."""

    action: Literal["close", "open"]
    switch: str
    phases: tuple[str, ...]
    units: tuple[Unit, ...]
    period_s: float
    closed: Mapping[str, bool]
    """The switches that have moved so far, and whether each is now closed."""
    log: Callable[..., None]
    """`log("event", key=value, …)` adds a line to the event log."""
    advise: Advise
    """Sets a sentence to go with the reason, and perhaps its code, should the operation time out."""
    start_s: float = 0.0
    """When it begins."""
    later_s: tuple[float, ...] = ()
    """The earliest start of each operation after it."""
    positions: tuple[int, ...] | None = None
    """Where the controller holds taps and capacitors, the position of each regulator and bank."""
    tripped: tuple[OpenPole, ...] = ()
    """What relays and reclosers hold open. If that changes, the operation is started afresh."""


@dataclass(frozen=True)
class Observation:
    """The mean of the fresh PMU frames that reached the controller in the last period."""

    now_s: float
    measured_s: float
    """The time stamp of the newest of them."""
    error: Floats
    """In the relay's narrowed windows. A close: `dv_pu`, then `dangle_deg`. An open: Re, then Im `current_a`."""
    dv_pu: Floats
    dangle_deg: Floats
    current_a: Complexes
    der_kva: Complexes
    """What each unit reported giving, over the same frames."""
    voltage_pu: Mapping[str, complex]
    """By `bus.phase`, for every channel that was fresh."""
    slip_hz: float = 0.0
    """bus1's frequency less bus2's. Where there is slip, the angles are those at `measured_s`."""
    newest_slip_hz: float = 0.0
    """The same in the newest frame alone."""
    output_kva: Complexes | None = None
    """Where there are forming units, `der_kva` holds their dispatch, and this what every unit gives."""
    frames: int = 1
    """How many the mean is of."""
    switch_currents_a: Mapping[str, Complexes] = field(default_factory=dict)
    """For each of the plan's switches whose PMU was fresh."""
    controls: ControlStates | None = None
    """What the regulators, banks, relays and reclosers reported, over the same frames."""


class Controller(Protocol):
    """A control law. Either method may return None to leave the setpoints as they are."""

    def start(self, task: Task) -> Setpoints | None:
        """An operation begins."""

    def step(self, observation: Observation) -> Setpoints | None:
        """Called once a period, if new measurements have arrived."""
