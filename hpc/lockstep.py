"""What this node allows a product that ranks must finish together, and what the exchange costs.

mpirun -n 2 python hpc/lockstep.py

One period of `ising` is timed in turns: on one rank alone, as a separate copy on every rank, as
copies that wait for one another after each product but exchange nothing, and shared by the ranks.
"""

import argparse
import time

import numpy as np
from common import row, timed
from mpi4py import MPI
from parts import parts_of

from floqsparse.parallel import random_vector
from floqsparse.propagation.propagator import Propagator

import models

WORLD = MPI.COMM_WORLD


def period(spins, accuracy, comm, in_step=False):
    layout, generator, system = parts_of(models.ising(spins, 0.001, comm=comm)[0])
    if in_step:
        system.product = waiting(system.product)
    propagator = Propagator(system, generator, 0.0, accuracy)
    x = random_vector(comm, layout.size, 0)
    propagator.advance(x.copy())
    return lambda: propagator.advance(x.copy())


def waiting(product):
    def product_then_barrier(*weights):
        bind = product(*weights)

        def bind_with_barrier(*vectors):
            call = bind(*vectors)
            return lambda: (call(), WORLD.Barrier())

        return bind_with_barrier

    return product_then_barrier


def seconds(function):
    """Of the slowest rank. Those that are done sleep, so that they take nothing from it."""
    WORLD.Barrier()
    taken, _ = timed(function)
    all_done = WORLD.Ibarrier()
    while not all_done.Test():
        time.sleep(0.01)
    return WORLD.allreduce(taken, MPI.MAX)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spins", type=int, default=10)
    parser.add_argument("--accuracy", type=float, default=1e-6)
    parser.add_argument("--rounds", type=int, default=12)
    options = parser.parse_args()
    job = options.spins, options.accuracy
    copy, in_step = period(*job, MPI.COMM_SELF), period(*job, MPI.COMM_SELF, in_step=True)
    shared, times = period(*job, WORLD), []
    for turn in range(options.rounds):
        alone = copy if WORLD.rank == turn % WORLD.size else lambda: None
        times.append([seconds(function) for function in (alone, copy, in_step, shared)])
    alone, *others = np.transpose(times)
    names = ("separate copies", "copies in step", "one shared period")
    if WORLD.rank == 0:
        print(f"One period alone: {alone.mean():.3g} s\n\n| on {WORLD.size} ranks | speed-up |")
        print("|---|---|")
        for name, periods, taken in zip(names, (WORLD.size, WORLD.size, 1), others):
            print(row(name, f"{periods * alone.sum() / taken.sum():.2f}"))


if __name__ == "__main__":
    main()
