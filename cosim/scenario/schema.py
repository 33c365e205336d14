"""The scenario file, format 1. docs/scenario.md is made from these classes."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from cosim_agents.clock import NEVER, ticks
from cosim_agents.controller.settings import ControllerSettings
from cosim_agents.settings import MAX_SECONDS, Seconds, Table
from cosim_agents.switch.settings import RelaySettings
from cosim_plant.devices import volt_var
from cosim_plant.limits.settings import Limits
from cosim_plant.network.points import PAIRS

FORMAT = 1
MAX_STEPS = 100_000_000
MAX_UNITS = 2000
_PLACING_KEYS = ("bus", "kva", "phases", "connection", "kwh", "kw")


def as_name(value: Any) -> Any:
    """Names match in any letter case, and may be typed as numbers."""
    return str(value).strip().lower() if type(value) in (str, int) else value


Name = Annotated[str, BeforeValidator(as_name), Field(min_length=1, max_length=200)]
Phases = str | list[str] | None
Rating = Annotated[float, Field(ge=1e-3, le=1e6)]


class PlantTable(Table):
    hour: float | None = Field(None, ge=0, le=1e6)
    """Start at this [hour](hours.md) of the feeder's load shapes, which then play on. Unset: the file's snapshot."""
    profile: str | None = Field(None, min_length=1)
    """A [CSV](hours.md#your-own-profile) that serves every load with no shape, relative to this file."""
    rate_hz: float = Field(30.0, ge=1, le=1000)
    """Power flows, and PMU frames, a second."""
    load_scale: float = Field(1.0, ge=0, le=100)
    """Multiplies the plant's loads, but not the controller's. Loads with `status=fixed` never scale, wander or step."""
    impedance_scale: float = Field(1.0, ge=0.01, le=100)
    """Multiplies the series impedance of the plant's lines, but not the controller's."""
    load_wander_pct: float = Field(0.2, ge=0, le=25)
    """Standard deviation of each load's own random drift."""
    load_wander_s: float = Field(60.0, ge=1e-3, le=MAX_SECONDS)
    """Its time constant."""
    controls: bool = True
    """Regulators and capacitor controls keep acting. False holds them as first solved."""
    protection: bool = True
    """The file's overcurrent relays, reclosers and fuses [act](protection.md)."""


class LimitsTable(Table):
    min_voltage_pu: float = Field(Limits.min_voltage_pu, ge=0, lt=2)
    """The lowest voltage that any live node may have."""
    max_voltage_pu: float = Field(Limits.max_voltage_pu, gt=0, le=10)
    """The highest."""
    loading_pct: float = Field(Limits.loading_pct, gt=0, le=1e6)
    """The most on the worst phase, of a line's `normamps` or of its share of a transformer's `normhkva`."""
    grace_s: Seconds = Limits.grace_s
    """How long an overload or a voltage excursion may last."""
    max_fault_ka: float | None = Field(None, gt=0, le=1e6)
    """The highest three-phase fault level at a tie's buses while it is closed."""

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if self.min_voltage_pu >= self.max_voltage_pu:
            raise ValueError(
                f"min_voltage_pu ({self.min_voltage_pu}) must be below max_voltage_pu ({self.max_voltage_pu})"
            )
        return self


class PmuTable(Table):
    buses: list[Name] = Field([], max_length=MAX_UNITS)
    """PMUs besides those at each DER and volt-var bus and at both ends of each operated switch."""
    noise_pct: float = Field(0.01, ge=0, le=10)
    """Standard deviation of magnitude, per frame and channel."""
    noise_deg: float = Field(0.003, ge=0, le=10)
    """The same for angle."""
    noise_hz: float | None = Field(None, ge=0, le=1)
    """The same for frequency, where there are forming units. Default: 0.1 Hz for each degree of `noise_deg`."""
    noise_correlation: float = Field(0.0, ge=0, le=0.95)
    """Of one frame's noise with the next."""
    accuracy_pct: float = Field(0.0, ge=0, le=10)
    """Declared bound on each channel's fixed magnitude error, which the seed draws uniformly."""
    accuracy_deg: float = Field(0.0, ge=0, le=10)
    """The same for angle."""


class LinksTable(Table):
    delay_s: float = Field(0.05, ge=0, le=600)
    """Mean delay of each message to or from the controller."""
    jitter_s: float = Field(0.01, ge=0, le=600)
    """Each delay is drawn uniformly within this of the mean, and is never below zero."""
    loss: float = Field(0.0, ge=0, le=1)
    """The chance that a message is lost."""


class _InverterTable(Table):
    bus: Name | None = None
    """Where it connects."""
    phases: Phases = None
    """`"ac"`, or for delta `"ab"` or `["ab", "bc"]`. Default: all that the bus has."""
    connection: Literal["wye", "delta"] | None = None
    """Default: delta where the bus has no ground."""

    @field_validator("phases")
    @classmethod
    def _known_phases(cls, phases: Phases) -> Phases:
        words = _words(phases)
        if phases is not None and not (words and all(re.fullmatch("[abc]+", word) for word in words)):
            raise ValueError(f"must name phases a, b and c, not {phases!r}")
        return phases

    def phase_list(self, delta: bool) -> list[str] | None:
        words = _words(self.phases)
        if not delta:
            return sorted(set("".join(words))) or None
        if [sorted(word) for word in words] == [["a", "b", "c"]]:
            return list(PAIRS)
        pairs = [word[at : at + 2] for word in words for at in range(0, len(word), 2)]
        return [pair[::-1] if pair[::-1] in PAIRS else pair for pair in pairs] or None


def _words(phases: Phases) -> list[str]:
    return re.findall(r"[^\s,]+", (phases if isinstance(phases, str) else " ".join(phases or ())).lower())


class DerTable(_InverterTable):
    kva: Rating | None = None
    """Rating of each phase."""
    element: Name | None = None
    """Instead of `bus` and `kva`: a [storage unit, PV system or generator](equipment.md#der) of the feeder file."""
    kind: Literal["ideal", "storage", "solar", "var"] | None = None
    """`"ideal"`, the default with `bus`; `"storage"`, with `kwh`; `"solar"`, with `kw`; or `"var"`."""
    kwh: float | None = Field(None, gt=0, le=1e9)
    """What a `"storage"` unit can give, or take, over all its phases."""
    kw: float | None = Field(None, ge=0, le=1e6)
    """What the sun gives on each phase of a `"solar"` unit, which can only curtail it."""
    balanced: bool | None = None
    """The same output on each phase. Default: true for an element of several phases, else false."""
    response_s: Seconds = 2.0
    """Time to 90 % of a step."""
    hold_s: float = Field(10.0, gt=0, le=MAX_SECONDS)
    """With no word from the controller for this long, ramp to zero."""
    forming: bool = False
    """It [forms a grid](islands.md): a balanced, grounded voltage behind a reactance, with droop."""
    droop_pct: float = Field(1.0, ge=1e-3, le=20)
    """A forming unit's fall in frequency when it gives its rating in kW above its dispatch."""
    volt_droop_pct: float = Field(5.0, ge=1e-3, le=50)
    """The same for its internal voltage and kvar."""
    reactance_pct: float = Field(15.0, ge=0.1, le=100)
    """A forming unit's reactance, on its own rating."""

    @model_validator(mode="after")
    def _an_element_or_a_place(self) -> Self:
        if self.element:
            if given := [key for key in _PLACING_KEYS if getattr(self, key) is not None]:
                raise ValueError(f"an element takes no {given[0]}, since the feeder file gives it its place and limits")
            return self
        if missing := [key for key in ("bus", "kva") if getattr(self, key) is None]:
            raise ValueError(f"{missing[0]} is required, unless element names a unit of the feeder file")
        for kind, key in (("storage", "kwh"), ("solar", "kw")):
            if (self.kind == kind) != (getattr(self, key) is not None):
                raise ValueError(f'kind = "{kind}" and {key} go together')
        if self.kw and self.kva and self.kw > self.kva:
            raise ValueError(f"kw ({self.kw:g}) is more than kva ({self.kva:g}); both are for each phase")
        if self.forming and self.kind in ("solar", "var"):
            raise ValueError(f'a unit that forms a grid must give and take power, so it cannot be "{self.kind}"')
        return self


class VvcTable(_InverterTable):
    bus: Name
    """Where it connects."""
    kvar: Rating
    """Rating of each phase."""
    curve: str | list[list[float]] = Field([list(point) for point in volt_var.PAPER])
    """Points of [pu voltage, share of `kvar` injected], or `"ieee1547a"` or `"ieee1547b"`, which peak at `kvar`."""
    response_s: Seconds | None = None
    """Time to 90 % of a step. Default: 1, or with a 1547 curve the standard's 10 (A) or 5 (B)."""

    @field_validator("curve", mode="plain")
    @classmethod
    def _a_curve(cls, curve: Any) -> Any:
        if isinstance(curve, str) and curve.lower() in volt_var.STANDARD:
            return curve.lower()
        points: list[Any] = curve if isinstance(curve, list) and 2 <= len(curve) <= 50 else [None]
        if not all(
            isinstance(p, list) and len(p) == 2 and all(type(x) in (int, float) and abs(x) < 1e9 for x in p)
            for p in points
        ):
            raise ValueError(
                f'must be "ieee1547a", "ieee1547b" or 2 to 50 [voltage, share] points, not {str(curve)[:60]}'
            )
        if any(b[0] - a[0] < 1e-6 for a, b in pairwise(points)) or not all(
            0 < v < 2 and abs(q) <= 1 for v, q in points
        ):
            raise ValueError("must have rising voltages between 0 and 2 pu, and shares from -1 to 1")
        return [[float(v), float(q)] for v, q in points]

    def shape(self) -> tuple[volt_var.Curve, float]:
        """The curve's points, and the response time."""
        curve, usual_s = (
            volt_var.STANDARD[self.curve] if isinstance(self.curve, str) else ([(v, q) for v, q in self.curve], 1.0)
        )
        return curve, usual_s if self.response_s is None else self.response_s


class TieTable(Table):
    name: Name
    """What operations call it."""
    bus1: Name
    """The side that the gap is measured from."""
    bus2: Name
    """The other side."""
    phases: str | None = Field(None, pattern="^[abcABC]{1,3}$")
    """Default: all that both buses have."""


class OperationTable(Table):
    close: Name | None = None
    """The switch to close: any line of the feeder, or a `[[tie]]`."""
    open: Name | None = None
    """Or the switch to open."""
    at_s: Seconds = 1.0
    """Earliest start."""
    timeout_s: float = Field(20.0, gt=0, le=MAX_SECONDS)
    """Counted from the start."""
    max_current_a: float | None = Field(None, gt=0, le=1e9)
    """Refuse a close whose current, with the DER released, would pass this."""

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if (self.close is None) == (self.open is None):
            raise ValueError("needs either 'close' or 'open', and not both")
        if self.open and self.max_current_a:
            raise ValueError("max_current_a is for a close; an open uses relay.max_open_current_a")
        return self


class FaultTable(Table):
    kind: Literal["pmu_offset", "pmu_frozen", "pmu_silent", "der_stuck", "breaker_stuck", "load_step", "link_down"]
    """See [Faults](safety.md#faults)."""
    target: Name
    """A bus. Or a DER's element; a switch for `breaker_stuck`; `"all"` for `load_step`; `"controller"` for a link."""
    at_s: Seconds = 0.0
    """When it begins."""
    until_s: Seconds | None = None
    """When it ends. Default: never."""
    pct: float = Field(0.0, ge=-100, le=10_000)
    """Size of a `load_step`, or of a `pmu_offset` in magnitude."""
    deg: float = Field(0.0, ge=-180, le=180)
    """Size of a `pmu_offset` in angle."""

    @model_validator(mode="before")
    @classmethod
    def _one_link(cls, data: Any) -> Any:
        return {"target": "controller", **data} if isinstance(data, dict) and data.get("kind") == "link_down" else data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.until_s is not None and self.until_s <= self.at_s:
            raise ValueError(f"until_s ({self.until_s:g}) must be after at_s ({self.at_s:g})")
        sizes = {"pmu_offset": ["pct", "deg"], "load_step": ["pct"]}.get(self.kind, [])
        if extra := [key for key in ("pct", "deg") if getattr(self, key) and key not in sizes]:
            raise ValueError(f"a {self.kind} takes no {extra[0]}")
        if sizes and not self.model_fields_set & set(sizes):
            raise ValueError(f"a {self.kind} needs {' or '.join(sizes)}")
        return self

    @property
    def span(self) -> tuple[int, int]:
        """The tick at which it begins, and the first at which it is over."""
        return ticks(self.at_s), NEVER if self.until_s is None else ticks(self.until_s)


class Scenario(Table):
    format: Literal[1] = 1
    """The version of this format."""
    feeder: str = Field(min_length=1, max_length=4000)
    """The OpenDSS master file, relative to the scenario file."""
    seed: int = Field(1, ge=0, lt=2**63)
    """Keys every random stream."""
    duration_s: float = Field(30.0, gt=0, le=MAX_SECONDS)
    """The run always lasts this long. An operation still waiting then is `timed_out`."""
    start_time: datetime = datetime(2026, 1, 1, tzinfo=UTC)
    """The simulated time of the first step. With no offset it is UTC."""
    plant: PlantTable = Field(PlantTable(), validate_default=True)
    limits: LimitsTable = LimitsTable()
    pmu: PmuTable = PmuTable()
    links: LinksTable = LinksTable()
    controller: ControllerSettings = ControllerSettings()
    relay: RelaySettings = RelaySettings()
    der: list[DerTable] = Field([], max_length=MAX_UNITS)
    vvc: list[VvcTable] = Field([], max_length=MAX_UNITS)
    tie: list[TieTable] = Field([], max_length=100)
    operation: list[OperationTable] = Field([], max_length=100)
    fault: list[FaultTable] = Field([], max_length=1000)

    @field_validator("start_time", mode="before")
    @classmethod
    def _in_utc(cls, value: Any) -> Any:
        if not isinstance(value, datetime):
            with suppress(ValueError):
                value = datetime.fromisoformat(str(value))
        if not isinstance(value, datetime) or not 1970 < value.year < 2100:
            raise ValueError(f"must be a time such as 2026-01-01T00:00:00Z, from 1971 to 2099, not {str(value)[:40]}")
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)

    @field_validator("plant", "controller")
    @classmethod
    def _within_size(cls, table: PlantTable | ControllerSettings, info: ValidationInfo) -> Any:
        duration_s = info.data.get("duration_s", 0)
        rate_hz, key = (table.rate_hz, "rate_hz") if isinstance(table, PlantTable) else (1 / table.period_s, "period_s")
        if duration_s * rate_hz > MAX_STEPS:
            raise ValueError(
                f"duration_s with this {key} makes {duration_s * rate_hz:,.0f} steps; the limit is {MAX_STEPS:,}"
            )
        return table

    @property
    def steps(self) -> int:
        return max(1, round(self.duration_s * self.plant.rate_hz))
