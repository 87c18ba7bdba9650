"""Find the steady state of an `Equation`, and find out whether it is the only one.

With A = fixed − B and the preconditioner P, a state whose defect is r is in error by about
|P r| / σ, where σ is the smallest singular value of P A that GMRES has met.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..checkpoint import Record
from ..errors import ConvergenceError
from ..linalg.gmres import Cycle, gmres_cycle
from ..linalg.petsc import RealMap
from ..parallel import Array, norm, random_vector
from ..propagation.stepper import ROUNDING
from .equations import Equation

_MOST_CYCLES = 40


@dataclass
class Solution:
    x: Array
    residual: float
    error: float  # in the trace norm
    iterations: int


def _negated_defect(equation: Equation) -> RealMap:
    def apply(x: Array, y: Array) -> None:
        equation.apply(x, y)
        y *= -1
        if equation.fixed:
            y += x

    return apply


class FixedPoint:
    """Solves in the traceless operators, where A is regular if the steady state is unique.

    With `conserving`, P is the exact (ε + A)⁻¹. It commutes with A, so every conserved quantity
    keeps its starting value, and the solve ends at the state that the start relaxes to.
    """

    def __init__(self, equation: Equation, conserving: bool = False) -> None:
        self.equation, self._comm, self._problem = equation, equation.comm, equation.problem
        self.singular = 1.0
        self._to_trace_norm = math.sqrt(self._problem.model.dimension)
        self._conserving = conserving
        self.first_guess: Array | None = None
        if conserving:
            self._shift = 0.3 * self._problem.rate
            self._inverse = equation.resolvent(equation.fixed + self._shift, 1e-13)
            return
        self._inverse = equation.preconditioner(equation.fixed + equation.guard)
        if equation.layout.holds_trace:
            guess = self._inverse(equation.mixed_state())
            self.first_guess = guess / equation.trace(guess)

    def _precondition(self, r: Array) -> Array:
        return self._traceless(self._inverse(r))

    def _traceless(self, x: Array) -> Array:
        if self.first_guess is not None:
            x -= self.equation.trace(x) * self.first_guess
        return x

    def _record(self, x: Array, **numbers: float) -> Record:
        layout = self.equation.layout
        copies = self.equation.unknowns // layout.unknowns
        numbers["singular"] = self.singular
        return Record(numbers, layout, x.reshape(copies, layout.size))

    def _resume(self, name: str) -> tuple[Array, dict[str, float]] | None:
        record = self._problem.recall(name, self.equation.layout)
        if record is None:
            return None
        self.singular = min(self.singular, record.numbers["singular"])
        return np.concatenate(record.vectors), record.numbers

    def is_regular(self, name: str) -> bool:
        """Whether no traceless operator is steady. It also finds σ, hidden slow modes included.

        GMRES is asked to turn a random vector into zero, which it cannot do to a steady part.
        """
        target = min(1e-6, 1e-3 / math.sqrt(self.equation.unknowns))
        if self.equation.unknowns == self.equation.layout.holds_trace:
            return True
        x, numbers = self._resume(name) or (
            self._traceless(random_vector(self._comm, self.equation.size, seed=1)),
            {"left": 1.0},
        )
        left, slow_cycles = numbers["left"], 0
        for _ in range(_MOST_CYCLES):
            x /= norm(self._comm, x)
            # Below this, errors of the operator itself could account for the singular value.
            blurred = min(1e-3, 30 * self.equation.noise / self.equation.guard)
            x, residual, seen = self._shrink(name, x, left, target, blurred)
            size = norm(self._comm, x)
            left *= size
            if seen <= blurred or (residual <= blurred * size and left > target):
                sharper = self.equation.tightened(0)
                if sharper is self.equation:
                    return False
                self.equation = sharper
                if left <= target:
                    x, left = self._traceless(random_vector(self._comm, len(x), seed=2)), 1.0
                continue
            self.singular = min(self.singular, seen)
            if left <= target:
                return True
            slow_cycles += size > 0.5
            if slow_cycles > 3:
                break
        raise ConvergenceError(
            "GMRES stalled while checking that the steady state is unique. Try another method, or "
            "pass check_unique=False if you know that it is"
        )

    def _shrink(
        self, name: str, x: Array, left: float, target: float, blurred: float
    ) -> tuple[Array, float, float]:
        def done(cycle: Cycle) -> bool:
            rest = x + cycle.solution()
            size = norm(self._comm, rest)
            self._problem.progress.update("uniqueness", math.log(left * size + 1e-300, target))
            self._problem.offer(name, lambda: self._record(rest, left=left * size))
            return left * size <= target or cycle.residual <= blurred * size

        equation = self.equation
        step, residual, seen = gmres_cycle(
            self._comm, _negated_defect(equation), self._precondition, equation.defect(x), done
        )
        return x + step, residual, seen

    def error(self, x: Array, equation: Equation) -> tuple[Array, float]:
        """The defect of x under `equation`, and the error that it stands for."""
        self.equation.release()
        defect = equation.defect(x)
        equation.release()
        size = norm(self._comm, self._precondition(defect))
        return defect, self._to_trace_norm * size / self.singular

    def rounding_error(self, x: Array) -> float:
        """How far the rounding of one application can move the fixed point."""
        if self._conserving:
            gain, rounding = 1 / self._shift, self.equation.noise
        else:
            noise = self._traceless(random_vector(self._comm, len(x), seed=3))
            gain, rounding = (
                norm(self._comm, self._precondition(noise)) / self.singular,
                2 * ROUNDING,
            )
        return self._to_trace_norm * rounding * gain * norm(self._comm, x)

    def solve(self, name: str, x: Array, tol: float, final: bool = True) -> Solution:
        """Refine x until its error is below `tol`. A `final` answer is judged by a finer operator."""
        x, numbers = self._resume(name) or (x, {"iterations": 0})
        iterations, before = int(numbers["iterations"]), self._problem.applications
        floor = self.rounding_error(x)
        defect, unseen, best, failures = self.equation.defect(x), 0.0, np.inf, 0
        for _ in range(_MOST_CYCLES):
            aim = max(0.5 * tol, 3 * floor if self._conserving else 0.1 * floor)
            used = iterations + self._problem.applications - before
            x, converged = self._improve(name, x, defect, aim, used)
            judge = self.equation.tightened(0.01) if converged and final else self.equation
            defect, error = self.error(x, judge)
            error += floor + unseen
            if error <= tol:
                used = iterations + self._problem.applications - before
                self._problem.keep(name, self._record(x, iterations=used))
                return Solution(x, norm(self._comm, defect), error, used)
            if judge is not self.equation and error > 10 * tol:
                self.equation, error = judge, np.inf
            elif judge is not self.equation:
                unseen = 0.01 * error
            failures += error > 0.5 * best and error < np.inf
            best = min(best, error)
            if failures > 2 or floor > tol:
                break
        raise ConvergenceError(self._failure(tol, best, converged))

    def _improve(
        self, name: str, x: Array, defect: Array, aim: float, used: int
    ) -> tuple[Array, bool]:
        target, first = aim / self._to_trace_norm, 0.0

        def done(cycle: Cycle) -> bool:
            nonlocal first
            first = first or cycle.residual
            estimate = self._to_trace_norm * cycle.residual / self.singular
            fraction = math.log(first / cycle.residual) / max(math.log(first / target), 1)
            detail = f"iteration {used + cycle.iterations}, error {estimate:.1e}"
            self._problem.progress.update("steady state", fraction, detail)
            self._problem.offer(
                name, lambda: self._record(x + cycle.solution(), iterations=used + cycle.iterations)
            )
            return estimate <= aim and cycle.residual <= target * cycle.smallest_singular_value()

        step, residual, seen = gmres_cycle(
            self._comm, _negated_defect(self.equation), self._precondition, defect, done
        )
        self.singular = min(self.singular, seen)
        return x + step, residual <= target * self.singular

    def _failure(self, tol: float, best: float, converged: bool) -> str:
        if converged:
            return (
                f"rounding errors limit the steady state to about {best:.0e}, above tol={tol:g}: "
                "its slowest relaxation is too slow beside its fastest motion for double precision. "
                f"Pass tol={min(0.5, 10 * best):.0e}, or remove the fastest terms by a rotating frame"
            )
        return (
            f"GMRES stalled with an error of about {best:.0e}, above tol={tol:g}. Try another "
            "method, or raise tol"
        )
