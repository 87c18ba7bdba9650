"""The terms of the Taylor series over one step, as calls that can be replayed.

With g_m = Σ_j c_mj τʲ in the fraction τ of a step of length h, the terms obey

    k x_k = h Σ_m 𝓛_m Σ_j c_mj x_{k−1−j}.

The inner sums cost as much memory traffic as the products. So one pass over the old terms starts
the sums of a whole batch, and each is completed in turn.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from .. import _kernel
from ..liouville.interface import Call, Product
from ..parallel import Array

BATCH = 3


class Terms:
    """Put x₀ in `state`; then `calls[k − 1]` make term k. Only the latest terms are kept."""

    def __init__(
        self, product: Product, powers: Array, length: float, vectors: Callable[[int], list[Array]]
    ) -> None:
        self._product, self._length = product, length
        self._driven, self._span = powers.shape
        self._kept = max(self._span, 6)
        self._batch = max(1, min(BATCH, (_kernel.MOST_COMBINED - 1) // max(self._driven, 1)))
        self.state, *work = vectors(1 + self._kept + self._batch * self._driven)
        self._ring, self._sums = work[: self._kept], work[self._kept :]
        # The weights of the pass that starts a batch, and of those that complete its sums.
        self._ahead = np.zeros((self._batch, self._driven, self._kept))
        for place in range(self._batch):
            self._ahead[place, :, : max(0, self._span - place)] = powers[:, place:]
        self._completions = np.concatenate([np.eye(self._driven), self._ahead[0]], axis=1)
        self._ahead = self._ahead.reshape(-1, self._kept)
        self.calls: list[list[Call]] = []
        self._taken = [0]  # after term k, how many terms `state` has taken in

    def term(self, k: int) -> Array:
        return self._ring[(k - 1) % self._kept] if k else self.state

    def _latest(self, k: int, count: int) -> list[Array]:
        ring, kept = self._ring, self._kept
        return [ring[(j - 1) % kept] if j else self.state for j in range(k, max(k - count, -1), -1)]

    def extend(self) -> None:
        k, taken = len(self.calls), self._taken[-1]  # term k is the last that exists
        place, calls = k % self._batch, []
        sums = self._sums[place * self._driven : (place + 1) * self._driven]
        if place and sums:
            weights = self._completions[:, : self._driven + place].copy()
            calls = _combining(weights, sums + self._latest(k, place), sums)
        elif not place:
            # Before the ring overwrites terms, the same pass adds them to the state.
            full = k - taken + self._batch > self._kept
            old = self._latest(k, self._kept if full else self._span)
            weights = np.zeros((len(self._ahead) + full, len(old) + full))
            weights[: len(self._ahead), : len(old)] = self._ahead[:, : len(old)]
            if full:
                weights[-1, : k - taken] = weights[-1, -1] = 1
                taken = k
            calls = _combining(weights, old + [self.state] * full, self._sums + [self.state] * full)
        calls.append(self._product([self.term(k), *sums], self.term(k + 1), self._length / (k + 1)))
        self.calls.append(calls)
        self._taken.append(taken)

    def sum_into(self, x: Array, k: int) -> None:
        """x = the sum of terms 0 to k."""
        rest = [self.state, *self._latest(k, k - self._taken[k])]
        _kernel.combine(np.ones(len(rest)), rest, [x])


def _combining(weights: Array, ins: list[Array], outs: list[Array]) -> list[Call]:
    most = _kernel.MOST_COMBINED
    return [
        functools.partial(_kernel.combine, weights[i : i + most], ins, outs[i : i + most])
        for i in range(0, len(outs), most)
    ]
