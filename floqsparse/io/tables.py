"""Results as one table, with a row for each point of a sweep."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..parallel import Array
from .summaries import Summary, response_of, series

Cells = Iterator[tuple[str, Any]]


def columns(report: Mapping[str, Any]) -> dict[str, Array]:
    """Real columns by name, with NaN where a point lacks a value."""
    sweep = report.get("sweep")
    points = sweep["points"] if sweep else [report["results"]]
    table = {sweep["parameter"]: sweep["values"]} if sweep else {}
    for row, results in enumerate(points):
        for task, summary in results.items():
            for name, value in _cells(summary):
                parts = {"": value}
                if np.iscomplexobj(value):
                    parts = {".re": value.real, ".im": value.imag}
                for suffix, part in parts.items():
                    key = f"{task}.{name}{suffix}"
                    if key not in table:
                        table[key] = np.full(len(points), np.nan)
                    table[key][row] = part
    return table


def _listed(name: str, values: Any) -> Cells:
    return ((f"{name}{i}", value) for i, value in enumerate(values))


def _cells(summary: Summary) -> Cells:
    if "info" in summary:
        yield "error_estimate", summary["info"]["error_estimate"]
        yield "iterations", summary["info"]["iterations"]
    yield from _listed("time", summary.get("times", ()))
    for i, (name, values) in enumerate(series(summary).items()):
        yield from _listed(f"{name}.time", values)
        for l, value in (
            zip(summary["orders"], summary["harmonics"][i]) if "orders" in summary else ()
        ):
            yield f"{name}.harmonic{l}", value.real if l == 0 and summary["hermitian"][i] else value
    if summary.get("gap") is not None:
        yield "gap", summary["gap"]
    yield from _listed("exponent", summary.get("exponents", ()))
    yield from _listed("multiplier", summary.get("multipliers", ()))
    yield from _listed("frequency", summary.get("frequencies", ()))
    yield from _listed("incoherent", summary.get("incoherent", ()))
    if summary["kind"] == "optics":
        response = response_of(summary)
        yield from _listed("omega", np.atleast_1d(response.omega))
        for name, current in (("dc", response.dc), ("shg", response.shg)):
            for (i, j, axis), value in np.ndenumerate(np.array(current, ndmin=3)):
                yield f"{name}.{'xyz'[axis]}.omega{i}.field{j}", value


def headlines(points: Sequence[Mapping[str, Summary]]) -> dict[str, dict[str, Array]]:
    """For each task, the few curves that tell the most of a sweep, with NaN for a gap."""
    found: dict[str, dict[str, list[Any]]] = {}
    for row, results in enumerate(points):
        for task, summary in results.items():
            for name, value in _headlines(summary):
                curves = found.setdefault(task, {})
                if name not in curves:
                    curves[name] = [np.nan] * len(points)
                curves[name][row] = value
    return {task: {k: np.array(v) for k, v in curves.items()} for task, curves in found.items()}


def _headlines(summary: Summary) -> Cells:
    averaged = np.flatnonzero(np.equal(summary.get("orders", ()), 0))
    for i, (name, values) in enumerate(series(summary).items()):
        if len(averaged):
            mean = summary["harmonics"][i, averaged[0]]
            yield f"mean {name}", mean.real if summary["hermitian"][i] else mean
        elif len(values):
            yield f"last {name}", values[-1]
    for i, kind in enumerate(summary.get("kinds", ())):
        yield f"decay rate {i}", -summary["exponents"][i].real if kind == "transient" else 0.0
    if summary["kind"] == "emission":
        yield "peak of S", summary["incoherent"].max()
    if summary["kind"] == "optics":
        dc = response_of(summary).dc
        strongest = dc[np.unravel_index(np.linalg.norm(dc, axis=-1).argmax(), dc.shape[:-1])]
        name = "dc" if dc.size == len(strongest) else "peak dc"
        yield from ((f"{name}.{axis}", value) for axis, value in zip("xyz", strongest))
