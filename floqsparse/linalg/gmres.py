"""PETSc's GMRES, preconditioned from the left so that its residual measures the error."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import ConvergenceError
from ..parallel import Array, Comm, norm, total
from .petsc import Objects, PETSc, RealMap, set_from_options

VectorMap = Callable[[Array], Array]
_ORTHOGONALISER = "orthogonalization" if PETSc.Sys.getVersion() >= (3, 26) else "gmres"
_REFINEMENT = f"ksp_{_ORTHOGONALISER}_cgs_refinement_type"


def restart_length(unknowns: int) -> int:
    """As long a cycle as 2 GiB hold, within reason."""
    return int(np.clip(2**28 // unknowns, 30, 300))


class Cycle:
    """One cycle of GMRES in progress, as its stopping test sees it."""

    def __init__(self, ksp: Any, work: Any) -> None:
        self._ksp, self._work = ksp, work
        self.iterations = 0
        self.residual = 0.0  # of the preconditioned system

    def solution(self) -> Array:
        if self.iterations:
            self._ksp.buildSolution(self._work)
        return self._work.array_r.real.copy()

    def smallest_singular_value(self) -> float:
        """Of the preconditioned matrix on the space searched: error ≈ residual / this."""
        if self.iterations == 0 or "gmres" not in self._ksp.getType():
            return 1.0
        return min(1.0, self._ksp.computeExtremeSingularValues()[1])


def gmres_cycle(
    comm: Comm,
    matrix: RealMap,
    preconditioner: VectorMap,
    rhs: Array,
    done: Callable[[Cycle], bool],
) -> tuple[Array, float, float]:
    """Iterate from zero until `done`, or for one restart length.

    Returns the solution, its preconditioned residual and the smallest singular value.
    """
    with Objects(comm, len(rhs)) as objects:
        ksp = objects.own(PETSc.KSP().create(comm))
        ksp.setOperators(objects.shell(matrix))
        ksp.setType("gmres")
        length = min(restart_length(objects.sizes[1]), objects.sizes[1])
        ksp.setGMRESRestart(length + 1)
        ksp.setTolerances(max_it=length)
        ksp.setComputeSingularValues(True)
        ksp.setPCSide(PETSc.PC.Side.LEFT)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(objects.context(lambda x, y: np.copyto(y, preconditioner(x))))
        set_from_options(ksp, {_REFINEMENT: "refine_ifneeded"})
        solution = objects.vector(np.zeros(len(rhs)))
        cycle = Cycle(ksp, objects.vector(np.zeros(len(rhs))))
        exhausted = 0.0

        def test(_: Any, iterations: int, residual: float) -> int:
            nonlocal exhausted
            cycle.iterations, cycle.residual = iterations, residual
            # Past this a cycle would explore its own rounding errors; a restart sheds them.
            exhausted = exhausted or 2e-14 * residual
            stop = (
                residual <= exhausted or objects.guarded(done, cycle) or objects.failure is not None
            )
            return PETSc.KSP.ConvergedReason.CONVERGED_RTOL if stop else 0

        ksp.setConvergenceTest(test)
        ksp.solve(objects.vector(rhs), solution)
        objects.reraise()
        if not np.isfinite(cycle.residual):
            raise ConvergenceError("GMRES met NaN or infinity: the model's scales are too extreme")
        return solution.array_r.real.copy(), cycle.residual, cycle.smallest_singular_value()


def solve(
    comm: Comm, matrix: VectorMap, preconditioner: VectorMap, rhs: Array, tol: float
) -> Array:
    """A real or complex system to the relative error `tol`, or as near as rounding allows."""
    if np.iscomplexobj(rhs):
        # A real system of twice the size, which a real PETSc can solve.
        def doubled(function: VectorMap) -> VectorMap:
            return lambda x: np.asarray(function(x.view(complex)), complex).view(float)

        pair = np.ascontiguousarray(rhs).view(float)
        return solve(comm, doubled(matrix), doubled(preconditioner), pair, tol).view(complex)

    x, target, singular, last = np.zeros(len(rhs)), None, 1.0, np.inf

    def done(cycle: Cycle) -> bool:
        nonlocal target
        target = tol * cycle.residual if target is None else target
        return cycle.residual <= target and cycle.residual <= target * max(
            1e-3, min(singular, cycle.smallest_singular_value())
        )

    while True:
        remainder = rhs - matrix(x) if norm(comm, x) else rhs
        step, residual, seen = gmres_cycle(
            comm, lambda v, out: np.copyto(out, matrix(v)), preconditioner, remainder, done
        )
        x += step
        singular = min(singular, seen)
        if target is None or residual <= target:
            return x
        if residual > 0.3 * last:
            raise ConvergenceError(
                f"GMRES stalled at a relative residual of {tol * residual / target:.1e} on a "
                f"shifted system of {int(total(comm, len(rhs))):,} unknowns. Move the shift "
                "nearer to the slowest modes, or try another method"
            )
        last = residual
