"""A dictionary of arrays and plain values as one HDF5 group."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np


def as_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON: complex values become {"real", "imag"}, and what is not finite null."""
    return json.dumps(_plain(value), indent=indent)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if np.iscomplexobj(value):
        return {"real": _plain(value.real), "imag": _plain(value.imag)}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not np.isfinite(value) else value


def write_fields(group: Any, fields: Mapping[str, Any]) -> None:
    """Arrays become datasets; lists and dictionaries JSON attributes; the rest plain attributes."""
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            group.create_dataset(name, data=value, fletcher32=bool(value.ndim and value.size))
        elif isinstance(value, Mapping | list | tuple):
            group.attrs[f"{name}.json"] = as_json(value)
        elif value is not None:
            group.attrs[name] = value


def read_fields(group: Any) -> dict[str, Any]:
    """What `write_fields` wrote. Subgroups are left unread."""
    fields = {}
    for name, value in group.attrs.items():
        if name.endswith(".json"):
            fields[name.removesuffix(".json")] = json.loads(value)
        else:
            fields[name] = value.item() if isinstance(value, np.generic) else value
    return fields | {name: item[()] for name, item in group.items() if type(item) is h5py.Dataset}


def numbered(group: Any) -> list[Any]:
    """The members 0, 1, 2, … in that order."""
    return [group[str(i)] for i in range(len(group))]
