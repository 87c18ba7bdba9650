"""What the steppers and Sambe space ask of a linear equation dx/ds = Σ g_m(s) 𝓛_m x."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..parallel import Array, Comm

Real: TypeAlias = "np.dtype[Any]"
DOUBLE, SINGLE = np.dtype(np.float64), np.dtype(np.float32)
SINGLE_FROM = 2**13  # unknowns; below this a product's time goes on the call
Call = Callable[[], Any]
Product = Callable[[Sequence[Array], Array, float], Call]


class System(Protocol):
    comm: Comm  # all ranks
    holders: Comm  # those that must work together: just this one if rank 0 holds all of x
    size: int  # of this rank's part of x
    takes_single: bool  # whether a product may have all its vectors in single precision

    def product(self, weights: Array, separate: Sequence[int] = ()) -> Product:
        """The function that binds (inputs, out, scale) into a call that sets

            out = scale · (Σ weights[m] 𝓛_m inputs[0] + Σ_i 𝓛_separate[i] inputs[1 + i]).

        The weights of the separate parts must be zero. `out` is none of the inputs. The call
        is collective, and can be repeated on the same arrays at little cost in Python.
        """
