"""The Sambe equations by a matrix continued fraction, with all k-points in step.

It is exact for a torque with one harmonic. Weak higher harmonics are added by iteration.
"""

from __future__ import annotations

import numpy as np

from ..parallel import Array
from .algebra import cross, dot, series_product
from .bloch import BlochEquation, cross_matrix


def solve_by_fraction(equation: BlochEquation, cut: int, sweeps: int) -> Array:
    """The deviation's harmonics 0 to cut. Each sweep after the first feeds back b_2, b_3, ..."""
    fraction = _Fraction(equation, cut)
    source = equation.source(cut)
    deviation = fraction.solve(source)
    for _ in range(sweeps - 1):
        feedback = series_product(cross, equation.torque, deviation, range(cut + 1), lowest=2)
        deviation = fraction.solve(source + feedback)
    return deviation


class _Fraction:
    """The block-tridiagonal part, eliminated from the cut down to harmonic 0.

    The negative harmonics are the conjugates, so they only double the real part of what
    reaches harmonic 0. Matrices are held as (column, row, k-point).
    """

    def __init__(self, equation: BlochEquation, cut: int) -> None:
        self.raising = np.ascontiguousarray(equation.torque[:, 1])
        self.lowering = self.raising.conj()
        static = (equation.undriven() - cross_matrix(equation.torque[:, 0].real)).swapaxes(0, 1)
        self.inverses: dict[int, Array] = {}
        from_above = np.zeros(static.shape, complex)
        for l in range(cut, 0, -1):
            block = static - from_above
            for i in range(3):
                block[i, i] -= 1j * l * equation.omega
            self.inverses[l] = _inverse(block)
            raised = cross(self.inverses[l], self.raising[:, None])
            from_above = cross(self.lowering[:, None], raised.swapaxes(0, 1)).swapaxes(0, 1)
        self.inverses[0] = _inverse(static - 2 * from_above.real)

    def solve(self, source: Array) -> Array:
        cut = source.shape[1] - 1
        solution = np.empty_like(source)
        from_above = np.zeros_like(self.raising)
        for l in range(cut, 0, -1):
            solution[:, l] = dot(self.inverses[l], source[:, l] + from_above)
            from_above = cross(self.lowering, solution[:, l])
        solution[:, 0] = dot(self.inverses[0], source[:, 0].real + 2 * from_above.real)
        for l in range(1, cut + 1):
            solution[:, l] += dot(self.inverses[l], cross(self.raising, solution[:, l - 1]))
        return solution


def _inverse(matrix: Array) -> Array:
    """By cofactors: LAPACK would spend longer on each call than on a 3×3 matrix."""
    cofactors = np.empty(matrix.shape, matrix.dtype)
    for i in range(3):
        cofactors[:, i] = cross(matrix[i - 2], matrix[i - 1])
    cofactors *= 1 / dot(matrix[0], cofactors[:, 0])
    return cofactors
