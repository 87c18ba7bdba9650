"""The steady state beyond the rotating-wave approximation, converged in harmonics."""

from __future__ import annotations

import math

import numpy as np

from ..parallel import Array
from .algebra import cross, norms, series_product
from .banded import solve_banded
from .bloch import BlochEquation
from .fraction import solve_by_fraction

# Past these the continued fraction needs too many sweeps, or loses digits for want of pivoting.
SLOWEST_CONTRACTION = 0.2
LARGEST_GROWTH = 1e4


def converged_deviation(
    equation: BlochEquation, cut: int, max_cut: int, tol: float
) -> Array | None:
    """The deviation's harmonics, to `cut` or as much further as `tol` needs; None past max_cut.

    Precession conserves length and every component decays at rate/2 or faster. So the error
    is at most the residual over rate/2, even if a multiphoton resonance lies beyond the cut.
    """
    while True:
        deviation = _solve(equation, cut, tol)
        beyond = range(cut + 1, cut + equation.reach + 1)
        residual = series_product(cross, equation.torque, deviation, beyond)
        error_bound = math.sqrt(2) * norms(residual) / (equation.rate / 2)  # √2: both signs of l
        if error_bound.max() <= tol * norms(deviation).max():
            return deviation
        if cut >= max_cut:
            return None
        cut = min(max_cut, cut + 1 + cut // 8)


def _solve(equation: BlochEquation, cut: int, tol: float) -> Array:
    squares = (equation.torque.real**2 + equation.torque.imag**2).sum(axis=0)
    strength = np.sqrt(squares)
    growth = (squares[1] / (equation.rate * (strength[1] + equation.omega))).max()
    # By the same bound, each sweep shrinks the error by this factor or more.
    contraction = (2 * strength[2:].sum(axis=0) / (equation.rate / 2)).max()
    if contraction > SLOWEST_CONTRACTION or growth > LARGEST_GROWTH:
        return solve_banded(equation, cut)
    sweeps = 1
    if contraction > 0:  # the third harmonic needs a second sweep even at leading order
        sweeps = max(2, math.ceil(math.log(tol / 10) / math.log(contraction)))
    return solve_by_fraction(equation, cut, sweeps)
