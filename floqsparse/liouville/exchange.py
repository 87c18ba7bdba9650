"""What one product moves between ranks: mirror tiles both ways, and the panels that jumps reach.

Within a node a rank writes into the other's buffer, or reads from it. Elsewhere it sends messages.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from .. import _kernel
from ..parallel import Array, Comm, aligned_zeros
from . import shared
from .interface import Real
from .tables import Runs, Tables


class _Mirrors(NamedTuple):
    """The tiles whose images one other rank holds."""

    rank: int
    runs: Array  # (offset, slot, length), with slots from 0
    ours: slice  # of our buffers
    theirs: slice


def _merged(runs: Runs) -> tuple[Array, Array]:
    """The owners and the (offset, slot, length) of runs, joined where they follow one another."""
    owner, offset, length, slots = runs
    begins = np.ones(len(owner), bool)
    follows = [x[1:] == (x + length)[:-1] for x in (offset, slots)]
    begins[1:] = ~((owner[1:] == owner[:-1]) & follows[0] & follows[1])
    lengths = np.bincount(np.cumsum(begins) - 1, length).astype(np.int64)
    return owner[begins], np.column_stack([offset[begins], slots[begins], lengths])


class Exchange:
    """Buffers are made on first use, one for each input of a product. All calls are collective."""

    def __init__(self, comm: Comm, tables: Tables) -> None:
        self._comm, self._node = comm, shared.node_of(comm)
        runs = tables.mirror_runs
        first_runs = np.searchsorted(runs.owner, np.arange(comm.size + 1))
        starts = np.append(runs.slots, runs.length.sum())[first_runs].tolist()
        ours = [slice(*pair) for pair in zip(starts, starts[1:])]
        self._mirrors = [
            _Mirrors(rank, own_runs - [0, starts[rank], 0], ours[rank], theirs)
            for rank, (own_runs, theirs) in enumerate(
                zip(np.split(tables.own_runs, first_runs[1:-1]), comm.alltoall(ours))
            )
            if len(own_runs)
        ]
        owner, ghost_runs = _merged(tables.ghost_runs)
        wanted = [ghost_runs[owner == rank] for rank in range(comm.size)]
        self._ghosts_in = [(rank, runs) for rank, runs in enumerate(wanted) if len(runs)]
        self._ghosts_out = [(r, runs) for r, runs in enumerate(comm.alltoall(wanted)) if len(runs)]
        sizes = {"ghosts": tables.ghost_size, "mirrors": starts[-1], "outgoing": starts[-1]}
        self._shared = functools.cache(lambda kind, _: shared.buffers(comm, sizes[kind]))
        self._private = functools.cache(lambda _: aligned_zeros(1, starts[-1])[0])
        self._requests: list[MPI.Request] = []

    def traffic(self) -> tuple[int, int]:
        """The messages and the numbers that a product with one input sends, between nodes."""
        lengths = [n for _, runs in self._ghosts_out for n in runs[:, 2].tolist()]
        lengths += 2 * [peer.ours.stop - peer.ours.start for peer in self._mirrors]
        return len(lengths), sum(lengths)

    def ghosts(self, number: int, real: Real) -> Array:
        """Where `fetch` puts the other ranks' panels that our jumps read."""
        return self._shared("ghosts", number)[self._comm.rank].view(real)

    def mirrors(self, number: int, real: Real) -> Array:
        """Where `fetch` puts the mirror images of our tiles."""
        return self._shared("mirrors", number)[self._comm.rank].view(real)

    def outgoing(self, real: Real) -> Array:
        """Where the kernel leaves its share of other ranks' tiles."""
        return self._shared("outgoing", 0)[self._comm.rank].view(real)

    def fetch(self, for_ghosts: list[Array], for_mirrors: list[Array]) -> None:
        for number, x in enumerate(for_ghosts):
            self._start_ghosts(x, number)
        for number, x in enumerate(for_mirrors):
            near = self._shared("mirrors", number)
            for peer in self._mirrors:
                if peer.rank in near:
                    theirs = near[peer.rank].view(x.dtype)[peer.theirs]
                    _kernel.move_runs(peer.runs, x, theirs, False)
                else:
                    packed = self._private(number).view(x.dtype)[peer.ours]
                    _kernel.move_runs(peer.runs, x, packed, False)
                    self._swap(peer.rank, packed, self.mirrors(number, x.dtype)[peer.ours])
        self._wait()

    def _start_ghosts(self, x: Array, number: int) -> None:
        # Messages between two ranks arrive in order, so one tag serves all.
        comm, near, own = self._comm, self._shared("ghosts", number), self.ghosts(number, x.dtype)
        for rank, runs in self._ghosts_in:
            if rank not in near:
                self._requests += [comm.Irecv(own[at : at + n], rank) for _, at, n in runs.tolist()]
        for rank, runs in self._ghosts_out:
            if rank in near:
                _kernel.move_runs(runs, x, near[rank], False)
            else:
                self._requests += [comm.Isend(x[at : at + n], rank) for at, _, n in runs.tolist()]

    def add_outgoing(self, out: Array) -> None:
        """Add what each rank left in `outgoing` to the tiles that it belongs to."""
        near, shares = self._shared("outgoing", 0), []
        for peer in self._mirrors:
            if peer.rank in near:
                shares.append(near[peer.rank].view(out.dtype)[peer.theirs])
            else:
                shares.append(self._private(0).view(out.dtype)[peer.ours])
                self._swap(peer.rank, self.outgoing(out.dtype)[peer.ours], shares[-1])
        self._wait()
        for peer, share in zip(self._mirrors, shares):
            _kernel.move_runs(peer.runs, out, share, True)

    def _swap(self, rank: int, sent: Array, received: Array) -> None:
        self._requests += [self._comm.Irecv(received, rank), self._comm.Isend(sent, rank)]

    def _wait(self) -> None:
        """A product's two barriers also keep a buffer from being rewritten while it is read."""
        MPI.Request.Waitall(self._requests)
        self._requests = []
        self._node.Barrier()
