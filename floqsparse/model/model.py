"""The model that users build: a checked, immutable Floquet-Lindblad equation."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from ..errors import InputError
from ..parallel import agreed_errors, private_comm, user_comm
from .algebra import Space
from .coefficients import ONE
from .drive import SAME_PHASE, Drive
from .signatures import same_on_all_ranks, signature
from .terms import (
    Matrix,
    Term,
    TermReader,
    finite_number,
    is_operator,
    is_pair,
    largest,
    row_norm,
    scaled,
)

_HERMITIAN_TO = 1e-11


class Model:
    """dρ/dt = −i[H(t), ρ] + Σ (LρL† − ½{L†L, ρ}), with ħ = 1. Collective over `comm`.

    H: an operator, or a list of operators and (operator, coefficient) pairs. None is H = 0.
    jumps: a list. Each jump is an operator with √rate inside, a pair, or a list that is summed.
    period: T, or None for a static equation.
    kicks: (time, G) pairs; each applies exp(−iG) once in every period.
    """

    def __init__(
        self,
        H: Any = None,
        jumps: Any = (),
        period: float | None = None,
        *,
        kicks: Any = (),
        comm: Any = None,
    ) -> None:
        self.comm = user_comm(comm)
        self._comm = private_comm(self.comm)
        with agreed_errors(self._comm):
            self._period = _checked_period(period)
            reader = TermReader(self._period)
            self._hamiltonian = [] if H is None else reader.terms(H, "H")
            self._jumps = _read_jumps(jumps, reader)
            self._kicks = _read_kicks(kicks, reader)
            if reader.size is None:
                raise InputError("the model has no operator: give H, jumps or kicks")
            self._dimension: int = reader.size
            self._space: Space | None = reader.space
        if self._comm.size > 1:
            same_on_all_ranks(self._comm, self._signatures)
            # The copies may still differ in rounding, and so in what is exactly zero.
            self._period, self._hamiltonian, self._jumps, self._kicks = self._comm.bcast(
                (self._period, self._hamiltonian, self._jumps, self._kicks)
            )
        with agreed_errors(self._comm):
            self._drive = Drive(
                [(term.coefficient, ONE) for term in self._hamiltonian]
                + [
                    (a.coefficient, b.coefficient)
                    for jump in self._jumps
                    for a in jump
                    for b in jump
                ]
            )
            self._hermitian_parts = self._split_hamiltonian()

    @property
    def period(self) -> float | None:
        """T, or None for a static model."""
        return self._period

    @property
    def dimension(self) -> int:
        """D, the size of the Hilbert space."""
        return self._dimension

    def __repr__(self) -> str:
        return (
            f"Model(dimension={self.dimension}, period={self.period}, "
            f"{len(self._hamiltonian)} terms, {len(self._jumps)} jumps, {len(self._kicks)} kicks)"
        )

    def _zero(self) -> Matrix:
        return 0 * self._named_terms()[0].matrix

    def _named_terms(self) -> list[Term]:
        jumps = [term for jump in self._jumps for term in jump]
        return self._hamiltonian + jumps + [kick for _, kick in self._kicks]

    @functools.cached_property
    def _time_unit(self) -> float:
        """Solvers count time in this unit: the period, or a static model's fastest time."""
        if self._period is not None:
            return self._period
        speed = row_norm(self._hermitian_parts[0])
        for jump in self._jumps:
            operator: Matrix = sum(t.coefficient.at(np.zeros(1))[0] * t.matrix for t in jump)
            speed += row_norm(operator) * row_norm(operator.T)
        return 1 / speed if speed else 1.0

    def _split_hamiltonian(self) -> list[Matrix]:
        """H(t) = Σ g_m(t) H_m. The g_m are real and independent, so each H_m must be Hermitian."""
        drive, terms = self._drive, self._hamiltonian
        sizes = np.array([largest(term.matrix) for term in terms]) * drive.sizes[: len(terms)]
        parts = []
        for m in range(drive.count):
            used = np.flatnonzero(drive.expansion[: len(terms), m])
            weighted = [scaled(terms[p].matrix, drive.expansion[p, m]) for p in used]
            part = sum(weighted[1:], weighted[0]) if weighted else self._zero()
            adjoint = part.conj().T
            if (asymmetry := largest(part - adjoint)) > _HERMITIAN_TO * sizes[used].max(initial=0):
                raise InputError(self._not_hermitian([terms[p] for p in used]))
            parts.append((part + adjoint) / 2 if asymmetry else part)
        return parts

    def _not_hermitian(self, suspects: list[Term]) -> str:
        phases = self._drive.phases[:: 1 + len(self._drive.phases) // 64]

        def defect(terms: list[Term], phase: float) -> float:
            value: Matrix = sum(t.coefficient.at(np.array([phase]))[0] * t.matrix for t in terms)
            return largest(value - value.conj().T)

        worst = max(phases, key=lambda phase: defect(suspects, phase))
        blamed = [t for t in suspects if defect([t], worst) > 0] or suspects
        when = "" if self._drive.count == 1 else f" at t = {worst * (self._period or 0):g}"
        return (
            f"H is not Hermitian{when}: see {', '.join(term.name for term in blamed)}. "
            "A term that is not Hermitian needs its adjoint, with the conjugate coefficient"
        )

    @functools.cached_property
    def _signatures(self) -> dict[str, Any]:
        return {
            "the dimension": self._dimension,
            "the period": [math.log(self._period)] if self._period else None,
            "the time of a kick": [phase for phase, _ in self._kicks],
            "the number of terms in a jump": [len(jump) for jump in self._jumps],
            **{term.name: signature(term) for term in self._named_terms()},
        }


def _checked_period(period: Any) -> float | None:
    if period is None:
        return None
    if finite_number(period, "period") <= 0:
        raise InputError(f"period must be positive, or None for a static model, not {period!r}")
    return float(period)


def _read_jumps(jumps: Any, reader: TermReader) -> list[list[Term]]:
    if jumps is None:
        return []
    if is_operator(jumps) or is_pair(jumps) or hasattr(jumps, "to_list"):
        jumps = [jumps]
    if not hasattr(jumps, "__iter__"):
        raise InputError(f"jumps must be a list of operators, not {type(jumps).__name__}")
    read = []
    for i, jump in enumerate(jumps):
        if is_pair(jump) and isinstance(jump[1], int | float) and jump[1] < 0:
            raise InputError(
                f"jumps[{i}] has the factor {jump[1]:g}, which looks like a negative rate. "
                "A jump is √rate · L"
            )
        read.append(reader.terms(jump, f"jumps[{i}]"))
    return [jump for jump in read if jump]


def _read_kicks(kicks: Any, reader: TermReader) -> list[tuple[float, Term]]:
    """(phase, generator) in order of phase; kicks at one time keep the user's order."""
    read = []
    for i, kick in enumerate(() if kicks is None else kicks):
        name = f"kicks[{i}]"
        if not (isinstance(kick, list | tuple) and len(kick) == 2 and is_operator(kick[1])):
            raise InputError(f"{name} must be a pair (time, operator)")
        if reader.period is None:
            raise InputError(f"{name} needs a period: give period=")
        phase = finite_number(kick[0], f"the time of {name}") / reader.period % 1.0
        matrix = reader.matrix(kick[1], name)
        if largest(matrix - matrix.conj().T) > _HERMITIAN_TO * largest(matrix):
            raise InputError(
                f"{name} is not Hermitian. Give G of the kick exp(−iG), not the unitary"
            )
        read.append((phase if phase < 1 - SAME_PHASE else 0.0, Term(matrix, ONE, name)))
    return sorted(read, key=lambda kick: kick[0])
