"""What stays the same over a scan: the crystal, the bath and how the problem is solved."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .bands import Bands
from .inputs import number, positive

DEFAULT_TOL = 1e-8
DEFAULT_MAX_CUT = 512
SMALLEST_TOL = 1e-40
# Harmonics up to the third are kept however weak the field.
SMALLEST_CUT = 3


@dataclass(frozen=True)
class Settings:
    bands: Bands
    gamma: float
    temperature: float
    rwa: bool
    coupling: str
    tol: float
    max_cut: int


def checked_settings(
    bands: Any, gamma: Any, temperature: Any, rwa: Any, coupling: Any, tol: Any, max_cut: Any
) -> Settings:
    if not isinstance(bands, Bands):
        raise InputError(f"bands must be an optics.Bands, not {type(bands).__name__}")
    gamma = number("gamma", gamma)
    if gamma <= 0:
        raise InputError(f"gamma must be positive, not {gamma}: only damping picks a steady state")
    temperature = number("temperature", temperature)
    if temperature < 0:
        raise InputError(f"temperature must not be negative, but is {temperature}")
    if rwa not in (True, False):
        raise InputError(f"rwa must be True or False, not {rwa!r}")
    if coupling is None:
        coupling = "linear" if rwa else "peierls"
    if coupling not in ("linear", "peierls"):
        raise InputError(f"coupling must be 'peierls' or 'linear', not {coupling!r}")
    if rwa and coupling != "linear":
        raise InputError("rwa=True is defined for the linear coupling only: leave coupling out")
    tol = number("tol", tol)
    if not SMALLEST_TOL <= tol < 1:
        raise InputError(f"tol must be at least {SMALLEST_TOL} and below 1, not {tol}")
    max_cut = positive("max_cut", max_cut, int)
    if max_cut < SMALLEST_CUT:
        raise InputError(f"max_cut must be at least {SMALLEST_CUT}, not {max_cut}")
    return Settings(bands, gamma, temperature, bool(rwa), coupling, tol, max_cut)
