"""Nonlinear optics of a driven two-band solid in a photon bath. See docs/optics.md."""

from .bands import Bands
from .crystals import honeycomb, rice_mele
from .points import k_resolved
from .results import KResolved, Response
from .rwa import rwa_bloch_vector
from .zone import response, scan

__all__ = [
    "Bands",
    "KResolved",
    "Response",
    "honeycomb",
    "k_resolved",
    "response",
    "rice_mele",
    "rwa_bloch_vector",
    "scan",
]
