"""How the light enters each bond, harmonic by harmonic.

A bond r gains the factor exp(i A(t)·r), or 1 + i A(t)·r with the linear coupling. Only the change
from 1 is kept, and from Bessel functions instead of an FFT, so that each harmonic is right to
its own rounding however weak the field.
"""

from __future__ import annotations

import numpy as np
from scipy.special import jv

from ..errors import ConvergenceError
from ..parallel import Array
from .settings import SMALLEST_CUT, Settings


class Drive:
    """The field E exp(−iΩt) + c.c. acting on a crystal.

    hamiltonian[μ, m, b]: what it adds to harmonic m of σ_μ's coefficient in h, through bond b.
    velocity[μ, a, m, b]: the same for ∂h/∂k_a, with μ = 0 for the identity.
    """

    def __init__(self, settings: Settings, omega: float, field: Array) -> None:
        bands = settings.bands
        self.omega, self.field = omega, field
        # E = −∂A/∂t, so A(t) = −i (E/Ω) exp(−iΩt) + c.c.
        first_order = bands._bonds @ field / omega
        if settings.coupling == "linear":
            factors = np.array([np.zeros_like(first_order), first_order])
        else:
            factors = self._peierls_factors(settings, first_order)
        weights = bands._weights[:, None] * factors
        self.hamiltonian = weights[1:]
        self.velocity = 1j * weights[:, None] * bands._bonds.T[:, None]

    def __str__(self) -> str:
        return f"omega = {self.omega:g} and |field| = {np.linalg.norm(self.field):g}"

    def too_many_harmonics(self, settings: Settings) -> ConvergenceError:
        return ConvergenceError(
            f"the harmonics have not converged to tol = {settings.tol:g} within max_cut = "
            f"{settings.max_cut}, at {self}. Raise max_cut or tol, or check the field's units: "
            "the number of harmonics grows as |field|/omega²."
        )

    def _peierls_factors(self, settings: Settings, first_order: Array) -> Array:
        """Harmonics of exp(i A(t)·r) − 1, by the Jacobi-Anger expansion."""
        bands = settings.bands
        swing = 2 * abs(first_order)
        if swing.max() > settings.max_cut:
            raise self.too_many_harmonics(settings)
        orders = np.arange(int(2 * swing.max()) + 60)[:, None]  # the last is below any tol
        bessel = jv(orders, swing)
        bessel[0] = -2 * bessel[2::2].sum(axis=0)  # J₀ − 1 without cancellation

        # A neglected harmonic could be resonant, and so be amplified by energy/γ₀.
        strength = abs(bessel) @ abs(bands._weights).sum(axis=0)
        margin = 0.01 * settings.gamma / (settings.gamma + self.omega + bands._largest_gap)
        needed = np.flatnonzero(strength > margin * settings.tol * strength.max())
        reach = int(needed.max(initial=SMALLEST_CUT))
        if reach > settings.max_cut:
            raise self.too_many_harmonics(settings)
        return (bessel * np.exp(1j * orders * np.angle(first_order)))[: reach + 1]
