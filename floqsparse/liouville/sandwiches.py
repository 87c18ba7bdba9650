"""Lindbladian terms as real sandwiches A X Bᵀ of X = Re ρ + Im ρ."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..model.generator import Csr
from ..model.terms import with_values
from ..parallel import Array


class Sandwich(NamedTuple):
    """X ↦ left · X · rightᵀ, or the transpose of that."""

    left: Csr
    right: Csr
    transposed: bool


def _real_part(matrix: Csr, values: Array) -> Csr | None:
    return with_values(matrix, values.copy()) if values.any() else None


def sandwiches(pairs: Iterable[tuple[Csr, Csr]]) -> list[Sandwich]:
    """The real form of ρ ↦ Σ AρB†, for a sum that keeps ρ Hermitian.

    (1 − i)ρ = X − iXᵀ, and the new X is the real part of A(X − iXᵀ)B†.
    """
    found = []
    for a, b in pairs:
        a_real, a_imaginary = _real_part(a, a.data.real), _real_part(a, a.data.imag)
        b_real, b_imaginary = a_real, a_imaginary
        if b is not a:
            b_real, b_imaginary = _real_part(b, b.data.real), _real_part(b, b.data.imag)
        found += [
            Sandwich(a_real, b_real, False),
            Sandwich(a_imaginary, b_imaginary, False),
            Sandwich(b_real, a_imaginary, True),
            Sandwich(_real_part(b, -b.data.imag), a_real, True),
        ]
    return [s for s in found if s.left is not None and s.right is not None]


def spans(starts: Array, counts: Array) -> tuple[Array, Array]:
    """All of range(starts[i], starts[i] + counts[i]) in a row, with the i that each came from."""
    origin = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(origin)) - (np.cumsum(counts) - counts - starts)[origin], origin


def stacked(matrices: Sequence[Csr]) -> tuple[Array, ...]:
    """The matrix, row, column and value of every entry."""
    none = np.zeros(0, np.int64)
    rows = [np.repeat(np.arange(m.shape[0]), np.diff(m.indptr)) for m in matrices]
    return (
        np.repeat(np.arange(len(matrices)), np.array([m.nnz for m in matrices], int)),
        np.concatenate([none, *rows]),
        np.concatenate([none, *(m.indices for m in matrices)]),
        np.concatenate([np.zeros(0), *(m.data for m in matrices)]),
    )
