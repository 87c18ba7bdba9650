"""𝓛 without a matrix: the C kernel applies the D × D operators to the panels of ρ."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from .. import _kernel
from ..linalg.petsc import is_logging, logged
from ..model.generator import Generator
from ..parallel import Array, aligned_zeros
from .exchange import Exchange
from .interface import Call, Product
from .layout import Layout
from .operators import NO_COUPLINGS, NO_DIAGONAL, OperatorTable
from .sandwiches import sandwiches
from .tables import Tables


class KernelLiouvillian:
    """A `System` that stores only the operators."""

    def __init__(self, generator: Generator, layout: Layout) -> None:
        self.comm, self.size = layout.comm, layout.size
        self.holders = MPI.COMM_SELF if layout.starts[1] == layout.unknowns else self.comm
        parts = generator.parts
        with logged("FsKernelSetUp"):
            jumps = [(m, s) for m, part in enumerate(parts) for s in sandwiches(part.pairs)]
            self._tables = Tables(layout, jumps)
            places = layout.sectors.position[layout.sectors.order]
            self._operators = OperatorTable([part.effective for part in parts], places)
            self.exchange = Exchange(self.comm, self._tables) if self.holders.size > 1 else None
        self._jumping = {m for m, _ in jumps}
        self._single = [self._operators.at(unit) for unit in np.eye(len(parts))]
        panels = _kernel.SCRATCH_PANELS_BESIDE_ACTIONS + 2 * (len(parts) + 1)
        room = (self._tables.tallest + _kernel.WIDTH) * _kernel.WIDTH
        self._scratch = aligned_zeros(1, panels * room)[0]

    def product(self, weights: Array, separate: Sequence[int] = ()) -> Product:
        operators = [self._operators.at(weights), *(self._single[m] for m in separate)]
        # The kernel takes couplings and diagonals in pairs. Slot −1 is the input None.
        couplings = [(slot, k) for slot, (k, _) in enumerate(operators) if k]
        diagonals = [(slot, d) for slot, (_, d) in enumerate(operators) if d]
        acting = [
            (*(k or (-1, NO_COUPLINGS)), *(d or (-1, NO_DIAGONAL)))
            for k, d in itertools.zip_longest(couplings, diagonals)
        ]
        feeds = [(0 if weight else -1, weight) for weight in weights.tolist()]  # of each part
        for slot, m in enumerate(separate, 1):
            feeds[m] = (slot, 1.0)
        need_ghosts = sorted({feeds[m][0] for m in self._jumping} - {-1})
        plan, scratch, exchange = self._tables.plan, self._scratch, self.exchange
        outgoing = exchange.outgoing if exchange else None
        computing, exchanging = logged("FsProduct"), logged("FsExchange")

        def bind(inputs: Sequence[Array], out: Array, scale: float) -> Call:
            x: list[Array | None] = [*inputs, None]
            ghosts, mirrors = {}, {}
            if exchange:
                ghosts = {slot: exchange.ghosts(i) for i, slot in enumerate(need_ghosts)}
                mirrors = {slot: exchange.mirrors(i) for i, (slot, _) in enumerate(couplings)}
            actions = [(x[i], mirrors.get(i), k, x[j], d) for i, k, j, d in acting]
            sources = [(x[i], ghosts.get(i), weight) for i, weight in feeds]
            arguments = (plan, actions, sources, scale, out, outgoing, scratch)
            if not exchange and not is_logging():
                return functools.partial(_kernel.product, *arguments)

            def call() -> None:
                if exchange:
                    with exchanging:
                        exchange.fetch([inputs[i] for i in ghosts], [inputs[i] for i in mirrors])
                with computing:
                    _kernel.product(*arguments)
                if exchange:
                    with exchanging:
                        exchange.add_outgoing(out)

            return call

        return bind
