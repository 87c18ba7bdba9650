"""Results as text, JSON or CSV on standard output."""

from __future__ import annotations

import csv
import io
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import ResourceError
from ..io.groups import as_json
from ..io.summaries import Summary, response_of, series
from ..io.tables import columns, headlines
from .console import note


def print_fields(fields: Mapping[str, Any], json: bool) -> None:
    def shown(name: str, value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if name == "bytes_per_rank":
            return f"{value:,} ({value / 2**30:.2f} GiB)"
        if name == "seconds":
            return f"about {float(f'{value:.2g}'):g}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    lines = (f"{name.replace('_', ' '):16}{shown(name, value)}" for name, value in fields.items())
    _write(as_json(fields, indent=1) if json else "\n".join(lines))


def print_report(report: Mapping[str, Any], json: bool, csv: bool) -> None:
    """Its warnings go to standard error."""
    for place, summary in _all_summaries(report):
        for message in summary.get("warnings", ()):
            note(f"warning: {place}: {message}")
        if summary["kind"] == "failure":
            note(f"warning: {place}: {summary['message']}")
    _write(as_json(report) if json else _csv(report) if csv else "\n".join(_lines(report)))


def _write(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:
        # Python would meet the same error again when it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` has seen enough
            raise ResourceError(f"cannot write to standard output: {error.strerror}") from None


def _all_summaries(report: Mapping[str, Any]) -> Iterator[tuple[str, Summary]]:
    yield from report.get("results", {}).items()
    if sweep := report.get("sweep"):
        for value, point in zip(sweep["values"], sweep["points"]):
            for name, summary in point.items():
                yield f"{name} at {sweep['parameter']} = {value:g}", summary


def _csv(report: Mapping[str, Any]) -> str:
    table, text = columns(report), io.StringIO()
    rows = [["" if np.isnan(x) else repr(float(x)) for x in row] for row in zip(*table.values())]
    csv.writer(text, lineterminator="\n").writerows([list(table), *rows])
    return text.getvalue().removesuffix("\n")


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, dict):  # a complex number from JSON
        value = complex(value["real"], value["imag"])
    if isinstance(value, list):
        return f"[{', '.join(map(_cell, value))}]"
    if np.isnan(value):
        return "-"
    return f"{value.real:.9g}{value.imag:+.9g}j" if np.iscomplexobj(value) else f"{value:.9g}"


def _table(named: Iterable[tuple[str, Any]]) -> Iterator[str]:
    cells = [[name, *map(_cell, values)] for name, values in named]
    widths = [max(map(len, column)) for column in cells]
    for row in zip(*cells):
        yield "".join(f"  {cell:>{width}}" for cell, width in zip(row, widths))


def _lines(report: Mapping[str, Any]) -> Iterator[str]:
    sweep = report.get("sweep", {})
    if "model_file" in report:
        fixed = {k: v for k, v in report["parameters"].items() if k != sweep.get("parameter")}
        settings = ", ".join(f"{name} = {_cell(value)}" for name, value in fixed.items())
        yield f"{report['model_file']['name']}: {settings}".removesuffix(": ")
    for task, curves in headlines(sweep["points"]).items() if sweep else ():
        yield f"\n{task}"
        yield from _table([(sweep["parameter"], sweep["values"]), *curves.items()])
    for name, summary in report.get("results", {}).items():
        yield f"\n{name}{_diagnostics(summary)}"
        yield from _body(summary)


def _diagnostics(summary: Summary) -> str:
    if "info" not in summary:
        return ""
    info = summary["info"]
    unique = {None: "", True: ", unique", False: ", not unique"}[info["unique"]]
    steps = "periods" if summary["kind"] == "evolution" else "iterations"
    return (
        f": {info['method']}, {info['iterations']} {steps}, "
        f"error estimate {info['error_estimate']:.1e}{unique}"
    )


def _body(summary: Summary) -> Iterator[str]:
    if values := series(summary):
        yield from _table([("t", summary["times"]), *values.items()])
    if len(summary.get("orders", ())):
        rows = [
            [x.real if hermitian and l == 0 else x for l, x in zip(summary["orders"], row)]
            for hermitian, row in zip(summary["hermitian"], summary["harmonics"])
        ]
        yield ""
        yield from _table([("harmonic", summary["orders"]), *zip(summary["observables"], rows)])
    if summary["kind"] == "spectrum":
        names = ["multiplier"] * ("period" in summary) + ["exponent", "kind"]
        errors = [f"{error:.0e}" for error in summary["errors"]]
        yield from _table([*((name, summary[f"{name}s"]) for name in names), ("error", errors)])
        if "gap" in summary:
            yield f"  gap {summary['gap']:.9g}"
    if summary["kind"] == "emission":
        yield from _table([("omega", summary["frequencies"]), ("S", summary["incoherent"])])
        yield ""
        lines = summary["line_frequencies"], summary["line_weights"]
        yield from _table(zip(("line at", "weight"), lines))
    if summary["kind"] == "optics":
        yield from _table(_optics_columns(summary))


def _optics_columns(summary: Summary) -> Iterator[tuple[str, Any]]:
    response = response_of(summary)
    strengths = np.linalg.norm(np.atleast_2d(response.field), axis=1)
    yield "omega", np.repeat(response.omega, len(strengths))
    yield "|E|", np.tile(strengths, np.size(response.omega))
    quantities = {"dc": response.dc, "|shg|": abs(response.shg)}
    if strengths.all():
        quantities["sigma_dc"] = response.dc_conductivity
    for name, vectors in quantities.items():
        for axis, values in zip("xyz", vectors.reshape(-1, vectors.shape[-1]).T):
            if values.any():
                yield f"{name}.{axis}", [f"{value:.6g}" for value in values]
    yield "mesh error", [f"{e:.0e}" for e in np.ravel(response.mesh_error[..., 0, :].max(axis=-1))]
