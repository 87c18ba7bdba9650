"""Linear readings of a distributed ρ, as sparse matrices on each rank's part of X."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from ..model.algebra import Space
from ..model.terms import Matrix
from ..parallel import Array
from .layout import Layout
from .sandwiches import spans

Reader = Callable[[Array], Array]  # its sum over the ranks gives the readings


def _reader(
    layout: Layout, count: int, reading: Array, i: Array, j: Array, weight: Array
) -> Reader:
    """Each reading sums weight · ρ[i, j], where ρ = ((1 + i) X + (1 − i) Xᵀ) / 2."""
    stored, owner, offset = layout.find(np.concatenate([i, j]), np.concatenate([j, i]))
    own = owner == layout.comm.rank
    weights = np.concatenate([(0.5 + 0.5j) * weight, (0.5 - 0.5j) * weight])[stored[own]]
    # Or SciPy would make a complex copy of all of x for each reading.
    used, columns = np.unique(offset[own], return_inverse=True)
    matrix = sp.csr_matrix(
        (weights, (np.tile(reading, 2)[stored[own]], columns)), (count, len(used))
    )
    return lambda x: matrix @ x[used]


def expectations(layout: Layout, operators: Sequence[Matrix]) -> Reader:
    """tr(Oρ) for each operator."""
    if not operators:
        return lambda x: np.zeros(0, complex)
    coo = [sp.coo_matrix(operator) for operator in operators]
    reading = np.repeat(np.arange(len(coo)), [c.nnz for c in coo])
    row, column, value = (np.concatenate(x) for x in zip(*((c.row, c.col, c.data) for c in coo)))
    return _reader(layout, len(operators), reading, column, row, value)


def partial_trace(layout: Layout, space: Space, keep: Sequence[int]) -> tuple[Reader, int]:
    """The entries of the reduced density matrix of the sites `keep`, and its dimension."""
    kept, rest, sign = space.split(keep)
    size = int(np.prod([space.dims[site] for site in keep]))
    order = np.argsort(rest, kind="stable")
    first, last = (np.searchsorted(rest[order], rest, side) for side in ("left", "right"))
    partner, i = spans(first, last - first)
    j = order[partner]
    return _reader(layout, size**2, kept[i] * size + kept[j], i, j, sign[i] * sign[j]), size
