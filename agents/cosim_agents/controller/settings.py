"""The controller's settings, which are the scenario's `[controller]` table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from cosim_agents.settings import Table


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

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if self.min_voltage_pu >= self.max_voltage_pu:
            raise ValueError(
                f"min_voltage_pu ({self.min_voltage_pu}) must be below max_voltage_pu ({self.max_voltage_pu})"
            )
        return self
