"""Three-vectors and Fourier series at many k-points at once.

The k-point is the last axis, so that every operation runs over contiguous memory. A series holds
harmonics l = 0, 1, ... of a real function on the axis before it; harmonic −l is the conjugate.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..parallel import Array


def cross(a: Array, b: Array) -> Array:
    """The cross product over the first axis."""
    product = np.empty((3, *np.broadcast(a[0], b[0]).shape), np.result_type(a, b))
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        np.multiply(a[j], b[k], out=product[i])
        product[i] -= a[k] * b[j]
    return product


def dot(a: Array, b: Array) -> Array:
    """The sum of a·b over the first axis, without conjugation."""
    product = a[0] * b[0]
    product += a[1] * b[1]
    product += a[2] * b[2]
    return product


def series_product(
    multiply: Callable[[Array, Array], Array],
    left: Array,
    right: Array,
    wanted: range,
    lowest: int = 0,
) -> Array:
    """The `wanted` harmonics of multiply(left, right), leaving out left's below `lowest`."""
    reach, cut = left.shape[-2] - 1, right.shape[-2] - 1
    two_sided = np.concatenate([right[..., :0:-1, :].conj(), right], axis=-2)
    components = multiply(left[..., :1, :1], right[..., :1, :1]).shape[:-2]
    product = np.zeros((*components, len(wanted), right.shape[-1]), complex)
    for m in range(-reach, reach + 1):
        start, stop = max(wanted.start, m - cut), min(wanted.stop, m + cut + 1)
        if abs(m) >= lowest and start < stop:
            factor = left[..., abs(m), None, :]
            product[..., start - wanted.start : stop - wanted.start, :] += multiply(
                factor.conj() if m < 0 else factor,
                two_sided[..., start - m + cut : stop - m + cut, :],
            )
    return product


def norms(series: Array) -> Array:
    """The 2-norm over components and stored harmonics, at each k-point."""
    parts = np.ascontiguousarray(series).view(float).reshape(-1, 2 * series.shape[-1])
    squares = np.einsum("ij,ij->j", parts, parts)
    return np.sqrt(squares[::2] + squares[1::2])


def padded(array: Array, harmonics: int, axis: int = -2) -> Array:
    """The array with zeros for the harmonics it lacks."""
    if array.shape[axis] >= harmonics:
        return array
    widths = [(0, 0)] * array.ndim
    widths[axis] = (0, harmonics - array.shape[axis])
    return np.pad(array, widths)
