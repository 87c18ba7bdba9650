"""One figure with a panel for everything in a result file that can be drawn."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from .. import plot
from ..errors import InputError, ResourceError
from ..io.results import check_destination
from ..io.tables import headlines

Panel = tuple[str, Callable[[Any], Any]]  # a title, and what draws on the axes


def draw_report(report: Mapping[str, Any], path: Path) -> None:
    panels = list(_panels(report))
    if not panels:
        raise InputError(
            "the file holds nothing to draw: a state needs observables, which fs.plot can be given"
        )
    check_destination(path, True, "")
    pyplot = plot._pyplot()
    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down, (width, height) = -(-len(panels) // across), plot._PANEL_INCHES
    figure = pyplot.Figure(figsize=(across * width, down * height), layout="constrained")
    formats = sorted(figure.canvas.get_supported_filetypes())
    if path.suffix[1:].lower() not in formats:
        raise InputError(f"the name {path} must end in one of .{', .'.join(formats)}")
    for i, (title, draw) in enumerate(panels):
        draw(figure.add_subplot(down, across, i + 1)).set_title(title)
    try:
        figure.savefig(path, dpi=120)
    except ValueError as error:  # Matplotlib reads what stands between two $ as TeX
        raise InputError(f"cannot draw a label: {error}") from None
    except OSError as error:
        raise ResourceError(f"cannot write {path}: {error.strerror or error}") from None


def _panels(report: Mapping[str, Any]) -> Iterator[Panel]:
    if sweep := report.get("sweep"):
        for task, curves in headlines(sweep["points"]).items():
            yield task, partial(plot.sweep, sweep["values"], curves, sweep["parameter"])
    whole = {
        "spectrum": plot._draw_modes,
        "emission": plot._draw_emission,
        "optics": plot._draw_optics,
    }
    for name, summary in report.get("results", {}).items():
        if summary["kind"] in whole:
            yield name, partial(whole[summary["kind"]], summary)
        elif summary.get("observables"):
            yield name, partial(plot._draw_series, summary)
            if len(summary.get("orders", ())) > 1:
                yield f"{name}: harmonics", partial(plot._draw_harmonics, summary)
