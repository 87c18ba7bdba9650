"""Weighted sums of D × D operators in the C kernel's form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._kernel import GROUP, WIDTH
from ..model.generator import Csr
from ..parallel import Array
from .interface import Real
from .layout import Layout
from .sandwiches import stacked

NO_COUPLINGS = (None, None, None, None)
NO_DIAGONAL = (None, None)


class OperatorTable:
    """For the panels of a layout. With none it is for whole kets, and the diagonal stays in."""

    def __init__(self, operators: Sequence[Csr], layout: Layout | None = None) -> None:
        self._size = size = operators[0].shape[0]
        self._part, row, column, self._values = stacked(operators)
        keys, self._entry = np.unique(row * size + column, return_inverse=True)
        self._rows, columns = np.divmod(keys, size)
        self._on_diagonal = (self._rows == columns) & (layout is not None)
        places = padded = np.arange(size)
        if layout is not None:
            sectors = layout.sectors
            places = sectors.position[sectors.order]
            padded = WIDTH * layout.first_bands[sectors.labels[sectors.order]] + places
        self._padded_rows, self._groups = padded[self._rows], int(padded[-1]) // GROUP + 1
        self._offsets = WIDTH * places[columns]

    def at(self, weights: Array, real: Real) -> tuple[Any, Any]:
        """The couplings and the diagonals of Σ weights[m] · operators[m]; None for what is zero."""
        weighted = self._values * weights[self._part]
        couplings: list[Array | None] = []
        diagonals = np.zeros((2, self._size + WIDTH))
        for diagonal, part in zip(diagonals, (weighted.real, weighted.imag)):
            values = np.bincount(self._entry, part, len(self._rows))
            diagonal[self._rows[self._on_diagonal]] = values[self._on_diagonal]
            kept = np.flatnonzero((values != 0) & ~self._on_diagonal)
            couplings += self._interleaved(kept, values[kept], real) if len(kept) else [None, None]
        # A constant in H cancels, but would take the digits of the rest in single precision.
        energies = diagonals[1, : self._size]
        energies -= (energies.max() + energies.min()) / 2
        diagonals = diagonals.astype(real, copy=False)
        coupled = couplings[1] is not None or couplings[3] is not None
        return tuple(couplings) if coupled else None, tuple(diagonals) if diagonals.any() else None

    def _interleaved(self, kept: Array, values: Array, real: Real) -> list[Array]:
        """Rows of one length run side by side, with no branch for the end of each."""
        rows = self._padded_rows[kept]
        lengths = np.bincount(rows, minlength=GROUP * self._groups)
        starts = np.zeros(self._groups + 1, np.int64)
        starts[1:] = GROUP * lengths.reshape(-1, GROUP).max(axis=1).cumsum()
        place_in_row = np.arange(len(rows)) - (lengths.cumsum() - lengths)[rows]
        slots = starts[rows // GROUP] + GROUP * place_in_row + rows % GROUP
        table = np.zeros(starts[-1], [("offset", f"i{real.itemsize}"), ("value", real)])
        table["offset"][slots], table["value"][slots] = self._offsets[kept], values
        return [starts, table.view(np.uint8)]
