"""The dominant invariant subspace of a real operator, by SLEPc's Krylov-Schur method."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import ConvergenceError
from ..parallel import Array, Comm, random_vector, total
from .petsc import Objects, RealMap, SLEPc, set_from_options
from .subspace import orthonormal

Watch = Callable[[Array, Array], None]  # sees the basis found so far, and a vector to restart from


class Arnoldi:
    """`tol` bounds the residuals: as it is if `absolute`, else relative to each eigenvalue."""

    def __init__(
        self,
        comm: Comm,
        size: int,
        operator: RealMap,
        tol: float,
        absolute: bool,
        spare: int,
        budget: int,
        watch: Watch | None = None,
        cheaper: Callable[[float], RealMap] | None = None,
    ) -> None:
        """`spare` is the number of basis vectors beyond twice those wanted. `cheaper` gives the
        operator with a larger error, which is enough to see that no eigenvalue was missed."""
        self._comm, self._size, self._operator = comm, size, operator
        self._tol, self._absolute, self._spare = tol, absolute, spare
        self._budget, self._watch, self._cheaper = budget, watch, cheaper
        self._runs = 0
        self.basis = np.zeros((0, size))
        self.moduli = np.zeros(0)  # of the eigenvalues of `basis`, falling

    def resume(self, basis: Array) -> None:
        images = np.empty_like(basis)
        for vector, image in zip(basis, images):
            self._operator(vector, image)
        self._add(basis, np.linalg.eigvals(total(self._comm, basis @ images.T)))

    def extend(self, count: int, start: Array | None = None) -> None:
        """Find `count` eigenvalues in all, each as often as it occurs."""
        if len(self.basis) < count:
            self._add(*self._run(count - len(self.basis), self._tol, start))
        # One Krylov space holds one copy of each eigenvalue: look again beside those found.
        ties = 0
        while ties < 2 and len(self.basis) < total(self._comm, self._size):
            least = self.moduli[min(count, len(self.moduli)) - 1]
            rough = max(
                self._tol, 1e-3 * (least * min(0.3, abs(1 - least)) if self._absolute else 1)
            )
            basis, values = self._run(1, rough, None, self._cheaper and self._cheaper(rough / 10))
            margin = 3 * rough * (1 if self._absolute else least)
            if np.abs(values).max() < least - margin:
                return
            basis, values = self._run(1, self._tol, basis.sum(axis=0))
            self._add(basis, values)
            ties = ties + 1 if np.abs(values).max() <= least * (1 + 30 * self._tol) else 0

    def find(self, count: int, start: Array) -> None:
        """Find `count` more eigenvalues, with no look for further copies."""
        self._add(*self._run(count, self._tol, start))

    def _add(self, basis: Array, values: Array) -> None:
        self.basis = np.concatenate([self.basis, basis])
        moduli = np.sort(np.abs(values))[::-1]
        # A complex PETSc may return one of a conjugate pair, whose real span holds both.
        moduli = np.concatenate([moduli, np.full(max(0, len(basis) - len(moduli)), moduli[-1])])
        self.moduli = np.sort(np.concatenate([self.moduli, moduli]))[::-1]

    def _deflated(self, x: Array) -> Array:
        return x - total(self._comm, self.basis @ x) @ self.basis if len(self.basis) else x

    def _run(
        self, count: int, tol: float, start: Array | None, operator: RealMap | None = None
    ) -> tuple[Array, Array]:
        self._runs += 1
        if start is None:
            start = random_vector(self._comm, self._size, seed=10 + self._runs + len(self.basis))
        restart = start = self._deflated(start)

        def apply(x: Array, y: Array) -> None:
            self._budget -= 1
            if self._budget < 0:
                raise ConvergenceError("Arnoldi's method did not separate the slowest modes")
            if self._watch is not None:
                self._watch(self.basis, restart)
            (operator or self._operator)(self._deflated(x), y)
            y[:] = self._deflated(y)

        with Objects(self._comm, self._size) as objects:
            eps = objects.own(SLEPc.EPS().create(self._comm))
            matrix = objects.shell(apply)
            eps.setOperators(matrix)
            eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
            eps.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
            eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
            eps.setDimensions(count, min(2 * count + self._spare, objects.sizes[1]))
            eps.setTolerances(tol, 10**6)
            eps.setConvergenceTest(SLEPc.EPS.Conv.ABS if self._absolute else SLEPc.EPS.Conv.REL)
            eps.setInitialSpace([objects.vector(start)])
            set_from_options(eps, {})
            work = objects.vector(np.zeros(self._size))

            def stopping(solver: Any, iterations: int, _: int, converged: int, wanted: int) -> int:
                nonlocal restart
                if iterations > 1:  # the leading columns are the Schur vectors of the last restart
                    basis = solver.getBV()
                    restart = sum((_column(basis, j, work) for j in range(wanted)), 0 * restart)
                    basis.destroy()
                if objects.failure is not None:
                    return SLEPc.EPS.ConvergedReason.CONVERGED_USER
                return SLEPc.EPS.ConvergedReason.CONVERGED_TOL if converged >= wanted else 0

            eps.setStoppingTest(stopping)
            eps.solve()
            objects.reraise()
            if eps.getConverged() < count:
                raise ConvergenceError("Arnoldi's method broke down")
            values = np.array([eps.getEigenvalue(i) for i in range(eps.getConverged())])
            vectors = np.array([objects.own(v).array_r.copy() for v in eps.getInvariantSubspace()])
        return orthonormal(self._comm, vectors, self.basis, least=max(1e-4, 30 * tol)), values


def _column(basis: Any, j: int, work: Any) -> Array:
    basis.copyVec(j, work)
    return work.array_r.real.copy()
