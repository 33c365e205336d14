"""The relay's settings, which are the scenario's `[relay]` table."""

from pydantic import Field

from cosim_agents.settings import Seconds, Table


class RelaySettings(Table):
    max_angle_deg: float = Field(0.1, ge=1e-6, le=180)
    """Angle window."""
    max_voltage_pu: float = Field(0.002, ge=1e-7, le=1)
    """Magnitude window."""
    max_slip_hz: float = Field(0.05, ge=1e-9, le=100)
    """Slip window."""
    dwell_s: Seconds = 1.0
    """How long the measurements must stay inside."""
    breaker_s: float = Field(0.08, ge=0, le=60)
    """Time from the command to the contacts moving."""
    max_open_current_a: float = Field(10.0, ge=1e-3, le=1e6)
    """The window of an `open`."""
    max_closing_current_a: float | None = Field(None, ge=1e-3, le=1e6)
    """Part of the window: the current in the first flow after contact, [proved from the gap](equipment.md#sensors)."""
    loop_error_pct: float = Field(3.0, ge=0, le=90)
    """For that proof: how far the loop's true impedance may be below the model's."""
    allow_dead: bool = False
    """Whether a switch may close onto a dead side."""
