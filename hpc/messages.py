"""Count the messages and bytes of one product 𝓛ρ for `ising`, and project them to large machines.

On P = 2ᵖ ranks the busiest rank sends a share (P − 1)/P of its part twice, in 2(P − 1) messages,
and for the j-th of the p spins that span ranks a share 1 − 2⁻ʲ of each of its panels. The counts
check that law. They are for double precision, and for ranks on different nodes.
"""

import argparse
import json
import math

from common import on_ranks, row


def count(spins):
    from parts import parts_of

    import models

    model, _ = models.ising(spins, 0.1)
    *_, system = parts_of(model)
    messages, numbers = system.exchange.traffic()
    sent = model.comm.gather((messages, 8 * numbers))
    if sent:
        print(json.dumps(max(sent)))


def law(spins, ranks):
    part, panels, spanning = 8 * 4**spins / ranks, 2**spins // 16 // ranks, int(math.log2(ranks))
    return 2 * (ranks - 1) + spanning * panels, part * (spanning + 1 - 1 / ranks)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spins", type=int, default=10)
    parser.add_argument("--ranks", type=int, nargs="+", default=[2, 4, 8, 16])
    parser.add_argument("--count", action="store_true", help="count on these ranks only")
    parser.add_argument("--nanoseconds", type=float, default=19, help="an unknown takes in a term")
    parser.add_argument("--latency", type=float, default=2e-6, help="seconds a message")
    parser.add_argument("--bandwidth", type=float, default=1e9, help="bytes a second a rank")
    options = parser.parse_args()
    if options.count:
        return count(options.spins)
    print("Counted:\n\n| ranks | messages | MB | by the law |\n|---|---|---|---|")
    for ranks in options.ranks:
        messages, sent = on_ranks(ranks, "messages.py", "--count", "--spins", options.spins)
        expected = law(options.spins, ranks)
        print(
            f"| {ranks} | {messages} | {sent / 1e6:.2f} | {expected[0]}, {expected[1] / 1e6:.2f} |"
        )
    print("\nProjected, not measured:\n")
    print(
        "| spins | ranks | messages | MB | seconds a product | of that, sending |\n"
        + "|---" * 6
        + "|"
    )
    for spins in (14, 15, 16):
        for ranks in (64, 512, 4096):
            if 16 * ranks > 2**spins:
                print(f"| {spins} | {ranks} | more ranks than its {2**spins // 16} panels | | | |")
                continue
            messages, sent = law(spins, ranks)
            sending = messages * options.latency + sent / options.bandwidth
            seconds = sending + 1e-9 * options.nanoseconds * 4**spins / ranks
            print(
                row(
                    spins,
                    ranks,
                    messages,
                    round(sent / 1e6),
                    f"{seconds:.3f}",
                    f"{sending / seconds:.0%}",
                )
            )


if __name__ == "__main__":
    main()
