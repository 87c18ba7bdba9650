"""𝓛 without a matrix: the C kernel applies the D × D operators to the panels of ρ."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _kernel
from ..linalg.petsc import logged
from ..model.generator import Generator
from ..parallel import Array, aligned_zeros
from .exchange import Exchange
from .interface import Product
from .layout import Layout
from .sandwiches import sandwiches
from .tables import OperatorTable, Tables


class KernelLiouvillian:
    """A `System` that stores only the operators."""

    def __init__(self, generator: Generator, layout: Layout) -> None:
        self.comm, self.size = layout.comm, layout.size
        parts = generator.parts
        with logged("FsKernelSetUp"):
            jumps = [(m, s) for m, part in enumerate(parts) for s in sandwiches(part.pairs)]
            self._tables = Tables(layout, jumps)
            self._operators = OperatorTable([part.effective for part in parts], split_diagonal=True)
            self.exchange = Exchange(self.comm, self._tables) if self.comm.size > 1 else None
        self._jumping = {m for m, _ in jumps}
        self._single = [self._operators.at(unit) for unit in np.eye(len(parts))]
        panels = _kernel.SCRATCH_PANELS_BESIDE_ACTIONS + 2 * (len(parts) + 1)
        room = (self._tables.tallest + _kernel.WIDTH) * _kernel.WIDTH
        self._scratch = aligned_zeros(1, panels * room)[0]

    def product(self, weights: Array, separate: Sequence[int] = ()) -> Product:
        operators = [self._operators.at(weights), *(self._single[m] for m in separate)]
        acting = [(slot, k) for slot, k in enumerate(operators) if k is not None]
        feeds = [(0, weight) for weight in weights.tolist()]  # for each part: input and weight
        for slot, m in enumerate(separate, 1):
            feeds[m] = (slot, 1.0)
        need_mirrors = [slot for slot, k in acting if k[2] is not None or k[5] is not None]
        need_ghosts = sorted({feeds[m][0] for m in self._jumping if feeds[m][1]})
        plan, scratch, exchange = self._tables.plan, self._scratch, self.exchange
        computing, exchanging = logged("FsProduct"), logged("FsExchange")

        def apply_alone(inputs: Sequence[Array], out: Array, scale: float) -> None:
            actions = [(inputs[slot], None, k) for slot, k in acting]
            sources = [(inputs[slot] if weight else None, None, weight) for slot, weight in feeds]
            with computing:
                _kernel.product(plan, actions, sources, scale, out, None, scratch)

        def apply_together(inputs: Sequence[Array], out: Array, scale: float) -> None:
            assert exchange is not None
            with exchanging:
                ghosts = {s: exchange.fetch_ghosts(inputs[s], i) for i, s in enumerate(need_ghosts)}
                mirrors = {
                    s: exchange.fetch_mirrors(inputs[s], i) for i, s in enumerate(need_mirrors)
                }
                exchange.wait()
            actions = [(inputs[slot], mirrors.get(slot), k) for slot, k in acting]
            sources = [
                (inputs[s] if weight else None, ghosts.get(s), weight) for s, weight in feeds
            ]
            with computing:
                _kernel.product(plan, actions, sources, scale, out, exchange.outgoing, scratch)
            with exchanging:
                exchange.add_outgoing(out)

        return apply_alone if exchange is None else apply_together
