"""What a stepper is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..model.generator import Generator, Stretch
from ..parallel import Array

Read = Callable[[Array], Array]  # a linear function of this rank's part of the state
ROUNDING = 2.2e-16


@dataclass
class Step:
    start: float
    stop: float  # equal to `start` for a kick
    duration: float  # stop − start, or the share of a kick
    reach: float  # duration times a bound on the generator: how far the state can turn


class Stepper(Protocol):
    products: int  # of 𝓛 with a vector, so far

    def plan(self, stretch: Stretch) -> list[Any]:
        """The steps across a stretch."""

    def advance(self, step: Any, x: Array) -> None:
        """Carry x over the step, in place."""

    def sample(self, step: Any, x: Array, fractions: Array, read: Read) -> Array:
        """Advance x, and return what `read` sees at these rising fractions of the step."""

    def release(self) -> None:
        """Give back the work vectors."""


def kick_weights(generator: Generator, kick: int) -> Array:
    return 1.0 * (np.arange(len(generator.parts)) == kick)
