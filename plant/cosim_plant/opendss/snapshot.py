"""What the OpenDSS process hands back: plain records, with nodes named by bus and number."""

from dataclasses import dataclass, field

from cosim_plant.arrays import Bools, Complexes, Ints
from cosim_plant.network.files import InputFile
from cosim_plant.network.resources import VoltVarControl
from cosim_plant.network.shapes import Schedule
from cosim_plant.text_files import Search

Properties = dict[str, str]


@dataclass
class Part:
    """One circuit element."""

    name: str
    buses: list[str]
    numbers: Ints  # terminal × conductor
    closed: Bools
    phases: int
    properties: Properties = field(default_factory=dict)
    y_s: Complexes | None = None  # with every conductor closed
    current_a: Complexes | None = None  # as solved

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]

    def number(self, key: str) -> float:
        return float(self.properties[key])


@dataclass(frozen=True)
class Following:
    """An element's schedule. Each part of it is in kW or kvar, or else multiplies the snapshot's."""

    schedule: Schedule
    in_kw: bool
    in_kvar: bool


@dataclass
class ShapesInUse:
    following: dict[str, Following] = field(default_factory=dict)  # by element
    warnings: list[str] = field(default_factory=list)
    problem: str | None = None


@dataclass
class Snapshot:
    name: str
    frequency_hz: float
    load_multiplier: float = 1.0
    growth: float = 1.0
    loads_are_impedances: bool = False
    controls_on: bool = True
    controls_at_rest: bool = False  # OpenDSS ran them until none had more to do
    nodes: list[tuple[str, int]] = field(default_factory=list)
    volts: Complexes | None = None  # None if OpenDSS found no solution
    base_kv: dict[str, float] = field(default_factory=dict)  # line to neutral, where the file set one
    linear: list[Part] = field(default_factory=list)
    converters: list[Part] = field(default_factory=list)  # loads, generators and the like
    forming: list[Part] = field(default_factory=list)  # storage and PV systems that are voltage sources
    controls: dict[str, Properties] = field(default_factory=dict)
    protection: dict[str, Properties] = field(default_factory=dict)  # relays, reclosers, fuses and their curves
    volt_var: dict[str, VoltVarControl] = field(default_factory=dict)  # by the element that is controlled
    shapes: ShapesInUse = field(default_factory=ShapesInUse)
    tap_y_s: dict[str, dict[float, Complexes]] = field(default_factory=dict)  # by regulator: at three taps
    step_y_s: dict[str, list[Complexes]] = field(default_factory=dict)  # by capacitor: with 0, 1, … steps on
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    files: tuple[InputFile, ...] = ()
    searches: tuple[Search, ...] = ()
    warnings: list[str] = field(default_factory=list)


def numbers(text: str) -> list[float]:
    """An array property's values."""
    return [float(word) for word in text.strip("[]() ").replace(",", " ").split()]


def is_yes(text: str) -> bool:
    return text[:1].lower() in ("y", "t")
