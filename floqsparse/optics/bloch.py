"""The Floquet-Lindblad equation of a k-point, written for its Bloch vector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..parallel import Array


@dataclass(frozen=True)
class BlochEquation:
    """ds/dt = (b(t) − gap ẑ) × s − rate diag(½, ½, 1) (s − equilibrium ẑ), at many k-points.

    The unknown is the deviation δ = s − equilibrium ẑ, so a weak response is never the small
    difference of large numbers. In Sambe space its harmonics obey

        (undriven − ilΩ) δ_l − Σ_m b_m × δ_(l−m) = source_l.
    """

    omega: float
    torque: Array  # b_m, as (component, harmonic m ≥ 0, k-point)
    gap: Array
    rate: Array
    equilibrium: Array

    @property
    def reach(self) -> int:
        """The highest harmonic of the torque."""
        return self.torque.shape[1] - 1

    def part(self, points: slice) -> BlochEquation:
        arrays = (self.torque, self.gap, self.rate, self.equilibrium)
        return BlochEquation(self.omega, *(array[..., points] for array in arrays))

    def undriven(self) -> Array:
        """Damping and free precession, as (row, column, k-point)."""
        matrix = np.zeros((3, 3, len(self.gap)))
        matrix[0, 0] = matrix[1, 1] = self.rate / 2
        matrix[2, 2] = self.rate
        matrix[0, 1], matrix[1, 0] = -self.gap, self.gap
        return matrix

    def source(self, cut: int) -> Array:
        """b_l × equilibrium ẑ for l = 0 to cut."""
        source = np.zeros((3, cut + 1, len(self.gap)), complex)
        source[0, : self.reach + 1] = self.torque[1] * self.equilibrium
        source[1, : self.reach + 1] = self.torque[0] * -self.equilibrium
        return source


def cross_matrix(vector: Array) -> Array:
    """The matrix of s ↦ vector × s, with rows and columns as the first two axes."""
    x, y, z = vector
    zero = np.zeros_like(x)
    return np.array([[zero, -z, y], [z, zero, -x], [-y, x, zero]])
