"""Operators with coefficients in t, and a bound on the work of building them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...model.algebra import Operator
from .signals import Signal


@dataclass(frozen=True)
class Cost:
    """Upper bounds for each basis state, known before any matrix is built."""

    factors: int = 1  # elementary operators, with every use of a definition written out
    depth: int = 1  # of sums that are factors of a product
    stays: int = 1  # 1 if a state can be taken to itself
    moves: int = 0  # the other states it can be taken to
    work: int = 1  # entries touched on the way

    @classmethod
    def of_sum(cls, costs: Sequence[Cost], states: int) -> Cost:
        return cls(
            sum(cost.factors for cost in costs),
            max(cost.depth for cost in costs),
            max(cost.stays for cost in costs),
            min(states, sum(cost.moves for cost in costs)),
            sum(cost.work for cost in costs),
        )


@dataclass(frozen=True, eq=False)
class Driven:
    """Σ signal(t) · operator. The part under the key None is static."""

    parts: dict[Signal | None, Operator]
    cost: Cost
    is_sum: bool = False

    @classmethod
    def collected(
        cls, pairs: Iterable[tuple[Signal | None, Operator]], cost: Cost, is_sum: bool
    ) -> Driven:
        """Merge the terms with one function of t, whatever its constant factor and offset."""
        groups: dict[Signal | None, list[Operator]] = {}
        for signal, operator in pairs:
            if signal is not None:
                offset, scale, signal = signal.affine()
                if offset:
                    groups.setdefault(None, []).append(offset * operator)
                operator = operator if scale == 1 else scale * operator
            groups.setdefault(signal, []).append(operator)
        return cls({signal: _added(group) for signal, group in groups.items()}, cost, is_sum)

    def dag(self) -> Driven:
        pairs = ((_conjugate(signal), operator.dag()) for signal, operator in self.parts.items())
        return Driven.collected(pairs, self.cost, self.is_sum)

    def scaled(self, factor: Signal | complex) -> Driven:
        if not isinstance(factor, Signal):
            parts = {signal: factor * operator for signal, operator in self.parts.items()}
            return Driven(parts, self.cost, self.is_sum)
        offset, scale, core = factor.affine()
        pairs = [(_both(core, signal), scale * operator) for signal, operator in self.parts.items()]
        if not offset:
            return Driven.collected(pairs, self.cost, self.is_sum)
        pairs += self.scaled(offset).parts.items()
        return Driven.collected(pairs, Cost.of_sum([self.cost] * 2, self.cost.moves), True)

    def times(self, right: Driven, states: int) -> Driven:
        pairs = [
            (_both(left_signal, right_signal), left_operator * right_operator)
            for left_signal, left_operator in self.parts.items()
            for right_signal, right_operator in right.parts.items()
        ]
        first, then = right.cost, self.cost
        reached, stays = first.stays + first.moves, first.stays * then.stays
        cost = Cost(
            factors=then.factors * len(right.parts) + first.factors * len(self.parts),
            depth=max(side.cost.depth + side.is_sum for side in (self, right)),
            stays=stays,
            moves=min(states, (then.stays + then.moves) * reached - stays),
            work=first.work * len(self.parts) + reached * then.work * len(right.parts),
        )
        return Driven.collected(pairs, cost, len(pairs) > 1)


def _added(operators: list[Operator]) -> Operator:
    """Pairwise, since each + copies the terms so far."""
    half = len(operators) // 2
    return _added(operators[:half]) + _added(operators[half:]) if half else operators[0]


def _both(first: Signal | None, second: Signal | None) -> Signal | None:
    return Signal.of("*", first, second) if first and second else first or second


def _conjugate(signal: Signal | None) -> Signal | None:
    if signal is None or signal.is_real:
        return signal
    return signal.arguments[0] if signal.operation == "conj" else Signal.of("conj", signal)
