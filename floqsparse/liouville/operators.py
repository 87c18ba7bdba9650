"""Weighted sums of D × D operators in the C kernel's form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._kernel import WIDTH
from ..model.generator import Csr
from ..parallel import Array
from .sandwiches import stacked

_COUPLING = np.dtype([("offset", np.int64), ("value", float)])
NO_COUPLINGS = (None, None, None, None)
NO_DIAGONAL = (None, None)


class OperatorTable:
    """`places` numbers the columns as the kernel's panels do. Without it, the diagonal stays in."""

    def __init__(self, operators: Sequence[Csr], places: Array | None = None) -> None:
        self._size = size = operators[0].shape[0]
        self._part, row, column, self._values = stacked(operators)
        keys, self._entry = np.unique(row * size + column, return_inverse=True)
        self._rows, columns = np.divmod(keys, size)
        self._on_diagonal = (self._rows == columns) & (places is not None)
        self._offsets = WIDTH * (columns if places is None else places[columns])

    def at(self, weights: Array) -> tuple[Any, Any]:
        """The couplings and the diagonals of Σ weights[m] · operators[m]; None for what is zero."""
        weighted = self._values * weights[self._part]
        couplings: list[Array | None] = []
        diagonals = np.zeros((2, self._size + WIDTH))
        for diagonal, part in zip(diagonals, (weighted.real, weighted.imag)):
            values = np.bincount(self._entry, part, len(self._rows))
            diagonal[self._rows[self._on_diagonal]] = values[self._on_diagonal]
            kept = np.flatnonzero((values != 0) & ~self._on_diagonal)
            table = np.empty(len(kept), _COUPLING)
            table["offset"], table["value"] = self._offsets[kept], values[kept]
            starts = np.searchsorted(self._rows[kept], np.arange(self._size + 1))
            couplings += [starts, table.view(np.uint8) if len(kept) else None]
        coupled = couplings[1] is not None or couplings[3] is not None
        return tuple(couplings) if coupled else None, tuple(diagonals) if diagonals.any() else None
