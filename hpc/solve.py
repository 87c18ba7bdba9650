"""One steady state on the ranks that it is started on. Prints its figures as JSON.

mpirun -n 2 python hpc/solve.py ising 12 0.01 --progress
"""

import argparse
import dataclasses
import json

from common import peak_bytes, timed

import floqsparse as fs

import models


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=["ising", "xxz", "xx", "dimer"])
    parser.add_argument("size", type=int)
    parser.add_argument("gamma", type=float)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--tol", type=float, default=1e-8)
    parser.add_argument("--no-sectors", action="store_true")
    parser.add_argument("--no-check", action="store_true", help="skip the check of uniqueness")
    parser.add_argument("--progress", action="store_true")
    parser.add_argument("--checkpoint")
    options, _ = parser.parse_known_args()  # the rest is PETSc's
    sectors = not options.no_sectors

    def solve():
        model, O = getattr(models, options.model)(options.size, options.gamma)
        ness = fs.steady_state(
            model,
            options.method,
            options.tol,
            sectors=sectors,
            check_unique=not options.no_check,
            progress=options.progress,
            checkpoint=options.checkpoint,
        )
        return ness, ness.expect(O)

    seconds, (ness, value) = timed(solve)
    comm = ness.model.comm
    peaks = comm.allgather(peak_bytes())
    estimate = fs.estimate(ness.model, options.method, sectors=sectors)
    figures = {
        "value": value,
        "seconds": seconds,
        "peak_bytes": max(peaks),
        "all_bytes": sum(peaks),
    }
    figures |= {"estimate": dataclasses.asdict(estimate), **dataclasses.asdict(ness.info)}
    if comm.rank == 0:
        print(json.dumps(figures))


if __name__ == "__main__":
    main()
