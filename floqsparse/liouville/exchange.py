"""The messages of one product: mirror tiles both ways, and the panels that jumps reach."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from .. import _kernel
from ..parallel import Array, Comm, aligned_zeros
from .tables import Runs, Tables

Messages = list[tuple[int, slice]]  # the other rank, and the part of a local array


def _merged(owner: Array, start: Array, length: Array, where: Array) -> tuple[Array, ...]:
    """Join runs that follow one another both on their rank and `where` they go."""
    begins = np.ones(len(owner), bool)
    follows = [x[1:] == (x + length)[:-1] for x in (start, where)]
    begins[1:] = ~((owner[1:] == owner[:-1]) & follows[0] & follows[1])
    lengths = np.bincount(np.cumsum(begins) - 1, length).astype(np.int64)
    return owner[begins], start[begins], lengths, where[begins]


def _messages(peers: Array, starts: Array, lengths: Array) -> Messages:
    return [(int(p), slice(int(s), int(s + n))) for p, s, n in zip(peers, starts, lengths)]


class Exchange:
    """Buffers are made on first use, one for each input of a product."""

    def __init__(self, comm: Comm, tables: Tables) -> None:
        self._comm, self._own_runs = comm, tables.own_runs
        runs = tables.mirror_runs
        self._mirrors = _messages(*_merged(runs.owner, runs.slots, runs.length, runs.slots)[:3])
        self._mirror_size = int(runs.length.sum())
        self._ghost_size = tables.ghost_size
        self._plan_ghosts(tables.ghost_runs)
        self._buffers: dict[tuple[str, int], Array] = {}
        self._requests: list[MPI.Request] = []
        self.outgoing = self._buffer("packed", 0, self._mirror_size)
        self.messages_sent = self.bytes_sent = 0

    def _plan_ghosts(self, runs: Runs) -> None:
        owner, offset, length, slot = _merged(runs.owner, runs.offset, runs.length, runs.slots)
        self._ghosts_in = _messages(owner, slot, length)
        asked = self._comm.alltoall(
            [(offset[owner == rank], length[owner == rank]) for rank in range(self._comm.size)]
        )
        self._ghosts_out = [
            message
            for rank, (offsets, lengths) in enumerate(asked)
            for message in _messages(np.full(len(offsets), rank), offsets, lengths)
        ]

    def _buffer(self, kind: str, slot: int, size: int) -> Array:
        if (kind, slot) not in self._buffers:
            self._buffers[kind, slot] = aligned_zeros(1, size)[0]
        return self._buffers[kind, slot]

    def _start(self, sent: Array, out: Messages, received: Array, into: Messages) -> None:
        # Messages between two ranks arrive in order, so one tag serves all.
        self._requests += [self._comm.Irecv(received[part], peer) for peer, part in into]
        self._requests += [self._comm.Isend(sent[part], peer) for peer, part in out]
        self.messages_sent += len(out)
        self.bytes_sent += sum(8 * (part.stop - part.start) for _, part in out)

    def ghosts(self, number: int) -> Array:
        """Where `fetch` puts the other ranks' panels that our jumps read."""
        return self._buffer("ghosts", number, self._ghost_size)

    def mirrors(self, number: int) -> Array:
        """Where `fetch` puts the mirror images of our tiles."""
        return self._buffer("received", number, self._mirror_size)

    def fetch(self, for_ghosts: list[Array], for_mirrors: list[Array]) -> None:
        for number, x in enumerate(for_ghosts):
            self._start(x, self._ghosts_out, self.ghosts(number), self._ghosts_in)
        for number, x in enumerate(for_mirrors):
            packed = self._buffer("packed", number, self._mirror_size)
            _kernel.move_runs(self._own_runs, x, packed, False)
            self._start(packed, self._mirrors, self.mirrors(number), self._mirrors)
        self._wait()

    def _wait(self) -> None:
        MPI.Request.Waitall(self._requests)
        self._requests = []

    def add_outgoing(self, out: Array) -> None:
        """Add what each rank left in `outgoing` to the tiles that it belongs to."""
        self._start(self.outgoing, self._mirrors, self.mirrors(0), self._mirrors)
        self._wait()
        _kernel.move_runs(self._own_runs, out, self.mirrors(0), True)
