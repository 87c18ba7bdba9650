"""The secular picture of a static model in the eigenvectors of K = −iH − ½ Σ L†L.

Where some decay outruns the couplings, as in a lossy cavity that cools a good oscillator, the
eigenstates of H mix what the decay keeps apart. Those of K do not.
"""

from __future__ import annotations

import functools

import numpy as np
import scipy.sparse as sp

from ..model.generator import Csr
from ..parallel import Array, decided_once
from .secular import Secular

LARGEST_SECTOR = 1024  # one rank diagonalises each
_WORST_CONDITION = 1e5  # near an exceptional point the eigenvectors are no basis


class NoJumpSecular(Secular):
    def _choose_basis(self) -> None:
        super()._choose_basis()
        self._centred = super()._jumps(0.0)
        effective, jumps = self.generator.parts[0].effective, self._centred
        if self.sectors.count == 1 and not self.generator.backward:
            effective, jumps = decided_once(self.comm, lambda: _centre(effective, self._centred))
        states, duals, exponents = [], [], []
        for sector, bounds in enumerate(self.bounds):
            block = self.closed.block(effective, sector, sector)
            found = decided_once(self.comm, functools.partial(_eigenbasis, block))
            if found is None:
                return
            own = slice(*bounds[self.comm.rank : self.comm.rank + 2])
            exponents.append(found[0])
            states.append(np.ascontiguousarray(found[1][:, own]))
            duals.append(np.ascontiguousarray(found[2][:, own]))
        self.states, self.duals, self._no_jump = states, duals, np.concatenate(exponents)
        self._centred = jumps

    def _jumps(self, offset: float) -> list[Csr]:
        return self._centred


def _centre(effective: Csr, jumps: list[Csr]) -> tuple[Csr, list[Csr]]:
    """The same 𝓛 with L − α for each L that the least damped state nearly has as the value α.

    The coherent state of a driven cavity is then dark, and its neighbours orthogonal to it.
    """
    values, vectors = np.linalg.eig(effective.toarray())
    state, one = vectors[:, values.real.argmax()], sp.identity(len(values), format="csr")
    centred = []
    for jump in jumps:
        mean = np.vdot(state, jump @ state)
        mean *= abs(mean) > 0.9 * np.linalg.norm(jump @ state)
        effective = effective + mean.conjugate() * jump - abs(mean) ** 2 / 2 * one
        centred.append(jump - mean * one)
    return effective, centred


def _eigenbasis(matrix: Csr) -> tuple[Array, Array, Array] | None:
    values, vectors = np.linalg.eig(matrix.toarray())
    try:
        duals = np.linalg.inv(vectors).conj().T
    except np.linalg.LinAlgError:
        return None
    sound = np.linalg.norm(duals, axis=0).max() <= _WORST_CONDITION
    return (values, vectors, duals) if sound else None
