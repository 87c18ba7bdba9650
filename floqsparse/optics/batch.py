"""The undriven crystal and its bath at a batch of k-points. All drives of a scan share it."""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..parallel import Array
from .algebra import dot
from .bands import Bands
from .settings import Settings

# Below this fraction of the largest gap, rounding decides what the Bloch states are.
CLOSED_GAP = 1e-9


class Batch:
    """Bands, band basis and relaxation at Cartesian k of shape (points, components).

    In the band basis σ_z = +1 is the valence band. Its x and y axes are fixed by a choice of
    phases for the Bloch states, which no current depends on.
    """

    def __init__(self, settings: Settings, k: Array) -> None:
        bands = settings.bands
        self.phases = np.ones((len(bands._bonds), len(k)), complex)
        self.phases[1::2] = np.exp(1j * (bands._bonds[1::2] @ k.T))
        self.phases[2::2] = self.phases[1::2].conj()

        x, y, z = -self.bond_sum(bands._weights[1:]).real
        transverse = np.hypot(x, y)
        self.gap = 2 * np.hypot(transverse, z)
        _refuse_closed_gap(bands, k, self.gap)
        self.azimuth = np.arctan2(y, x)
        self.polar = np.arctan2(transverse, z)
        cos, sin = np.cos(self.azimuth), np.sin(self.azimuth)
        height, width = 2 * z / self.gap, 2 * transverse / self.gap
        # axes[i, j] is orbital component j of the band basis's axis i.
        self.axes = np.array(
            [
                [height * cos, height * sin, -width],
                [-sin, cos, np.zeros_like(cos)],
                [width * cos, width * sin, height],
            ]
        )

        # With N photons in the bath, Γ₁ + Γ₂ = γ₀(2N + 1), and 1/(2N + 1) = tanh(gap/2T).
        self.equilibrium = np.ones_like(self.gap)
        if settings.temperature > 0:
            with np.errstate(over="ignore"):
                self.equilibrium = np.tanh(self.gap / (2 * settings.temperature))
        self.rate = settings.gamma / self.equilibrium

        # ∂h/∂k as (Pauli component, Cartesian component, k-point).
        self.velocity = self.bond_sum(1j * bands._weights[:, None] * bands._bonds.T).real
        self.gap_gradient = -2 * dot(self.velocity[1:], self.axes[2])

    def bond_sum(self, weights: Array) -> Array:
        """Σ_b weights[..., b] exp(i k·bond_b)."""
        flat = weights.reshape(-1, len(self.phases)) @ self.phases
        return flat.reshape(*weights.shape[:-1], -1)

    def to_bands(self, series: Array) -> Array:
        return dot(self.axes.swapaxes(0, 1)[:, :, None], series)

    def to_orbitals(self, series: Array) -> Array:
        return dot(self.axes[:, :, None], series)

    def states(self) -> Array:
        """The valence and conduction states as columns, shape (points, 2, 2)."""
        cos, sin = np.cos(self.polar / 2), np.sin(self.polar / 2)
        phase = np.exp(1j * self.azimuth)
        return np.moveaxis(np.array([[cos, -sin], [phase * sin, phase * cos]]), -1, 0)

    def undriven_current(self) -> Array:
        """The current of the thermal state, as (component, k-point). Its zone average is zero."""
        return self.velocity[0] - self.equilibrium * self.gap_gradient / 2


def _refuse_closed_gap(bands: Bands, k: Array, gap: Array) -> None:
    narrowest = gap.argmin()
    if gap[narrowest] <= CLOSED_GAP * bands._largest_gap:
        reduced = np.round(bands.lattice @ k[narrowest] / (2 * np.pi), 6) + 0.0
        raise InputError(
            f"the gap closes at k = {reduced.tolist()} (reduced coordinates), where the bath "
            "cannot tell the valence band from the conduction band. Open a gap, with unequal "
            "onsite energies for example."
        )
