"""One function for each command. All are collective."""

from __future__ import annotations

import contextlib
import math
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..checkpoint import catching_signals
from ..errors import ConvergenceError, InputError
from ..io.environment import environment
from ..io.modelfile import OpticsFile, read_model_file
from ..io.modelfile.document import plain_name
from ..io.results import read_report, write_results, write_sweep
from ..parallel import Comm, agreed_errors
from ..solvers.steady_state import estimate as estimate_of
from .console import note, stopping_at_once
from .figures import draw_report
from .folder import Folder
from .points import Points
from .printing import print_fields, print_report
from .tasks import Tasks, tasks_of


def run(options: Namespace, comm: Comm) -> None:
    with catching_signals():
        file, fingerprints = _read(options, comm)
        output = options.output or Path(f"{options.model.stem}.h5")
        with _job(options, comm, file, output, fingerprints, None) as folder:
            if file.sweep and comm.rank == 0:
                note("computing one point; `floqsparse sweep` runs the file's [sweep]")
            if not folder.output_is_written:
                tasks = Tasks(file, MPI.COMM_WORLD, folder, "run", progress=True)
                tasks.compute(fingerprints)
                write_results(comm, output, tasks.results, tasks.summaries, _header(file, folder))


def sweep(options: Namespace, comm: Comm) -> None:
    with catching_signals():
        file, fingerprints = _read(options, comm)
        if file.sweep is None:
            raise InputError(f"{file.path} has no [sweep]: add one, or pass --over NAME=VALUES")
        parameter, values = file.sweep.parameter, file.sweep.values
        if parameter in file.overrides:
            raise InputError(f"{parameter} is swept, so --set cannot fix it")
        if (options.groups or 1) > comm.size:
            raise InputError(f"--groups {options.groups} needs as many ranks, not {comm.size}")
        output = options.output or Path(f"{options.model.stem}-sweep.h5")
        with _job(options, comm, file, output, fingerprints, file.sweep) as folder:
            if not folder.output_is_written:
                points = Points(file, fingerprints, comm, folder)
                points.compute(options.groups)
                summaries = points.summaries()
                write_sweep(comm, output, parameter, values, summaries, _header(file, folder))
    with agreed_errors(comm):
        stored = read_report(MPI.COMM_SELF, output)["sweep"]["points"] if comm.rank == 0 else []
        if failed := sum("failure" in point for point in stored):
            raise ConvergenceError(
                f"{failed} of {len(values)} points did not converge; {output} holds the others"
            )


def estimate(options: Namespace, comm: Comm) -> None:
    with agreed_errors(comm):
        file = read_model_file(options.model, _overrides(options))
    if isinstance(file, OpticsFile):
        points, pairs = math.prod(file.task.mesh), len(file.task.omega) * len(file.task.field)
        fields: dict[str, Any] = {"task": "optics", "k_points": points, "solves": points * pairs}
    else:
        model, method = file.model(), getattr(file.tasks.get("steady_state"), "method", "auto")
        cost = estimate_of(model, method, ranks=options.ranks)
        fields = {"task": "steady_state", "dimension": model.dimension, **asdict(cost)}
    if comm.rank == 0:
        print_fields(fields, options.json)


def show(options: Namespace, comm: Comm) -> None:
    _print_file(options.result, options, comm)


def plot(options: Namespace, comm: Comm) -> None:
    picture = options.output or Path(f"{options.result.stem}.png")
    with agreed_errors(comm):
        if comm.rank == 0:
            draw_report(read_report(MPI.COMM_SELF, options.result), picture)
            note(f"wrote {picture}")


def info(options: Namespace, comm: Comm) -> None:
    if comm.rank == 0:
        print_fields(environment(), options.json)


def _overrides(options: Namespace) -> dict[str, str]:
    return {plain_name(name): value for name, value in options.set}


def _read(options: Namespace, comm: Comm) -> tuple[Any, dict[str, str]]:
    with stopping_at_once(comm), agreed_errors(comm):
        file = read_model_file(options.model, _overrides(options), getattr(options, "over", None))
        tasks_of(file)
        fingerprints = file.fingerprints()
    if any(
        other != (fingerprints, file.sweep) for other in comm.allgather((fingerprints, file.sweep))
    ):
        raise InputError(f"{file.path} differs between the ranks")
    return file, fingerprints


@contextlib.contextmanager
def _job(
    options: Namespace, comm: Comm, file: Any, output: Path, fingerprints: Any, swept: Any
) -> Iterator[Folder]:
    """The block writes the output. It is printed before the checkpoints go."""
    if output.resolve() in [path.resolve() for path in (file.path, *file.matrix_files)]:
        raise InputError(f"the output {output} is one of the inputs")
    model, job = fingerprints["model"], (fingerprints, swept)
    with Folder(comm, output, options.overwrite, options.checkpoint_every, model, job) as folder:
        yield folder
        _print_file(output, options, comm)
    if comm.rank == 0:
        note(f"wrote {output}")


def _header(file: Any, folder: Folder) -> dict[str, Any]:
    source = {"name": file.path.name, "text": file.text, "overrides": file.overrides}
    return {"model_file": source, "parameters": file.parameters, "stamp": folder.stamp}


def _print_file(path: Path, options: Namespace, comm: Comm) -> None:
    with agreed_errors(comm):
        if comm.rank == 0:
            print_report(read_report(MPI.COMM_SELF, path), options.json, options.csv)
