"""Arithmetic on the values of expressions: numbers, functions of t and operators."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.algebra import Operator, Space
from . import limits
from .document import brief
from .driven import Cost, Driven
from .signals import NEED_REALS, OPERATIONS, Signal, is_real

# A number, a Signal, a Driven, a spin's label, or a tuple of values.
Value = Any

# Handling a factor at all takes as long as touching this many entries.
_FACTOR_OVERHEAD = 5000
_MATRIX_STEPS = 30


def described(value: Value) -> str:
    """A value as a message names it."""
    names = {Signal: "a function of t", Driven: "an operator", tuple: "a list"}
    return names.get(type(value)) or brief(value)


def number(value: Value) -> Any:
    """A finite number, as an int if it is whole and as a float if it is real."""
    if isinstance(value, np.generic):
        value = int(value) if isinstance(value, np.bool_) else value.item()
    if type(value) not in (int, float, complex):
        raise InputError(f"expected a number, found {described(value)}")
    if abs(value.real) > 1.7e308 or not cmath.isfinite(value):
        raise InputError("expected a finite number, found NaN, infinity or an overflow")
    if value.imag:
        return value
    whole = abs(value.real) < 2**53 and value.real == int(value.real)
    return int(value.real) if whole else float(value.real)


def real(value: Value) -> float:
    if isinstance(number(value), complex):
        raise InputError(f"expected a real number, found {value}")
    return float(value.real)


def positive(value: Value) -> float:
    if real(value) <= 0:
        raise InputError(f"must be positive, but is {value}")
    return real(value)


def reals(value: Value) -> tuple[float, ...]:
    """A list of at least one real number. A single number counts as a list of one."""
    if value == ():
        raise InputError("the list is empty")
    return tuple(map(real, value if isinstance(value, tuple) else (value,)))


def integer(value: Value, least: float = -math.inf, most: float = math.inf) -> int:
    whole = number(value)
    if not isinstance(whole, int):
        raise InputError(f"expected a whole number, found {value}")
    if whole < least:
        raise InputError(f"must be at least {least}, but is {whole}")
    if whole > most:
        raise InputError(f"{whole} is over the limit of {most}")
    return whole


def sequence(value: Value) -> tuple[Value, ...]:
    if not isinstance(value, tuple):
        raise InputError(f"expected a list, found {described(value)}")
    return value


class Arithmetic:
    """Every operation is charged to one allowance, so that no file can run for long."""

    def __init__(self) -> None:
        self._space: Space | None = None
        self._steps = 0
        self._matrix_work = 0

    @property
    def space(self) -> Space:
        if self._space is None:
            raise InputError("an operator cannot be used here, or the file has no sites")
        return self._space

    def use_space(self, space: Space) -> None:
        self._space = space
        # Within a product, the states of a restricted space can go anywhere in the full one.
        self._reachable = min(math.prod(space.dims), limits.MATRIX_WORK)
        self._state_work = space.size * (1 + len(space.dims) // 32)

    def spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > limits.STEPS:
            raise InputError(f"the file's expressions are over the limit of {limits.STEPS} steps")

    def reserve(self, operator: Driven) -> None:
        """Charge for building the operator's matrices."""
        self.spend(_MATRIX_STEPS * len(operator.parts))
        self._matrix_work += self._work(operator.cost)
        self._check_work(self._matrix_work)

    def elementary(self, operator: Operator, stays: int, moves: int) -> Driven:
        return Driven({None: operator}, Cost(stays=stays, moves=moves, work=max(1, stays + moves)))

    def add(self, values: Sequence[Value]) -> Value:
        operators = [value for value in values if isinstance(value, Driven)]
        signals = [value for value in values if isinstance(value, Signal)]
        scalar = number(sum(number(v) for v in values if not isinstance(v, Driven | Signal)))
        if signals:
            terms = [*signals, scalar] if scalar else signals
            scalar = Signal.of("+", *terms) if len(terms) > 1 else signals[0]
        if not operators:
            return scalar
        if scalar:
            operators.append(self.multiply(scalar, self.identity()))
        self._spend_on(*operators)
        pairs = (pair for operator in operators for pair in operator.parts.items())
        cost = Cost.of_sum([operator.cost for operator in operators], self._reachable)
        return self._checked(Driven.collected(pairs, cost, is_sum=True))

    def multiply(self, left: Value, right: Value) -> Value:
        if isinstance(left, Driven) and isinstance(right, Driven):
            self._spend_on(left, times=len(right.parts))
            self._spend_on(right, times=len(left.parts))
            return self._checked(left.times(right, self._reachable))
        operator, factor = (left, right) if isinstance(left, Driven) else (right, left)
        if not isinstance(operator, Driven):
            return self.apply("*", left, right)
        self._spend_on(operator)
        if isinstance(factor, Signal):
            self.spend(factor.size * len(operator.parts))
            return self._checked(operator.scaled(factor))
        return operator.scaled(number(factor))

    def divide(self, left: Value, right: Value) -> Value:
        if isinstance(left, Driven) or isinstance(left, Signal) and not isinstance(right, Signal):
            return self.multiply(left, self.apply("/", 1, right))
        return self.apply("/", left, right)

    def power(self, base: Value, exponent: Value) -> Value:
        if not isinstance(base, Driven):
            return self.apply("^", base, exponent)
        if not isinstance(exponent, int) or exponent < 0:
            raise InputError(f"an operator's power is 0, 1, 2, ..., not {described(exponent)}")
        result = self.identity()
        for _ in range(exponent):
            result = self.multiply(base, result)
        return result

    def adjoint(self, value: Value) -> Value:
        if not isinstance(value, Driven):
            return self.apply("conj", value)
        self._spend_on(value)
        self.spend(value.cost.factors)
        return value.dag()

    def identity(self) -> Driven:
        return self.elementary(self.space.identity(), stays=1, moves=0)

    def apply(self, name: str, *arguments: Value) -> Value:
        """An operation of `OPERATIONS`, on numbers and functions of t."""
        self.spend(3)
        for argument in arguments:
            if isinstance(argument, Driven | tuple | str):
                raise InputError(f"{name!r} cannot be applied to {described(argument)}")
        if name in NEED_REALS and not all(map(is_real, arguments)):
            raise InputError(f"{name!r} cannot be applied to a complex number")
        # As floats, because NumPy's integers wrap round silently.
        inexact = [a if isinstance(a, Signal) else a * 1.0 for a in arguments]
        if any(isinstance(argument, Signal) for argument in arguments):
            return Signal.of(name, *inexact)
        with np.errstate(all="ignore"):
            result = OPERATIONS[name](*inexact)
        if not cmath.isfinite(result):
            shown = [f"{argument:g}" for argument in arguments]
            call = f"{name}({', '.join(shown)})" if name.isalpha() else f" {name} ".join(shown)
            kind = "real " if all(map(is_real, arguments)) else ""
            raise InputError(f"{call} has no finite {kind}value")
        return number(result)

    def _spend_on(self, *operators: Driven, times: int = 1) -> None:
        for operator in operators:
            sizes = sum(signal.size if signal else 1 for signal in operator.parts)
            self.spend(times * (2 + sizes + operator.cost.factors // 8))

    def _work(self, cost: Cost) -> int:
        return cost.work * self._state_work + cost.factors * _FACTOR_OVERHEAD

    def _checked(self, operator: Driven) -> Driven:
        if operator.cost.depth > limits.DEFINITION_NESTING:
            raise InputError(
                f"an operator is nested deeper than the limit of {limits.DEFINITION_NESTING}"
            )
        self._check_work(self._work(operator.cost))
        return operator

    @staticmethod
    def _check_work(work: int) -> None:
        if work > limits.MATRIX_WORK:
            raise InputError(
                f"building the operators could take {work:.1e} operations, over the limit of "
                f"{limits.MATRIX_WORK:.0e}. Build them in Python, or read them from matrix files"
            )
