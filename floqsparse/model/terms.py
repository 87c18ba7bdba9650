"""Read operators, (operator, coefficient) pairs and their sums, in every spelling we accept."""

from __future__ import annotations

import copy
import numbers
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..parallel import Array
from .algebra import Space
from .coefficients import ONE, Coefficient, Harmonics, Pieces, Steps, fourier
from .sampling import resolve

Matrix = Any  # a complex NumPy array up to DENSE_UP_TO rows, a SciPy CSR matrix beyond
DENSE_UP_TO = 32  # below this SciPy's sparse bookkeeping costs more than the arithmetic


class Term(NamedTuple):
    """coefficient(t) · matrix, with its place in the user's input for messages."""

    matrix: Matrix
    coefficient: Coefficient
    name: str


def is_qobj(thing: Any) -> bool:
    return hasattr(thing, "dims") and hasattr(thing, "full")


def is_operator(thing: Any) -> bool:
    if isinstance(thing, list | tuple):
        return bool(thing) and all(_is_row(row) for row in thing)
    if isinstance(thing, np.ndarray):
        return thing.ndim == 2
    return sp.issparse(thing) or is_qobj(thing) or hasattr(thing, "to_sparse")


def is_pair(thing: Any) -> bool:
    if not (isinstance(thing, list | tuple) and len(thing) == 2 and is_operator(thing[0])):
        return False
    second = thing[1]
    return not (is_operator(second) or isinstance(second, list | tuple) or _is_qobjevo(second))


def _is_row(row: Any) -> bool:
    return isinstance(row, list | tuple) and all(isinstance(x, numbers.Number) for x in row)


def _is_qobjevo(thing: Any) -> bool:
    return hasattr(thing, "to_list") and hasattr(thing, "dims")


def largest(matrix: Matrix) -> float:
    """The largest modulus of an entry."""
    return float(np.abs(matrix.data if sp.issparse(matrix) else matrix).max(initial=0))


def row_norm(matrix: Matrix) -> float:
    """The largest absolute row sum, which bounds the spectral radius."""
    return float(abs(matrix).sum(axis=1).max())


def with_values(matrix: Matrix, values: Array) -> Matrix:
    """A CSR matrix like this that owns these values, less zeros. SciPy's checks take far longer."""
    other = copy.copy(matrix)
    other.data, other.indices, other.indptr = values, matrix.indices.copy(), matrix.indptr.copy()
    if not values.all():
        other.eliminate_zeros()
    return other


def scaled(matrix: Matrix, factor: complex) -> Matrix:
    return with_values(matrix, factor * matrix.data) if sp.issparse(matrix) else factor * matrix


def entries(matrix: Matrix) -> tuple[Array, Array, Array]:
    """The rows, columns and values of the entries that are not zero."""
    if not sp.issparse(matrix):
        return *matrix.nonzero(), matrix[matrix.nonzero()]
    kept = np.flatnonzero(matrix.data)
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return rows[kept], matrix.indices[kept], matrix.data[kept]


def raw_array(thing: Any) -> Any:
    """The NumPy or SciPy object behind one of our operators or a Qobj."""
    if hasattr(thing, "to_sparse"):
        return thing.to_sparse()
    if is_qobj(thing):
        small = thing.shape[0] <= DENSE_UP_TO or 1 in thing.shape
        return thing.full() if small else thing.to("csr").data.as_scipy()
    return thing


class TermReader:
    """Reads terms that must all act on one space and share one period."""

    def __init__(self, period: float | None, size: int | None = None, space: Space | None = None):
        self.period, self.size, self.space = period, size, space
        self._first = "the model"
        self._resolved: dict[int, tuple[Any, Coefficient]] = {}

    def terms(self, thing: Any, name: str) -> list[Term]:
        """An operator, a pair, or a list of both, as a flat list."""
        if _is_qobjevo(thing):
            thing = thing.to_list()
        if is_operator(thing):
            return [Term(self.matrix(thing, name), ONE, name)]
        if is_pair(thing):
            return [Term(self.matrix(thing[0], name), self.coefficient(thing[1], name), name)]
        if isinstance(thing, list | tuple):
            return [t for i, item in enumerate(thing) for t in self.terms(item, f"{name}[{i}]")]
        if callable(thing):
            raise InputError(f"{name} is a function: split it into (operator, coefficient) pairs")
        shape = f" of shape {thing.shape}" if hasattr(thing, "shape") else ""
        raise InputError(
            f"{name} must be a square matrix, an (operator, coefficient) pair or a list of "
            f"these, not {type(thing).__name__}{shape}"
        )

    def matrix(self, operator: Any, name: str) -> Matrix:
        """A checked copy of one operator."""
        if not is_operator(operator):
            raise InputError(f"{name} must be a square matrix, not {type(operator).__name__}")
        if getattr(operator, "issuper", False):
            raise InputError(f"{name} is a superoperator; give the Hamiltonian and the jumps")
        raw = raw_array(operator)
        try:
            convert: Any = sp.csr_matrix if sp.issparse(raw) else np.array
            matrix = convert(raw, dtype=complex, copy=True)
        except (TypeError, ValueError):
            raise InputError(f"{name} is not a matrix of numbers") from None
        self._check_shape(matrix.shape, name)
        self._check_space(operator, name)
        if not np.isfinite(largest(matrix)):
            raise InputError(
                f"{name} holds NaN or infinity"
                + (". Is it the square root of a negative rate?" if "jumps" in name else "")
            )
        if matrix.shape[0] <= DENSE_UP_TO:
            return matrix.toarray() if sp.issparse(matrix) else matrix
        matrix = matrix if sp.issparse(matrix) else sp.csr_matrix(matrix)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def _check_shape(self, shape: tuple[int, ...], name: str) -> None:
        if shape[0] != shape[1] or shape[0] == 0:
            raise InputError(f"{name} must be a square matrix, but has shape {shape}")
        if self.size is None:
            self.size, self._first = shape[0], name
        if shape[0] != self.size:
            raise InputError(
                f"{name} has shape {shape}, but {self._first} has shape {(self.size, self.size)}"
            )

    def _check_space(self, operator: Any, name: str) -> None:
        if is_qobj(operator):
            dims = tuple(operator.dims[0])
            if len(dims) == 1 or np.prod(dims) != self.size:
                return  # says no more than the shape does
            space = Space.of_dims(dims)
            agrees = self.space is None or tuple(self.space.dims) == dims
        elif hasattr(operator, "space"):
            space = operator.space
            plain = self.space is not None and self.space == Space.of_dims(space.dims)
            agrees = self.space is None or plain or self.space == space
        else:
            return
        if self.space is not None and not agrees:
            raise InputError(
                f"{name} acts on other sites (dimensions {tuple(space.dims)}) than the operators "
                f"before it (dimensions {tuple(self.space.dims)})"
            )
        self.space = self.space or space

    def coefficient(self, given: Any, name: str) -> Coefficient:
        if isinstance(given, numbers.Number):
            if not np.isfinite(complex(given)):  # type: ignore[call-overload]
                raise InputError(f"{name}: the coefficient is NaN or infinite")
            return fourier({0: given})  # type: ignore[dict-item]
        if isinstance(given, Harmonics) and given.bandwidth == 0:
            return given
        if not (callable(given) or isinstance(given, Harmonics | Pieces | Steps | str)):
            raise InputError(
                f"{name}: a coefficient is a function of time, a number, or one of fs.cos, "
                f"fs.sin, fs.fourier and fs.piecewise, not {type(given).__name__}"
            )
        if self.period is None:
            raise InputError(f"{name} depends on time, but the model has no period: give period=")
        if isinstance(given, Harmonics | Pieces):
            return given
        if isinstance(given, Steps):
            return given.pieces(self.period, name)
        if id(given) not in self._resolved:
            function = _qutip_string(given, name) if isinstance(given, str) else given
            self._resolved[id(given)] = (given, resolve(function, self.period, name))
        return self._resolved[id(given)][1]


def _qutip_string(text: str, name: str) -> Any:
    try:
        import qutip

        return qutip.coefficient(text)
    except Exception as error:
        raise InputError(
            f"{name}: the string coefficient {text!r} needs QuTiP to read it, which failed "
            f"({error}). Give a function of t"
        ) from None


def finite_times(times: Any, name: str) -> Array:
    """A time or an array of times, as floats."""
    try:
        array = np.asarray(times)
        if array.dtype.kind in "iuf" and np.isfinite(array).all():
            return array.astype(float)
    except ValueError:
        pass
    raise InputError(f"{name} must be real and finite, not {times!r}")


def finite_number(value: Any, name: str) -> float:
    array = finite_times(value, name)
    if array.ndim:
        raise InputError(f"{name} must be one number, not {value!r}")
    return float(array)
