"""When a series may stop, and how its last terms are then weighted.

Late terms fall and turn in a regular way, so a well-chosen mean Σ a_j S_{k−j} of the last partial
sums is far nearer the limit than S_k. Such means are the partial sums of another series, with the
terms Σ a_j x_{k−j}, and that one is put to the same test. The a_j make its last term but one as
small as can be, as in reduced-rank extrapolation; the last term is then a check on the fit.

All sizes here are squares of norms.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from ..parallel import Array, Comm, decided_once, total
from .taylor import Terms, square

WINDOW = 12  # terms
_MOST_GAIN = 1e8  # of a mean over the plain sum
_USUAL_FALL, _FASTEST_FALL = 13.0, 300.0  # of the error from one term to the next
_STRIDE = 13  # of a first look
_RIDGE = 1 + 1e-12 * np.eye(WINDOW)  # rounding in the overlaps hides anything smaller
_PLACES = np.arange(WINDOW)
_FRACTIONS = np.linspace(0, 1, 33)
_POWERS = _FRACTIONS[:, None] ** _PLACES
_PLAIN = np.ones(1)


class Ending:
    """Of one step. `onward` is how strongly a term 2, 3, … places back can still act."""

    def __init__(self, comm: Comm, onward: list[float], averaging: bool) -> None:
        self._comm, self._onward, self._averaging = comm, onward, averaging
        self.window = WINDOW if averaging else len(onward) + 2
        self.order = 0  # only ever raised, so that after a first generic vector the map is fixed
        self._mean = _PLAIN  # likewise kept while it passes
        self._near = False
        # With constant or linear coefficients a mean fits so well that its next terms hardly fall.
        self._tail = 0.5 if onward else 4.0

    def to_go(self, terms: Terms, k: int, allowed: float) -> int:
        """About how many terms must follow the k-th. If none, the series has ended. Collective."""
        if not self._near:
            # Cheaper looks are enough to see that the end is far.
            latest = float(total(self._comm, square(terms.term(k))))
            gain = _MOST_GAIN if self._averaging else 1
            if more := _terms_to_fall(latest / (4 * gain * allowed), _FASTEST_FALL):
                return more
            self._near = True
            if self._averaging:
                if more := self._judged(k, terms.overlaps(WINDOW, _STRIDE), allowed)[0]:
                    return more
        more, mean = self._judged(k, terms.overlaps(self.window), allowed)
        if not more:
            self.order, self._mean = k, mean
        return more

    def _judged(self, k: int, own_overlaps: Array, allowed: float) -> tuple[int, Array]:
        """The terms to go and the a_j, from the overlaps of the last terms, the latest first."""
        overlaps = total(self._comm, own_overlaps)
        sizes = overlaps.diagonal().tolist()
        # A drive that starts like a power of t leaves gaps in the series, which look like its end.
        to_come = (sum(c * math.sqrt(s) for c, s in zip(self._onward, sizes[2:])) / (k + 1)) ** 2
        last = max(sizes[0], sizes[1] / 16)
        # The terms left out fall by about a third each, so they sum to half the last.
        error, mean, fall = max(last / 4, to_come / 100), _PLAIN, _FASTEST_FALL
        count = _falling(sizes) if self._averaging and to_come <= 16 * last else 0
        if count >= max(4, len(self._onward) + 2) and (error > allowed or len(self._mean) > 1):
            ridged = overlaps[:count, :count] * _RIDGE[:count, :count]
            averaged = decided_once(self._comm, lambda: self._averaged(k, ridged, allowed))
            if averaged[0] < max(error, allowed):
                (error, mean), fall = averaged, max(_USUAL_FALL, (sizes[2] / sizes[0]) ** 0.6)
        return _terms_to_fall(error / allowed, fall), mean

    def _averaged(self, k: int, overlaps: Array, allowed: float) -> tuple[float, Array]:
        """The error of a mean, and its a_j."""
        count = len(overlaps) - 1
        if 1 < len(self._mean) <= count and (error := self._error(self._mean, overlaps)) <= allowed:
            return error, self._mean
        _, mean, failed = lapack.dposv(overlaps[1:, 1:], np.ones(count))
        mean *= (1 - 0.3 / k) ** _PLACES[:count]  # the terms to come fall a little faster
        mean /= mean.sum()
        # At the fraction τ of the step, the last term is τᵏ / Σ a_j τʲ times that at its end.
        holds_within = (_POWERS[:, :count] @ mean - 0.9 * _FRACTIONS**k).min() >= 0.01
        return self._error(mean, overlaps) if holds_within and not failed else np.inf, mean

    def _error(self, mean: Array, overlaps: Array) -> float:
        n = len(mean)
        latest, before = (mean @ overlaps[j : n + j, j : n + j] @ mean for j in (0, 1))
        return self._tail * max(latest, before / 16)

    def weights(self) -> Array:
        """Of the last terms, the latest first. All before them count once."""
        return self._mean.cumsum()[:-1]

    def weights_at(self, fractions: Array) -> Array:
        """The same for the series in each of these fractions of the step, in columns."""
        sums = np.cumsum(self._mean[:, None] * fractions ** _PLACES[: len(self._mean), None], 0)
        return sums[:-1] / sums[-1]


def _terms_to_fall(excess: float, fall: float) -> int:
    """Until `excess` is 1 or less, if each term divides it by `fall`."""
    if excess <= 1:
        return 0
    return math.ceil(math.log(excess, fall)) if excess < 1e200 else 1


def _falling(sizes: list[float]) -> int:
    """How many of the last terms fall steadily. Odd and even ones may do so apart."""
    count = 2
    while count < len(sizes) and 0 < sizes[count - 2] < sizes[count]:
        count += 1
    return count
