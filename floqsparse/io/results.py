"""Save results to HDF5 and load them again. docs/result-files.md gives the layout."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..parallel import Comm, agreed_errors, private_comm, user_comm
from ..storage import Writer, reading
from .environment import environment
from .groups import numbered, read_fields, write_fields
from .stored_model import read_model, write_model
from .stored_vectors import read_result, write_vectors
from .summaries import Summary, summarise
from .tables import columns

VERSION = 1
PathLike = str | os.PathLike[str]
Summaries = Mapping[str, Summary]
_ONLY = "result"  # the name of a result that was saved without one


def save(path: PathLike, result: Any, overwrite: bool = False, *, comm: Any = None) -> None:
    """Write a result, or a dictionary of results by name, whole or not at all. Collective.

    The ranks are those of the result's model. Emission spectra and optics responses have no
    model: `comm` says who calls, and is all ranks by default.
    """
    named = dict(result) if isinstance(result, Mapping) else {_ONLY: result}
    models = [item.model for item in named.values() if hasattr(item, "model")]
    ranks = private_comm(user_comm(models[0].comm if models and comm is None else comm))
    with agreed_errors(ranks):
        summaries = {name: summarise(item) for name, item in named.items()}
        for name in named or [None]:
            if not isinstance(name, str) or name in ("", ".") or "/" in name:
                raise InputError(f"a result needs a name of text without '/', not {name!r}")
        if any(model._comm != ranks for model in models):
            raise InputError("the results of one file must all have the same comm")
        if ranks.rank == 0:
            check_destination(path, overwrite, "overwrite=True")
    write_results(ranks, path, named, summaries, {"single": not isinstance(result, Mapping)})


def load(path: PathLike, comm: Any = None) -> Any:
    """What was saved, spread over the ranks of `comm`, however many wrote it. Collective.

    A file of `floqsparse run` gives its results by task, and one of a sweep its columns by name.
    """
    comm = user_comm(comm)
    ranks = private_comm(comm)
    with _opened(ranks, path) as file:
        if "sweep" in file:
            return columns(_report(file))
        single, models, builders = file.attrs.get("single", False), {}, {}
        for name, group in file["results"].items():
            model = group.get("model")
            if model is not None and model not in models:
                models[model] = functools.cache(functools.partial(read_model(model), comm))
            builders[name] = (read_result(group, ranks), models.get(model))
    results = {name: build(model and model()) for name, (build, model) in builders.items()}
    return results[_ONLY] if single else results


def check_destination(path: PathLike, overwrite: bool, permission: str) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the first argument must be a path, not {type(path).__name__}")
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder: name a file")
    if not Path(path).parent.is_dir():
        raise InputError(f"there is no folder {Path(path).parent} to write {path} in")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists already. Name another file, or pass {permission}")


@contextlib.contextmanager
def _writing(comm: Comm, path: PathLike, header: Mapping[str, Any]) -> Iterator[Writer]:
    with Writer(comm, path, "result", VERSION) as writer:
        writer.on_root(lambda file: write_fields(file, {**header, "versions": environment()}))
        yield writer


def _write_summaries(parent: Any, name: str, summaries: Summaries) -> None:
    group = parent.create_group(name, track_order=True)
    for task, summary in summaries.items():
        write_fields(group.create_group(task), summary)


def write_results(
    comm: Comm,
    path: PathLike,
    results: Mapping[str, Any],
    summaries: Summaries,
    header: Mapping[str, Any],
) -> None:
    """A summary without a result is written too, but cannot be loaded. Collective."""

    def write_models(file: Any) -> None:
        written: dict[int, Any] = {}
        for name, result in results.items():
            group, model = file["results"][name], getattr(result, "model", None)
            if id(model) in written:
                group["model"] = written[id(model)]
            elif model is not None:
                written[id(model)] = group.create_group("model")
                write_model(group["model"], model)

    with _writing(comm, path, header) as writer:
        writer.on_root(lambda file: _write_summaries(file, "results", summaries))
        writer.on_root(write_models)
        for name, result in results.items():
            write_vectors(writer, f"results/{name}", result)


def write_sweep(
    comm: Comm,
    path: PathLike,
    parameter: str,
    values: Sequence[float],
    points: Sequence[Summaries],
    header: Mapping[str, Any],
) -> None:
    """Collective; only rank 0 needs the points."""

    def write(file: Any) -> None:
        group = file.create_group("sweep")
        write_fields(group, {"parameter": parameter, "values": np.array(values, float)})
        for i, summaries in enumerate(points):
            _write_summaries(group.require_group("points"), str(i), summaries)

    with _writing(comm, path, header) as writer:
        writer.on_root(write)


@contextlib.contextmanager
def _opened(comm: Comm, path: PathLike) -> Iterator[Any]:
    with reading(comm, path, "result", VERSION) as file:
        try:
            yield file
        except (TypeError, IndexError, AttributeError) as error:
            raise ValueError(error) from error  # which `reading` reports as damage


def read_report(comm: Comm, path: PathLike) -> dict[str, Any]:
    """The header and the summaries of a file, without its models and states. Collective."""
    with _opened(comm, path) as file:
        return _report(file)


def _report(file: Any) -> dict[str, Any]:
    def summaries(group: Any) -> Summaries:
        return {name: read_fields(group[name]) for name in group}

    if "sweep" not in file:
        return read_fields(file) | {"results": summaries(file["results"])}
    points = [summaries(point) for point in numbered(file["sweep/points"])]
    return read_fields(file) | {"sweep": read_fields(file["sweep"]) | {"points": points}}
