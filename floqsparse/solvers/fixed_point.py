"""Find the steady state of an `Equation`, and find out whether it is the only one.

With A = fixed − B and the preconditioner P, a state whose defect is r is in error by about
|P r| / σ, where σ is the smallest singular value of P A that GMRES has met.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from ..checkpoint import Record
from ..errors import ConvergenceError
from ..linalg.gmres import Cycle, gmres_cycle
from ..linalg.petsc import RealMap
from ..parallel import Array, norm, random_vector
from ..propagation.propagator import TIGHTEST
from ..propagation.stepper import ROUNDING
from .equations import Equation

_MOST_CYCLES = 40
ROUGHNESS = 2e-4  # the error of the operator inside GMRES, as a share of the gap
_SHRUNK = 1e-3  # a probe that gets this far in one cycle starts another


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
        self._judge, self.singular = equation, 1.0
        self._to_trace_norm = math.sqrt(self._problem.model.dimension)
        self._conserving, self._typical_gain = conserving, -1.0
        self.first_guess: Array | None = None
        if conserving:
            self._shift = 0.3 * self._problem.rate
            self._inverse = equation.resolvent(equation.fixed + self._shift, 1e-13)
            return
        self._inverse = equation.rough_preconditioner(equation.fixed + equation.guard)
        if equation.layout.holds_trace:
            guess = self._inverse(equation.mixed_state())
            self.first_guess = guess / equation.trace(guess)
        if equation.accuracy:
            self.equation = equation.sharpened(2 * ROUGHNESS / self._largest_gain)

    def _amplified_noise(self) -> Array:
        x = self._precondition(self._traceless(random_vector(self._comm, self.equation.size, 3)))
        self._typical_gain = norm(self._comm, x)
        return x

    @functools.cached_property
    def _largest_gain(self) -> float:
        """|P|, about the inverse of the gap, by the power method."""
        if self._conserving:
            return 1 / self._shift
        x, gain = self._amplified_noise(), 1.0
        for _ in range(2):
            x = self._precondition(x / (norm(self._comm, x) or 1))
            gain = max(gain, norm(self._comm, x))
        return gain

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
            blur = self.equation.noise * self._largest_gain
            blurred = min(30 * blur, max(1e-3, 5 * blur * (self.equation.accuracy > TIGHTEST)))
            x, residual, seen = self._shrink(name, x, left, target, blurred)
            size = norm(self._comm, x)
            left *= size
            stalled = residual <= blurred * size and size > _SHRUNK and left > target
            if seen <= blurred or stalled:
                sharper = self.equation.sharpened(0)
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
            # What the operator's own errors have left is invisible to this cycle.
            floor = 0.5 * cycle.smallest_singular_value() if size <= _SHRUNK else 0
            return left * size <= target or cycle.residual <= max(blurred, floor) * size

        equation = self.equation
        step, residual, seen = gmres_cycle(
            self._comm, _negated_defect(equation), self._precondition, equation.defect(x), done
        )
        return x + step, residual, seen

    def error(self, x: Array, tol: float) -> tuple[Array, float]:
        """The defect of x and the error of x, by an operator exact enough to judge `tol`."""
        size = self._to_trace_norm * norm(self._comm, x) / self.singular
        if self._judge.accuracy:
            self._judge = self._judge.sharpened(0.05 * tol / (size * self._largest_gain))
        self.equation.release()
        defect = self._judge.defect(x)
        self._judge.release()
        seen = self._to_trace_norm * norm(self._comm, self._precondition(defect)) / self.singular
        truncation = self._judge.accuracy and self._judge.accuracy * self._largest_gain * size
        return defect, seen + truncation + self._rounding_error(x)

    def _rounding_error(self, x: Array) -> float:
        """How far the rounding of one application can move the fixed point."""
        size = self._to_trace_norm * norm(self._comm, x)
        if self._conserving:
            return size * self.equation.noise / (self._shift * self.singular)
        if self._typical_gain < 0:
            self._amplified_noise()
        return size * 2 * ROUNDING * self._typical_gain / self.singular

    def solve(self, name: str, x: Array, tol: float) -> Solution:
        """Refine x until its error is below `tol`.

        The corrections need only a rough, cheap operator; a finer one takes each defect.
        """
        x, numbers = self._resume(name) or (x, {"iterations": 0})
        before = self._problem.applications - int(numbers["iterations"])
        defect, best = self.error(x, tol)
        failures, converged = 0, True
        for _ in range(_MOST_CYCLES):
            floor, last = self._rounding_error(x), best
            aim = max(0.5 * tol, 0.1 * floor)
            if self._conserving:  # a very slow mode shows only in a defect near the rounding
                aim = float(np.clip(0.1 * tol, 3 * floor, 30 * floor))
            x, converged = self._improve(name, x, defect, aim, self._problem.applications - before)
            defect, error = self.error(x, tol)
            at_floor = converged and error < 30 * self._rounding_error(x)
            if error > tol and at_floor and not self._conserving:
                x, defect, error = self._polish(name, x, defect, error, tol)
            used, best = self._problem.applications - before, min(best, error)
            if error <= tol:
                self._problem.keep(name, self._record(x, iterations=used))
                return Solution(x, norm(self._comm, defect), error, used)
            if converged and error > 0.01 * last:
                self.equation = self.equation.sharpened(1e-3 * self.equation.accuracy)
            failures += error > 0.5 * last
            if failures > 2 or (at_floor and floor > tol):
                break
        raise ConvergenceError(self._failure(tol, best, converged))

    def _polish(
        self, name: str, x: Array, defect: Array, bound: float, tol: float
    ) -> tuple[Array, Array, float]:
        """Measure the error at the rounding floor, where the bound by 1 / σ can be far too high.

        Each defect there is fresh noise, and its correction is a sample of the error.
        """
        largest = 0.0
        for _ in range(2):
            aim = 0.01 * self.singular * (bound - self._rounding_error(x) + 1e-300)
            better, converged = self._improve(name, x, defect, aim, 0)
            largest = max(largest, norm(self._comm, better - x) if converged else np.inf)
            x = better
            defect, bound = self.error(x, tol)
        measured = 3 * self._to_trace_norm * largest + self.singular * bound + 0.1 * tol
        return x, defect, min(bound, measured)

    def _improve(
        self, name: str, x: Array, defect: Array, aim: float, used: int
    ) -> tuple[Array, bool]:
        target, first = aim / self._to_trace_norm, 0.0
        # The rough operator can shrink the error by this much, and then needs a new defect.
        limit = self.equation.accuracy and 0.1 * self.equation.accuracy * self._largest_gain
        limit = 0 if self._conserving else limit

        def done(cycle: Cycle) -> bool:
            nonlocal first
            first = first or cycle.residual
            estimate = self._to_trace_norm * cycle.residual / self.singular
            digits = math.log(max(estimate, 1e-300)) / math.log(aim)
            detail = f"iteration {used + cycle.iterations}, error {estimate:.1e}"
            self._problem.progress.update("steady state", digits, detail)
            self._problem.offer(
                name, lambda: self._record(x + cycle.solution(), iterations=used + cycle.iterations)
            )
            if cycle.residual <= limit * first:
                return True
            if self._conserving:
                return estimate <= aim
            return estimate <= aim and cycle.residual <= target * cycle.smallest_singular_value()

        step, residual, seen = gmres_cycle(
            self._comm, _negated_defect(self.equation), self._precondition, defect, done
        )
        reached = target * min(self.singular, 1 if self._conserving else seen)
        self.singular = min(self.singular, seen)
        return x + step, residual <= max(reached, max(limit, 1e-13) * first)

    def _failure(self, tol: float, best: float, converged: bool) -> str:
        if converged:
            return (
                f"rounding errors limit the steady state to about {best:.0e}, above tol={tol:g}: "
                "it relaxes too slowly, beside its fastest motion, for double precision. Pass "
                f"tol={min(0.5, 10 * best):.0e}, or remove the fastest terms by a rotating frame"
            )
        return (
            f"GMRES stalled with an error of about {best:.0e}, above tol={tol:g}. Try another "
            "method, or raise tol"
        )
