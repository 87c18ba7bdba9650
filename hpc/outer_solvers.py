"""SciPy's GMRES and ARPACK around any one-period map, as a peer's user would write them."""

import inspect
import time

import numpy as np
import scipy.sparse.linalg as linalg


class Stopped(Exception):
    """The cap was reached."""


class Counted:
    """A map of Hermitian matrices as one of real vectors, with a cap on its seconds and calls."""

    def __init__(self, period_map, dimension, seconds=np.inf, calls=np.inf):
        self._map, self.dimension, self._caps = period_map, dimension, (seconds, calls)
        self.calls, self._began = 0, time.perf_counter()

    def __call__(self, x):
        if time.perf_counter() - self._began > self._caps[0] or self.calls >= self._caps[1]:
            raise Stopped
        self.calls += 1
        image = self._map(self.matrix(x))
        return (image.real + image.imag).ravel()

    def matrix(self, x):
        folded = x.reshape(self.dimension, -1)
        return ((1 + 1j) * folded + (1 - 1j) * folded.T) / 2


def steady_state(U, tol=1e-8):
    mixed = np.eye(U.dimension).ravel() / U.dimension

    def matvec(x):
        return x - U(x) + mixed * x[:: U.dimension + 1].sum()

    matrix = linalg.LinearOperator((len(mixed),) * 2, matvec, dtype=float)
    name = "rtol" if "rtol" in inspect.signature(linalg.gmres).parameters else "tol"
    return U.matrix(linalg.gmres(matrix, mixed, mixed, restart=1000, atol=0, **{name: tol})[0])


def slowest(U, count=6, tol=1e-8):
    matrix = linalg.LinearOperator((U.dimension**2,) * 2, U, dtype=float)
    start = np.random.default_rng(0).normal(size=U.dimension**2)
    return linalg.eigs(matrix, count, v0=start, ncv=72, tol=tol, return_eigenvectors=False)
