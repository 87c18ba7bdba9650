"""The steady state and current that one drive sets up, a batch of k-points at a time."""

from __future__ import annotations

import numpy as np

from ..errors import ConvergenceError, InputError
from ..parallel import Array
from .algebra import dot, series_product
from .batch import Batch
from .bloch import BlochEquation
from .drive import Drive
from .rwa import rwa_deviation
from .sambe import converged_deviation
from .settings import SMALLEST_CUT, Settings

PILOT_POINTS = 8
# Rounding moves the Sambe solution by about 1e-16 energy/γ₀.
WEAKEST_DAMPING = 1e-11


class DrivenCrystal:
    """Solves batch after batch, each from the cut in harmonics that the last one needed."""

    def __init__(self, settings: Settings, omega: float, field: Array) -> None:
        self.settings = settings
        self.drive = Drive(settings, omega, field)
        self.cut = 0
        least_gamma = WEAKEST_DAMPING * (settings.bands._largest_gap + omega)
        if not settings.rwa and settings.gamma < least_gamma:
            raise ConvergenceError(
                f"gamma = {settings.gamma:g} is lost in the rounding of the band energies and "
                f"omega: raise it above {least_gamma:.1e}, or use rwa=True"
            )

    def batch_size(self) -> int:
        """Enough k-points to hide Python's overhead; fewer if harmonics or bonds are many."""
        _, harmonics, bonds = self.drive.hamiltonian.shape
        if not self.settings.rwa:  # the state spreads over about as many photons as h swings by
            swing = 2 * abs(self.drive.hamiltonian).sum() / self.drive.omega
            harmonics += int(min(swing, self.settings.max_cut))
        return max(1, min(2048, 2**16 // harmonics, 2**21 // bonds))

    def deviation(self, batch: Batch) -> Array:
        """The Bloch vector's change from equilibrium: (band-basis axis, harmonic, k-point)."""
        torque = batch.to_bands(batch.bond_sum(2 * self.drive.hamiltonian))
        equation = BlochEquation(self.drive.omega, torque, batch.gap, batch.rate, batch.equilibrium)
        if self.settings.rwa:
            return rwa_deviation(equation)
        if not self.cut:  # search for the cut on a few points, where failures are cheap
            self.cut = max(SMALLEST_CUT, equation.reach)
            stride = len(batch.gap) // PILOT_POINTS
            if stride > 1:
                self._converge(equation.part(slice(None, None, stride)))
        return self._converge(equation)

    def _converge(self, equation: BlochEquation) -> Array:
        settings = self.settings
        deviation = converged_deviation(equation, self.cut, settings.max_cut, settings.tol)
        if deviation is None:
            raise self.drive.too_many_harmonics(settings)
        self.cut = deviation.shape[1] - 1
        return deviation

    def currents(self, batch: Batch, deviation: Array) -> Array:
        """Tr[ρ ∂h/∂k] less its undriven value, as (component, harmonic, k-point).

        The undriven current sums to zero over the zone, but on a mesh it would leave a
        remainder larger than a weak field's whole response.
        """
        velocity = batch.bond_sum(self.drive.velocity)
        of_thermal_state = velocity[0] + dot(velocity[1:], batch.equilibrium * batch.axes[2])
        velocity[1:, :, 0] += batch.velocity[1:]
        harmonics = range(deviation.shape[1])
        currents = series_product(dot, velocity[1:], batch.to_orbitals(deviation), harmonics)
        currents[:, : of_thermal_state.shape[1]] += of_thermal_state
        currents[:, 0] = np.real(currents[:, 0])
        if not np.isfinite(currents).all():
            raise InputError(f"the current overflows at {self.drive}: check the units")
        return currents
