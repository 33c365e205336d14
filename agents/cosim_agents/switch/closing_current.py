"""Proves the current that a close would draw: I = Z⁻¹·(V1 − V2), at the worst that the sensors' errors allow."""

from itertools import product
from math import radians

import numpy as np

from cosim_agents.loop import Loop
from cosim_agents.reasons import Reason
from cosim_agents.switch.window import Quantity, Window
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.network.switch import Switch

_SAME_LEVEL_PU = 0.005


class ClosingCurrent:
    """For one loop, and for the phasors at bus1, which give each phase's gap its direction."""

    def __init__(self, switch: Switch, window: Window, loop: Loop, side1_pu: Complexes) -> None:
        assert window.max_closing_current_a is not None
        self._frames = window.frames
        self._side1_pu = side1_pu
        self._a_per_pu = admittance_a_per_pu(switch, loop)
        magnitude, angle = window.limits
        level_pu = max(float(np.abs(side1_pu).max()), 1.0)
        # A magnitude is convex, so the worst errors are at a corner: each one at either end of its declared range.
        corners = [complex(*signs) for signs in product((-1, 1), repeat=2)]
        signs = np.array(list(product(corners, repeat=len(side1_pu))))
        errors_pu = level_pu * (signs.real * magnitude.accuracy + 1j * signs.imag * radians(angle.accuracy))
        self._errors_a = (errors_pu * np.exp(1j * np.angle(side1_pu))) @ self._a_per_pu.T
        self._hidden_a = np.abs(self._errors_a).max(axis=0)
        noise_pu = level_pu * max(magnitude.noise, radians(angle.noise))
        self.quantity = Quantity(
            name="closing current",
            unit=" A",
            window=window.max_closing_current_a,
            accuracy=float(self._hidden_a.max()) + loop.unseen_a + window.loop_error * window.max_closing_current_a,
            noise=noise_pu * float(np.linalg.norm(self._a_per_pu, axis=1).max()),
            correlation=magnitude.correlation,
        )

    def suits(self, side1_pu: Complexes) -> bool:
        """An angle drives more current at a higher voltage, so taps or DER that move bus1 call for a new proof."""
        return bool(np.abs(np.abs(side1_pu) - np.abs(self._side1_pu)).max() < _SAME_LEVEL_PU)

    @property
    def usable_a(self) -> Floats:
        """On each phase, a `reading_a` up to this passes in any direction."""
        return np.asarray(self.quantity.usable(self._frames) + self._hidden_a.max() - self._hidden_a)

    @property
    def usable_gap_pu(self) -> float:
        """A gap phasor up to this long, on every phase, passes in any direction."""
        return float((self.usable_a / np.abs(self._a_per_pu).sum(axis=1)).min())

    def reading_a(self, dv_pu: Floats, dangle_deg: Floats) -> Complexes:
        """Each phase's current, if this gap is the true one. It takes a stack of gaps too."""
        side2_pu = (np.abs(self._side1_pu) - dv_pu) * np.exp(1j * (np.angle(self._side1_pu) - np.radians(dangle_deg)))
        return np.asarray((self._side1_pu - side2_pu) @ self._a_per_pu.T)

    def excess_a(self, dv_pu: Floats, dangle_deg: Floats, noise_shares: Floats) -> Floats:
        """Estimate × phase: how far each is outside. The first is the moving average. Shares are of a frame's noise."""
        quantity = self.quantity
        most_a = np.abs(self.reading_a(dv_pu, dangle_deg)[:, None] + self._errors_a).max(axis=1)
        limits_a = [quantity._replace(noise=quantity.noise * share).for_newest(1) for share in noise_shares.tolist()]
        limits_a[0] = quantity.usable(self._frames)
        return np.asarray(most_a - self._hidden_a.max() - np.array(limits_a)[:, None])

    def too_coarse(self) -> Reason | None:
        quantity = self.quantity
        if quantity.usable(self._frames) > 0:
            return None
        hidden_a = self._hidden_a.max()
        margin_a = quantity.accuracy - hidden_a + quantity.margin(self._frames)
        return Reason(
            "sensors_too_coarse",
            f"The sensors are too coarse to prove the window: of the {quantity.window:g} A allowed for the closing "
            f"current, declared accuracy takes {hidden_a:.3g} A on this loop, and noise and margins {margin_a:.3g} A.",
        )


def admittance_a_per_pu(switch: Switch, loop: Loop) -> Complexes:
    """Current's phase × gap's phase. Gaps from line to line leave out the zero sequence, which then has no path."""
    letters = switch.current_phases
    across = np.array([[(pair[0] == each) - (pair[1:] == each) for each in letters] for pair in switch.phases], float)
    volts_per_pu = np.linalg.pinv(across) * switch.side1.base_v
    return np.asarray(np.linalg.solve(loop.impedance_ohm.reshape(len(letters), -1), volts_per_pu))
