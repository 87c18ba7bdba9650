"""The product states that a space keeps, in the order of the full Kronecker product."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, ResourceError
from .sites import Boson, Fermion, Site, particles

# A density matrix on more states than this has over 10^14 entries: the request is a mistake.
MAX_STATES = 2**24


@dataclass(frozen=True)
class Constraint:
    """The particles of `species` (None: all) are exactly `bound` if `fixed`, else at most that."""

    species: str | None
    bound: int
    fixed: bool

    def counts(self, site: Site) -> bool:
        return self.species is None or self.species in site.occupations()

    def __str__(self) -> str:
        return "particles" if self.species is None else f"{self.species!r} particles"


def row_keys(rows: np.ndarray) -> np.ndarray:
    """One sortable key per row. A mixed-radix integer would overflow at 64 spins."""
    rows = np.ascontiguousarray(rows)
    return rows.view(np.dtype((np.void, rows.shape[1] * rows.itemsize))).ravel()


def spread(starts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (i, starts[i] + k) with k < counts[i], as two arrays."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (starts - np.cumsum(counts) + counts)[owners]


class Basis:
    """States are rows of levels, one column per site. They are listed only when first needed."""

    def __init__(self, sites: Sequence[Site], constraints: Sequence[Constraint]) -> None:
        self.sites = sites
        self.constraints = constraints
        self.dims = tuple(site.dim for site in sites)
        self.fermions = [i for i, site in enumerate(sites) if isinstance(site, Fermion)]
        self._bounds = np.array([rule.bound for rule in constraints], dtype=np.int64)

    def count(self, limit: int | None = None) -> int:
        """The number of states, or some number above `limit` if listing them would pass it."""
        if not self.constraints:
            return math.prod(self.dims)
        ways = Counter({(0,) * len(self.constraints): 1})
        for site in range(len(self.sites)):
            reached: Counter[tuple[int, ...]] = Counter()
            prefixes = 0
            for totals, number in ways.items():
                after = totals + self._charges[site][self._next_levels(totals, site)]
                prefixes += number * len(after)
                if limit is not None and prefixes > limit:
                    return prefixes
                for viable in map(tuple, after.tolist()):
                    reached[viable] += number
            ways = reached
        return ways.total()

    @cached_property
    def size(self) -> int:
        return self.count()

    @cached_property
    def levels(self) -> np.ndarray:
        """Shape (size, sites). Grown site by site, dropping the prefixes that lead nowhere."""
        if self.count(MAX_STATES) > MAX_STATES:
            raise ResourceError(
                f"this space has more than {MAX_STATES} states, too many for a density matrix: "
                "use fewer sites or levels, a fixed number or a cap on excitations"
            )
        dtype = np.int16 if max(self.dims) < 2**14 else np.int32
        if not self.constraints:
            return np.stack(self._unravelled(dtype), axis=1)
        totals = np.zeros((1, len(self.constraints)), dtype=np.int64)
        steps = []
        for site in range(len(self.sites)):
            # Many prefixes share their totals, and a table of prefixes by levels could be huge.
            distinct, which = np.unique(totals, axis=0, return_inverse=True)
            options = [self._next_levels(before, site) for before in distinct]
            counts = np.array([len(levels) for levels in options], dtype=np.int64)
            parent, entries = spread(
                (np.cumsum(counts) - counts)[which.ravel()], counts[which.ravel()]
            )
            level = np.concatenate(options)[entries]
            if not len(level):
                raise InputError("no state has all the numbers and caps that this space asks for")
            totals = totals[parent] + self._charges[site][level]
            steps.append((parent, level))
        levels = np.empty((len(totals), len(self.sites)), dtype=dtype)
        prefix = np.arange(len(totals))
        for site, (parent, level) in reversed(list(enumerate(steps))):
            levels[:, site] = level[prefix]
            prefix = parent[prefix]
        return levels

    def find(self, levels: np.ndarray) -> np.ndarray:
        """The index of each row of `levels`, or -1 for a state outside the basis."""
        if not self.constraints:
            return levels @ self._strides
        keys, order = self._sorted_keys
        wanted = row_keys(levels.astype(self.levels.dtype, copy=False))
        index = order[np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)]
        return np.where((self.levels[index] == levels).all(axis=1), index, -1)

    def total(self, rule: Constraint, levels: np.ndarray) -> np.ndarray:
        """The particles that `rule` counts in each row, which may lie outside the basis."""
        total = np.zeros(len(levels), dtype=np.int64)
        for i, site in enumerate(self.sites):
            if rule.counts(site):
                level = levels[:, i]
                total += level if isinstance(site, Boson) else particles(site, rule.species)[level]
        return total

    def is_truncated_boson(self, i: int) -> bool:
        """Whether the site's own levels cut the space, before any constraint does."""
        site = self.sites[i]
        return isinstance(site, Boson) and not any(
            rule.counts(site) and rule.bound < site.levels for rule in self.constraints
        )

    def parities(self, levels: np.ndarray, sites: Sequence[int]) -> np.ndarray:
        """Shape (rows, len(sites)): 1 where one of these fermion sites holds a single particle."""
        level = levels[:, sites]
        return (level ^ (level >> 1)) & 1

    def _unravelled(self, dtype: type) -> list[np.ndarray]:
        index = np.arange(self.size)
        return [(index // step % dim).astype(dtype) for step, dim in zip(self._strides, self.dims)]

    def _next_levels(self, totals: ArrayLike, site: int) -> np.ndarray:
        """The levels of `site` after which the later sites can still complete these totals."""
        after = totals + self._charges[site]
        return np.flatnonzero(((after <= self._bounds) & (after >= self._needed[site])).all(axis=1))

    @cached_property
    def _charges(self) -> list[np.ndarray]:
        """Per site, shape (levels, constraints): what each level adds to each total."""
        return [
            np.stack([particles(site, rule.species) for rule in self.constraints], axis=1)
            for site in self.sites
        ]

    @cached_property
    def _needed(self) -> np.ndarray:
        """Shape (sites, constraints): the least total after a site from which a bound is met."""
        most = np.array([charges.max(axis=0) for charges in self._charges])
        room = most.sum(axis=0) - most.cumsum(axis=0)
        return np.where([rule.fixed for rule in self.constraints], self._bounds - room, 0)

    @cached_property
    def _strides(self) -> np.ndarray:
        return np.cumprod((1, *self.dims[:0:-1]), dtype=np.int64)[::-1]

    @cached_property
    def _sorted_keys(self) -> tuple[np.ndarray, np.ndarray]:
        keys = row_keys(self.levels)
        order = np.argsort(keys)
        return keys[order], order
