"""Strong and weak scaling of the `ising` steady state: time and memory against the ranks.

Strong scaling keeps the chain. Weak scaling adds a spin for each fourfold increase in ranks.
"""

import argparse
import math
import os
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
from common import on_ranks, row


def copies_at_once(count, arguments):
    """The seconds of the slowest of so many one-rank solves, which share only the machine."""
    cores = sorted(os.sched_getaffinity(0))[:count]
    launchers = [f"taskset -c {core}" for core in cores]
    with ThreadPoolExecutor(count) as pool:
        jobs = [pool.submit(on_ranks, 1, "solve.py", *arguments, launcher=x) for x in launchers]
    return max(job.result()["seconds"] for job in jobs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["strong", "weak"])
    parser.add_argument("--spins", type=int, default=10, help="on the first number of ranks")
    parser.add_argument("--gamma", type=float, default=0.001)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--launcher", default="mpirun -n {}", help="or 'srun -n {}'")
    parser.add_argument("--copies", action="store_true", help="also find this node's own limit")
    parser.add_argument("--output", default="scaling.png")
    options, for_solve = parser.parse_known_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # or a lone rank would take every core
    runs = []
    print(
        "| ranks | spins | seconds | speed-up | peak MB a rank | estimated MB |\n"
        + "|---" * 6
        + "|"
    )
    for ranks in options.ranks:
        more = round(math.log(ranks / options.ranks[0], 4)) if options.kind == "weak" else 0
        arguments = ("ising", options.spins + more, options.gamma, *for_solve)
        run = on_ranks(ranks, "solve.py", *arguments, launcher=options.launcher)
        runs.append(
            (run["seconds"], run["peak_bytes"] / 1e6, run["estimate"]["bytes_per_rank"] / 1e6)
        )
        seconds, peak, estimate = runs[-1]
        speed_up = 4**more * runs[0][0] / seconds
        print(
            row(
                ranks,
                options.spins + more,
                f"{seconds:.1f}",
                f"{speed_up:.2f}",
                round(peak),
                round(estimate),
            ),
            flush=True,
        )
    seconds, peaks, estimates = zip(*runs)
    if options.copies:
        count = min(options.ranks[-1], len(os.sched_getaffinity(0)))
        together = copies_at_once(count, ("ising", options.spins, options.gamma, *for_solve))
        print(f"\n{count} one-rank solves at once: {together:.1f} s")
    figure, (time, memory) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
    time.plot(options.ranks, seconds, "o-")
    memory.plot(options.ranks, peaks, "o-", label="measured")
    memory.plot(options.ranks, estimates, "--", label="estimated")
    memory.legend()
    for axes, label in ((time, "seconds"), (memory, "peak MB a rank")):
        axes.set_xscale("log", base=2)
        axes.set(xlabel="ranks", ylabel=label, ylim=(0, 1.1 * axes.get_ylim()[1]))
        axes.set_xticks(options.ranks, map(str, options.ranks))
    figure.suptitle(f"{options.kind} scaling from {options.spins} spins")
    figure.savefig(options.output, dpi=100)


if __name__ == "__main__":
    main()
