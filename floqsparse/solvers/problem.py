"""What the parts of one solve share: the model in solver units, and the user's choices."""

from __future__ import annotations

import contextlib
import copy
import functools
import numbers
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..checkpoint import Journal, Record, catching_signals
from ..errors import InputError
from ..linalg.petsc import collect_garbage
from ..liouville import FORMS, Layout, System, liouvillian
from ..model.generator import Generator
from ..model.model import Model
from ..model.sectors import Family, Sectors
from ..model.signatures import same_on_all_ranks
from ..model.terms import finite_number
from ..parallel import blas_threads
from ..progress import Progress
from ..propagation.propagator import STEPPERS, Propagator
from . import no_jump
from .secular import Secular

METHODS = ("auto", "propagator", "sambe", "dense")
MANY_SECTORS = 64  # beyond this, small blocks cost more in bookkeeping than they save


def one_of(value: Any, name: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def whole_number(value: Any, name: str, least: float = -np.inf) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        bound = f" of at least {least}" if least > -np.inf else ""
        raise InputError(f"{name} must be a whole number{bound}, not {value!r}")
    return int(value)


def tolerance(tol: Any) -> float:
    if not 0 < finite_number(tol, "tol") < 1:
        raise InputError(f"tol must lie between 0 and 1, not {tol!r}")
    return float(tol)


def checked_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"the first argument must be an fs.Model, not {type(model).__name__}")
    return model


def choose_sectors(model: Model, wanted: bool, off_diagonal: bool) -> Sectors:
    """The model's sectors where they pay, else one sector."""
    if wanted and model.dimension > 8:
        sectors = Sectors.of(model)
        if sectors.count <= MANY_SECTORS or (model.dimension > 256 and not off_diagonal):
            return sectors
    return Sectors.whole(model.dimension)


class Problem:
    def __init__(
        self,
        model: Model,
        sectors: Sectors,
        t0: float = 0.0,
        stepper: str = "auto",
        form: str = "auto",
    ) -> None:
        self.model, self.sectors, self.comm = model, sectors, model._comm
        self.t0 = finite_number(t0, "t0")
        self.static = model.period is None
        self.start = 0.0 if self.static else self.t0 / model._time_unit % 1.0
        self.stepper, self.form = one_of(stepper, "stepper", STEPPERS), one_of(form, "form", FORMS)
        self.progress = Progress(shown=False)
        self.applications = 0  # of U_F or of the Sambe operator
        self._journal: Journal | None = None
        self._system: tuple[Layout, System] | None = None

    @contextlib.contextmanager
    def running(self, task: dict[str, Any], checkpoint: Any, progress: bool) -> Iterator[None]:
        """The span of a public call. A checkpoint must agree on `task` and on the model."""
        task = {**task, "t0": self.t0, "sectors": self.sectors.count}
        same_on_all_ranks(self.comm, {**task, "stepper": self.stepper, "form": self.form})
        collect_garbage(self.comm)
        with contextlib.ExitStack() as stack:
            stack.enter_context(blas_threads())
            stack.callback(self._release)
            self.progress = Progress(bool(progress) and self.comm.rank == 0)
            if checkpoint is not None:
                stack.enter_context(catching_signals())
                self._journal = Journal(checkpoint, self.model, task)
            yield
            if self._journal is not None:
                self._journal.finish()

    def _release(self) -> None:
        """Results outlive the solve, and should not hold its large work arrays."""
        self.progress.close()
        self.progress, self._journal, self._system = Progress(shown=False), None, None
        for cached in ("secular", "static_secular"):
            self.__dict__.pop(cached, None)

    def recall(self, name: str, layout: Layout | None = None) -> Record | None:
        return self._journal.recall(name, layout) if self._journal else None

    def keep(self, name: str, record: Record) -> None:
        if self._journal:
            self._journal.keep(name, record)

    def offer(self, name: str, current: Callable[[], Record]) -> None:
        if self._journal:
            self._journal.offer(name, current)

    @functools.cached_property
    def generator(self) -> Generator:
        return Generator(self.model, self.sectors)

    @functools.cached_property
    def rate(self) -> float:
        """The slowest jump's rate per period, up to 1: a first guess at the gap."""
        rates = self.generator.jump_rates
        return float(np.clip(rates.min(), 1e-12, 1)) if len(rates) else 1e-3

    @property
    def guard(self) -> float:
        """Added to the preconditioner's denominators, which vanish for dark or steady states."""
        return max(1e-3 * self.rate, 1e-12)

    @functools.cached_property
    def secular(self) -> Secular:
        self.progress.update("preconditioner", 0.0)
        return Secular(self.generator, self.comm, self.start, max(1e-4 * self.rate, 1e-13))

    @functools.cached_property
    def static_secular(self) -> Secular:
        if self.sectors.sizes.max() > no_jump.LARGEST_SECTOR:
            return self.secular
        return no_jump.NoJumpSecular(self.generator, self.comm, 0.0, 0.0)

    def layout(self, blocks: Family) -> Layout:
        return Layout(self.sectors, blocks, self.comm)

    def system(self, layout: Layout) -> System:
        if self._system is None or self._system[0] is not layout:
            self._system = (layout, liouvillian(self.generator, layout, self.form))
        return self._system[1]

    def propagator(
        self, layout: Layout, accuracy: float, span: float = 1.0, start: float | None = None
    ) -> Propagator:
        start = self.start if start is None else start
        return Propagator(self.system(layout), self.generator, start, accuracy, self.stepper, span)

    def reading_propagator(self, layout: Layout, accuracy: float) -> Propagator:
        """For results, which are read at many times: the series gives those almost for free."""
        return Propagator(self.system(layout), self.generator, self.start, accuracy)

    def adjoint(self) -> Problem:
        """The problem whose U_F is the transpose of ours."""
        other = copy.copy(self)
        other._release()
        other.generator, other.start = self.generator.adjoint(), -self.start
        return other
