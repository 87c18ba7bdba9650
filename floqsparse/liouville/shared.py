"""Buffers that the ranks of one node can all reach, which spares MPI's copies between them.

They are unlinked files in /dev/shm. Unlike an MPI window, such a mapping is freed by each rank on
its own, and a lack of room shows as an error that we can answer by sending messages instead.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import mmap
import os
import tempfile
import weakref
from typing import Any

import numpy as np
from mpi4py import MPI

from ..parallel import Array, Comm, aligned_zeros

FOLDER = "/dev/shm"


@functools.cache
def _node_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, node: node.Free())


def node_of(comm: Comm) -> Comm:
    """The ranks of `comm` that share memory with this one. It is freed with `comm`."""
    if comm.Get_attr(_node_key()) is None:
        comm.Set_attr(_node_key(), comm.Split_type(MPI.COMM_TYPE_SHARED))
    return comm.Get_attr(_node_key())  # type: ignore[return-value]


def buffers(comm: Comm, size: int) -> dict[int, Array]:
    """A buffer for each rank, by rank: our own, and any others that we can reach. Collective."""
    node = node_of(comm)
    ranks, sizes = zip(*node.allgather((comm.rank, size)))
    pages = [8 * count // mmap.PAGESIZE + 1 for count in sizes]
    starts = (mmap.PAGESIZE * np.cumsum([0, *pages])).tolist()
    memory = _mapped(node, starts) if node.size > 1 else None
    if memory is None:
        return {comm.rank: aligned_zeros(1, size)[0]}
    return {r: np.frombuffer(memory, float, n, start) for r, n, start in zip(ranks, sizes, starts)}


def _mapped(node: Comm, starts: list[int]) -> Any:
    """One file for the node, of which each rank reserves its part. None if any rank fails."""
    with contextlib.ExitStack() as stack:
        path = file = memory = None
        if node.rank == 0 and hasattr(os, "posix_fallocate"):
            with contextlib.suppress(OSError):
                path = stack.enter_context(tempfile.NamedTemporaryFile(dir=FOLDER)).name
                os.truncate(path, starts[-1])
        if (path := node.bcast(path)) is None:
            return None
        with contextlib.suppress(OSError):
            file = os.open(path, os.O_RDWR)
        node.Barrier()
    if file is not None:
        with contextlib.suppress(OSError):
            first, last = starts[node.rank : node.rank + 2]
            os.posix_fallocate(file, first, last - first)
            memory = _map(file, starts[-1])
        os.close(file)
    return memory if node.allreduce(memory is not None, MPI.LAND) else None


def _map(file: int, size: int) -> Any:
    """Python's own mmap would hold a file descriptor for as long as each result lives."""
    libc, length = ctypes.CDLL(None), ctypes.c_size_t(size)
    libc.mmap.restype = ctypes.c_ssize_t
    access = mmap.PROT_READ | mmap.PROT_WRITE
    address = libc.mmap(None, length, access, mmap.MAP_SHARED, file, ctypes.c_long(0))
    if address == -1:
        raise OSError("no room to map shared memory")
    memory = (ctypes.c_char * size).from_address(address)
    weakref.finalize(memory, libc.munmap, ctypes.c_void_p(address), length).atexit = False
    return memory
