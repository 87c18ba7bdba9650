"""Functions of t, kept as trees so that equal ones are recognised and their terms merged."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.special

from ...errors import InputError
from ...model.coefficients import Coefficient, Harmonics, Steps
from . import limits
from .document import PlacedError


def _root_of_rate(rate: np.ndarray, rounding: float) -> np.ndarray:
    """Forgives a rate that touches zero from below by rounding, and no other."""
    if rate.min(initial=0) < -rounding:
        raise InputError(f"the rate falls to the negative value {rate.min():g}")
    return np.sqrt(np.maximum(rate, 0))


# The functions of one argument, for numbers and signals alike.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in "sin cos tan sinh cosh tanh exp log sqrt abs".split()},
    **{name: getattr(np, name) for name in "arcsin arccos arctan real imag floor sign".split()},
    "erf": scipy.special.erf,
}
_ORDERINGS: dict[str, Any] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    **_ORDERINGS,
    "==": np.equal,
    "!=": np.not_equal,
    "min": np.minimum,
    "max": np.maximum,
    "conj": np.conj,
    "root_of_rate": _root_of_rate,
    "+": lambda *terms: reduce(operator.add, terms),
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
    "^": np.power,
}
NEED_REALS = {*_ORDERINGS, "min", "max", "//", "%", "floor", "sign"}
_GIVE_REALS = {"abs", "real", "imag", "==", "!="}


@dataclass(frozen=True, eq=False)
class Waveform:
    """A drive in one of the solvers' closed forms, which they treat exactly."""

    given: Harmonics | Steps
    of_phase: Coefficient
    period: float
    is_real: bool


@dataclass(frozen=True)
class Signal:
    """An operation on numbers and other signals; or a leaf: t itself, or a waveform."""

    operation: str
    arguments: tuple[Any, ...] = ()
    is_real: bool = True
    size: int = 1
    depth: int = 1

    @classmethod
    def of(cls, operation: str, *arguments: Signal | complex) -> Signal:
        inner = [argument for argument in arguments if isinstance(argument, Signal)]
        size = 1 + sum(signal.size for signal in inner)
        depth = 1 + max(signal.depth for signal in inner)
        if size > limits.DRIVE_OPERATIONS or depth > limits.DEFINITION_NESTING:
            raise InputError(
                f"a function of t is over the limit of {limits.DRIVE_OPERATIONS} operations "
                f"or {limits.DEFINITION_NESTING} levels of nesting"
            )
        real = operation in _GIVE_REALS or all(map(is_real, arguments))
        return cls(operation, arguments, real, size, depth)

    @classmethod
    def of_waveform(cls, waveform: Waveform) -> Signal:
        return cls("waveform", (waveform,), waveform.is_real)

    def at(self, times: np.ndarray) -> np.ndarray:
        if self.operation == "t":
            return times
        if self.operation == "waveform":
            values = self.arguments[0].of_phase.at(times / self.arguments[0].period)
            return values.real if self.is_real else values
        arguments = [a.at(times) if isinstance(a, Signal) else a for a in self.arguments]
        return OPERATIONS[self.operation](*arguments) * 1.0  # * 1.0 makes numbers of truths

    def affine(self) -> tuple[complex, complex, Signal]:
        """(offset, scale, core), such that this signal is offset + scale * core."""
        inner = [argument for argument in self.arguments if isinstance(argument, Signal)]
        numbers = [argument for argument in self.arguments if not isinstance(argument, Signal)]
        if self.operation not in ("+", "*") or not numbers:
            return 0, 1, self
        offset, scale, core = (inner[0] if len(inner) == 1 else Signal.of("+", *inner)).affine()
        if self.operation == "+":
            return offset + sum(numbers), scale, core
        return offset * numbers[0], scale * numbers[0], core


TIME = Signal("t")


def is_real(value: Signal | complex) -> bool:
    return value.is_real if isinstance(value, Signal) else not isinstance(value, complex)


@dataclass(frozen=True)
class TimeFunction:
    """The callable f(t) that a model gets. It takes a number or an array."""

    signal: Signal
    place: str

    def __call__(self, t: Any) -> Any:
        times = np.atleast_1d(np.asarray(t, dtype=float))
        try:
            with np.errstate(all="ignore"):
                values = self.signal.at(times)
        except InputError as error:
            raise PlacedError(f"{self.place}: {error}") from None
        if not np.isfinite(values).all():
            when = times[~np.isfinite(values)][0]
            raise PlacedError(f"{self.place}: a function of t has no finite value at t = {when:g}")
        return values if np.ndim(t) else values[0]


def as_coefficient(signal: Signal, place: str) -> Harmonics | Steps | TimeFunction:
    """What to hand to the model: a closed form where there is one."""
    if signal.operation == "waveform":
        return signal.arguments[0].given
    return TimeFunction(signal, place)
