"""Changes of basis ρ ↔ Q†ρQ, for a block-diagonal Q in slabs, in the precision that Q has.

They work on the real X where they can. In units of D³, one takes 4 operations if Q is real, 12 if
only X is, and 16 otherwise. All are collective.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..linalg import slabs
from ..parallel import Array
from .layout import Layout


def in_precision(array: Array, like: Any) -> Array:
    """As real or complex as it is, contiguous, and with the digits of the type `like`."""
    real = np.finfo(like).dtype
    return np.ascontiguousarray(array, np.result_type(real, 1j) if np.iscomplexobj(array) else real)


def _as_reals(slab: Array) -> Array:
    """The real and imaginary parts of each column side by side."""
    return np.ascontiguousarray(slab).view(slab.real.dtype)


def _is_real(basis: list[Array]) -> bool:
    return all(np.isrealobj(slab) for slab in basis)


def into_basis(layout: Layout, basis: list[Array], x: Array) -> list[Array]:
    """The complex slabs of Q†ρQ."""
    comm, bounds, real = layout.comm, layout.bounds, np.isrealobj(x)
    if not real and _is_real(basis):
        parts = (into_basis(layout, basis, part) for part in (x.real, x.imag))
        return [first + 1j * second for first, second in zip(*parts)]
    x, turned = in_precision(x, basis[0].dtype), []
    for number, (a, b) in enumerate(layout.blocks):
        if real:
            half = slabs.times(comm, layout.slab(x, number), bounds[b], _as_reals(basis[b]))
            half = half.view(basis[b].dtype)
        else:
            half = slabs.times(comm, layout.operator_slab(x, number), bounds[b], basis[b])
        turned.append(slabs.adjoint_times(comm, basis[a], bounds[a], half))
        del half
    if not real:
        return turned
    # With M = Q†XQ, the two halves of ρ = ((1 + i) X + (1 − i) Xᵀ) / 2 give M and M†.
    blocks = [(0.5 + 0.5j) * slab for slab in turned]
    for number, slab in enumerate(blocks):
        slab += (0.5 - 0.5j) * layout.mirrored(turned.__getitem__, number).conj()
    return blocks


def out_of_basis(layout: Layout, basis: list[Array], blocks: list[Array], hermitian: bool) -> Array:
    """The vector of QρQ†, from the slabs of ρ. It is real if ρ is `hermitian`. Empties `blocks`."""
    comm, bounds, real_basis = layout.comm, layout.bounds, _is_real(basis)
    for number, (a, b) in enumerate(layout.blocks):
        slab, right = blocks[number], basis[b]
        if hermitian:  # X is the real part of (1 − i) ρ
            slab = slab.real + slab.imag if real_basis else (1 - 1j) * slab
        blocks[number] = slab = slabs.times(comm, basis[a], bounds[a], slab)
        if hermitian and not real_basis:
            slab, right = _as_reals(slab), _as_reals(right.astype(slab.dtype, copy=False))
        blocks[number] = slabs.times_adjoint(comm, slab, right, bounds[b])
    x = layout.vector(blocks.__getitem__) if hermitian else layout.from_operator(blocks)
    blocks.clear()
    return x
