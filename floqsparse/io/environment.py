"""The software that a result was computed with."""

from __future__ import annotations

import platform
from typing import Any

import h5py
import numpy as np
import scipy
from mpi4py import MPI

from .. import _kernel
from ..linalg import scalapack
from ..linalg.petsc import COMPLEX, PETSc, SLEPc


def environment() -> dict[str, Any]:
    from .. import __version__  # the package sets it after importing this module

    def dotted(numbers: Any) -> str:
        return ".".join(map(str, numbers))

    vendor, version = MPI.get_vendor()
    return {
        "floqsparse": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "h5py": h5py.__version__,
        "petsc": dotted(PETSc.Sys.getVersion()),
        "slepc": dotted(SLEPc.Sys.getVersion()),
        "mpi": f"{vendor} {dotted(version)}",
        "ranks": MPI.COMM_WORLD.size,
        "scalar": "complex" if COMPLEX else "real",
        "index_bits": 8 * np.dtype(PETSc.IntType).itemsize,
        "mumps": bool(PETSc.Sys.hasExternalPackage("mumps")),
        "scalapack": scalapack.available(),
        "kernel": _kernel.target(),
    }
