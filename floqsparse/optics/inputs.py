"""Checked numbers and arrays from what the user typed."""

from __future__ import annotations

import reprlib
from typing import Any

import numpy as np

from ..errors import InputError
from ..parallel import Array


def numbers(name: str, value: Any, kind: type = float) -> Array:
    """A new finite array of `kind`: int, float or complex."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):  # ragged
        array = np.asarray(None)
    shown = reprlib.repr(value)
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must be a number or a regular array of numbers, not {shown}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity: {shown}")
    if kind is not complex:
        if np.iscomplexobj(array) and array.imag.any():
            raise InputError(f"{name} must be real, not {shown}")
        array = array.real
    if kind is int and ((array != np.round(array)).any() or (abs(array) >= 2**31).any()):
        raise InputError(f"{name} must be whole and below 2**31, not {shown}")
    return array.astype(kind)


def number(name: str, value: Any, kind: type = float) -> Any:
    array = numbers(name, value, kind)
    if array.ndim:
        raise InputError(f"{name} must be one number, not an array of shape {array.shape}")
    return array.item()


def positive(name: str, value: Any, kind: type = float) -> Any:
    checked = number(name, value, kind)
    if checked <= 0:
        raise InputError(f"{name} must be positive, not {checked}")
    return checked


def vectors(name: str, value: Any, length: int, kind: type = float) -> Array:
    """An array whose last axis has this length. An axis of length one may be left out."""
    array = numbers(name, value, kind)
    if length == 1 and (array.ndim == 0 or array.shape[-1] != 1):
        array = array[..., None]
    if array.ndim == 0 or array.shape[-1] != length:
        raise InputError(
            f"{name} must have {length} components for this lattice, but has shape {array.shape}"
        )
    return array


def vector(name: str, value: Any, length: int, kind: type = float) -> Array:
    array = vectors(name, value, length, kind)
    if array.ndim != 1:
        raise InputError(f"{name} must be one vector of length {length}, not {reprlib.repr(value)}")
    return array
