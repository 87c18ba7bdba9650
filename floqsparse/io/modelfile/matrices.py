"""Arrays from .npz and Matrix Market files. Pickles are never loaded."""

from __future__ import annotations

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ...errors import InputError
from . import limits
from .document import Entry, decode, suggestion

# What NumPy, SciPy and zipfile raise for a damaged or foreign file.
_DAMAGE = (
    *(OSError, EOFError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError),
    *(RuntimeError, MemoryError, zipfile.BadZipFile, zlib.error),
)


def read_array(entry: Entry, directory: Path) -> Any:
    """The dense or sparse array that a table {file = ..., key = ...} names."""
    keys = entry.table(["file"], ["key"])
    path = directory / keys["file"].text()
    key = keys["key"].text() if "key" in keys else None
    try:
        if not path.is_file():
            raise InputError("there is no such file")
        _check_bytes(path.stat().st_size)
        array = _read_npz(path, key) if zipfile.is_zipfile(path) else _read_market(path, key)
        if array.dtype.kind not in "biufc":
            raise InputError(f"it holds {array.dtype}, not numbers")
        _check_shape(array.shape)
    except InputError as error:
        raise entry.error(f"{path}: {error}") from None
    except _DAMAGE as error:
        raise entry.error(f"{path} is damaged or holds no array of numbers: {error}") from None
    return array


def _check_bytes(size: int) -> None:
    if size > limits.MATRIX_FILE_BYTES:
        raise InputError(f"its data are over the limit of {limits.MATRIX_FILE_BYTES} bytes")


def _check_shape(shape: tuple[int, ...]) -> None:
    if max(shape, default=0) > limits.DIMENSION:
        raise InputError(f"its shape {shape} is over the limit of {limits.DIMENSION} states")


def _read_npz(path: Path, key: str | None) -> Any:
    with zipfile.ZipFile(path) as archive:
        _check_bytes(sum(member.file_size for member in archive.infolist()))
    with np.load(path, allow_pickle=False) as arrays:
        names = list(arrays.files)
        if not {"format", "shape", "data"} <= set(names):
            if key is None and len(names) != 1:
                raise InputError(f"it holds the arrays {names[:20]}: choose one with key")
            if key is not None and key not in names:
                raise InputError(f"it has no array {key!r}. {suggestion(key, names)}")
            return arrays[names[0] if key is None else key]
    if key is not None:
        raise InputError("it holds one sparse matrix, so there is no key to choose")
    matrix = sp.load_npz(path)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy's C code trusts the indices
    return matrix


def _read_market(path: Path, key: str | None) -> Any:
    text = decode(path.read_bytes()) if path.suffix.lower() not in (".npz", ".npy") else ""
    if not text.lstrip().lower().startswith("%%matrixmarket"):
        raise InputError("it is neither a whole .npz archive nor a Matrix Market file")
    if key is not None:
        raise InputError("a Matrix Market file holds one matrix, so there is no key to choose")
    data = text.strip().encode() + b"\n"
    rows, columns, entries, layout, _, symmetry = scipy.io.mminfo(io.BytesIO(data))
    _check_shape((rows, columns))
    if layout == "array" and symmetry != "general":
        entries = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
    # Some SciPy versions fill a file that was cut short with zeros.
    found = sum(1 for line in data.splitlines() if line.strip()[:1] not in (b"", b"%")) - 1
    if found != entries:
        raise InputError(f"its header promises {entries} entries, but it has {found}")
    return scipy.io.mmread(io.BytesIO(data))
