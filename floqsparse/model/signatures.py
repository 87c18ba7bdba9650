"""Tell whether two copies of an input are the same, as on two ranks or in a checkpoint.

Hashes will not do: two processors, or even two calls of NumPy, may round a product differently.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..errors import InputError
from ..parallel import Array, Comm, agreed_errors
from .coefficients import Coefficient, Harmonics
from .terms import Term, largest

_SLACK = 1e-12
_NODES = np.cos(np.pi * (np.arange(17) + 0.5) / 17)


def probes(size: int) -> tuple[Array, Array]:
    """Two fixed unit vectors with no pattern."""
    left, right = np.cos(np.outer([1.0, 1.7], np.arange(1, size + 1) ** 1.5) + 0.3)
    return left / np.linalg.norm(left), right / np.linalg.norm(right)


def signature(term: Term) -> list[float]:
    """A few numbers of order one that change with any entry of the matrix or of the coefficient."""
    size = largest(term.matrix) or 1.0
    left, right = probes(term.matrix.shape[0])
    value = complex(left @ (term.matrix @ right)) / size * math.sqrt(len(left))
    return [math.log(size), value.real, value.imag, *_moments(term.coefficient)]


def _moments(f: Coefficient) -> list[float]:
    if isinstance(f, Harmonics):
        values, weights = f.amplitudes, np.exp(np.sin(f.orders**2 + 0.4) + 1j * f.orders)
    else:
        phases = f.edges[:-1, None] + np.outer(np.diff(f.edges), (_NODES + 1) / 2)
        shares = np.outer(np.diff(f.edges), _quadrature_weights())
        values, weights = (
            (shares * f.at(phases.ravel()).reshape(shares.shape)).ravel(),
            np.exp((1 + 1j) * phases.ravel()),
        )
    moment = complex(values @ weights) or 1e-300
    # Sampling a function costs a few digits, so these count for less.
    return [
        1e-3 * math.log(abs(moment)),
        1e-3 * moment.real / abs(moment),
        1e-3 * moment.imag / abs(moment),
    ]


def _quadrature_weights() -> Array:
    """Fejér's rule on the nodes, for an interval of length one."""
    j = np.arange(1, 9)
    return (1 - 2 * np.cos(2 * np.outer(np.arccos(_NODES), j)) @ (1 / (4 * j**2 - 1))) / 17


def alike(first: Any, second: Any) -> bool:
    """Equality, but for rounding in the floats within lists."""
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(
            abs(a - b) <= _SLACK if isinstance(a, float) and isinstance(b, float) else alike(a, b)
            for a, b in zip(first, second)
        )
    return bool(first == second)


def first_difference(first: dict[str, Any], second: dict[str, Any]) -> str | None:
    return next(
        (key for key in {**first, **second} if not alike(first.get(key), second.get(key))), None
    )


def same_on_all_ranks(comm: Comm, named: dict[str, Any]) -> None:
    """Ranks that disagree on a collective call's input would hang, or mix their answers."""
    if comm.size > 1:
        name = first_difference(comm.bcast(named), named)
        with agreed_errors(comm):
            if name is not None:
                raise InputError(
                    f"{name} differs between ranks 0 and {comm.rank}. Seed random numbers alike on "
                    "every rank, or give each rank its own model with comm=MPI.COMM_SELF"
                )
