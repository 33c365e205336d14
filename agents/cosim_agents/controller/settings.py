"""The controller's settings, which are the scenario's `[controller]` table."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from cosim_agents.settings import Table
from cosim_plant.limits.settings import Limits

_INSIDE_LIMITS_PU = 0.003  # for the load's drift, and the error of a linear step


class Weights(Table):
    e: float = Field(1000.0, ge=0, le=1e9)
    """Weight on the squared gap in |V|², in per unit."""
    theta: float = Field(1000.0, ge=0, le=1e9)
    """Weight on the squared angle gap, in radians. Mode `magnitude` takes it as zero."""
    w: float = Field(1.0, ge=0, le=1e9)
    """Weight on the squared DER output, in per unit."""
    base_kva: float = Field(5000.0, ge=1e-3, le=1e9)
    """The per-phase base of that output."""


class ControllerSettings(Table):
    mode: Literal["phasor", "magnitude", "none"] = "phasor"
    """What the DER are asked to match across the switch."""
    goal: Literal["match", "limits"] = "match"
    """`match` nulls the gap. `limits` makes the [least effort](equipment.md#enough-and-no-more) that is safe."""
    checks: bool = True
    """False: go ahead whatever harm is predicted, to see what would happen."""
    taps: bool | list[str] = False
    """True, or a list of RegControl names: it may hold these on manual, and move them."""
    capacitors: bool | list[str] = False
    """True, or a list of Capacitor names: the same."""
    model: Literal["jacobian", "lindist3flow"] = "jacobian"
    """Where the OPF's sensitivities come from. `lindist3flow` is the paper's model."""
    feedback: bool = True
    """False: solve once from the model alone, and resend that each period."""
    period_s: float = Field(1.0, ge=1e-3, le=600)
    """Time from one dispatch to the next."""
    compute_s: float = Field(0.1, ge=0, le=600)
    """Simulated time that a solve takes."""
    min_voltage_pu: float = Field(0.95, gt=0, lt=2)
    """The DER push no node below this, or lower if it is below already."""
    max_voltage_pu: float = Field(1.05, gt=0, le=2)
    """The same from above."""
    order: Literal["given", "best"] = "given"
    """`best` reorders the operations to need the least DER."""
    weights: Weights | None = None
    """The paper's objective for a close. Without it, the gap is weighed against the relay's window."""
    volt_var_in_model: bool = True
    """Whether the OPF knows of the volt-var units."""

    @field_validator("taps", "capacitors", mode="plain")
    @classmethod
    def _all_or_named(cls, value: object) -> bool | list[str]:
        if isinstance(value, bool):
            return value
        names = [value] if isinstance(value, str) else value
        if not isinstance(names, list) or not all(type(name) in (str, int) for name in names):
            raise ValueError(f"must be true, false or a list of names, not {str(value)[:60]}")
        return [str(name).strip().lower() for name in names]

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if self.min_voltage_pu >= self.max_voltage_pu:
            raise ValueError(
                f"min_voltage_pu ({self.min_voltage_pu}) must be below max_voltage_pu ({self.max_voltage_pu})"
            )
        return self

    def within(self, limits: Limits) -> Self:
        """With its voltage band narrowed to lie a little inside the grid's limits."""
        margin_pu = min(_INSIDE_LIMITS_PU, (limits.max_voltage_pu - limits.min_voltage_pu) / 4)
        lowest_pu, highest_pu = limits.min_voltage_pu + margin_pu, limits.max_voltage_pu - margin_pu
        low_pu, high_pu = max(self.min_voltage_pu, lowest_pu), min(self.max_voltage_pu, highest_pu)
        if low_pu >= high_pu:
            low_pu, high_pu = lowest_pu, highest_pu
        return self.model_copy(update={"min_voltage_pu": low_pu, "max_voltage_pu": high_pu})
