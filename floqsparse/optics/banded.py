"""The Sambe equations by banded LU with pivoting, for any torque.

The k-points' matrices stand along the diagonal of one band matrix, so one call solves many.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import zgbsv

from ..errors import ConvergenceError, ResourceError
from ..parallel import Array
from .bloch import BlochEquation, cross_matrix

BYTES_PER_CALL = 2**22
MOST_BYTES_PER_POINT = 2**31


def solve_banded(equation: BlochEquation, cut: int) -> Array:
    """The deviation's harmonics 0 to cut."""
    width = 3 * equation.reach + 2
    bytes_per_point = 16 * 3 * (2 * cut + 1) * (3 * width + 1)
    if bytes_per_point > MOST_BYTES_PER_POINT:
        raise ResourceError(
            f"{cut} harmonics would take {bytes_per_point / 2**30:.1f} GiB for one k-point: "
            "lower the field or raise omega"
        )
    # Entries above a k-point's first row or below its last would couple it to its neighbours.
    columns = np.arange(3 * (2 * cut + 1)).reshape(-1, 3, 1)
    offsets = np.arange(-2 * width, width + 1)
    inside = (offsets >= -columns) & (offsets < columns.size - columns)
    step = max(1, BYTES_PER_CALL // bytes_per_point)
    parts = [equation.part(slice(i, i + step)) for i in range(0, len(equation.gap), step)]
    return np.concatenate([_solve_stack(part, cut, width, inside) for part in parts], axis=-1)


def _solve_stack(equation: BlochEquation, cut: int, width: int, inside: Array) -> Array:
    points, reach = len(equation.gap), equation.reach
    blocks = -cross_matrix(_two_sided(equation.torque))
    blocks[:, :, reach] += equation.undriven()
    # LAPACK keeps entry (row, column) at [2 width + row − column, column]. Apart from −ilΩ,
    # every harmonic has the same three columns.
    columns = np.zeros((points, 1, 3, 3 * width + 1), complex)
    for j in range(3):
        top = 2 * width - 3 * reach - j
        columns[:, 0, j, top : top + 6 * reach + 3] = blocks[:, j].T.reshape(points, -1)
    band = np.where(inside, columns, 0)
    band[..., 2 * width] -= 1j * equation.omega * np.arange(-cut, cut + 1)[:, None]
    source = _two_sided(equation.source(cut)).T.reshape(-1, 1)
    *_, solution, info = zgbsv(
        width, width, band.reshape(-1, 3 * width + 1).T, source, overwrite_ab=True
    )
    if info:
        raise ConvergenceError("the Sambe matrix is singular to rounding: raise gamma")
    return solution.reshape(points, -1, 3).T[:, cut:]


def _two_sided(series: Array) -> Array:
    return np.concatenate([series[:, :0:-1].conj(), series], axis=1)
