"""The k-mesh: its points, the error of a sum over it, and whether it is fine enough."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from ..errors import InputError
from ..parallel import Array
from .bands import Bands
from .batch import Batch
from .inputs import vector

MOST_POINTS = 2**40


class Mesh:
    """The points k = Σ (j_i/n_i) b_i for 0 ≤ j_i < n_i, numbered in C order."""

    def __init__(self, bands: Bands, shape: Any) -> None:
        counts = vector("mesh", shape, len(bands.lattice), int)
        self.shape = tuple(counts.tolist())
        self.size = math.prod(self.shape)
        if counts.min() < 1 or self.size > MOST_POINTS:
            raise InputError(
                f"mesh must have at least one point on each axis and at most {MOST_POINTS:.0e} "
                f"in all, not {self.shape}"
            )
        self.steps = bands.reciprocal / counts[:, None]

        # A mesh sum errs by the summand's Fourier coefficients at whole multiples of the mesh.
        # Those at half of it can be measured, and are larger. Two neighbouring orders are
        # taken because one may vanish by chance.
        dispersive = [any(hop[0][axis] for hop in bands.hoppings) for axis in range(len(counts))]
        signs = itertools.product(*[(0, 1, -1) if axis else (0,) for axis in dispersive])
        directions = np.array([s for s in signs if s > (0,) * len(s)]).reshape(-1, len(counts))
        orders = [directions * (counts // 2), directions * np.maximum(counts // 2 - 1, 0)]
        self.probes = 2 * np.pi * np.concatenate([[0 * counts], *orders]) / counts

    def points(self, numbers: Array) -> tuple[Array, Array]:
        """Cartesian k, and weights (probe, k-point): row 0 gives the mean, the rest its error.

        The probes are cosines since what is odd in k cancels exactly on this mesh.
        """
        indices = np.array(np.unravel_index(numbers, self.shape), dtype=float)
        return indices.T @ self.steps, np.cos(self.probes @ indices) / self.size

    def steps_in_linewidths(self, batch: Batch, omega: float, photons: int) -> Array:
        """For each axis, the gap's largest change between neighbours at a resonance, over γ."""
        change = abs(self.steps @ batch.gap_gradient)
        detuning = np.min([abs(batch.gap - n * omega) for n in range(1, photons + 1)], axis=0)
        resonant = detuning <= change.max(axis=0)
        return (change[:, resonant] / batch.rate[resonant]).max(axis=1, initial=0.0)


def unsettled_harmonics(currents: Array, errors: Array, magnitudes: Array) -> Array:
    """Which harmonics that matter would change by over a fifth on a mesh half as fine.

    `magnitudes` is the mean of |current(k)|. It sets the scale where symmetry forbids a harmonic.
    """
    sizes = np.maximum(abs(currents).max(axis=-1), 0.01 * magnitudes)
    matters = magnitudes >= 1e-4 * magnitudes.max(axis=-1, keepdims=True)
    matters[..., :3] = True
    return matters & (errors.max(axis=-1) > 0.2 * sizes)
