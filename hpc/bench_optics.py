"""k-points a second on one core: optics.response against a loop over QuTiP's steadystate_fourier.

Both solve the gapped honeycomb at the same cut in harmonics. QuTiP solves the linear coupling
only, so the Peierls rows set our harder problem against its easier one. Our time covers the
whole call; QuTiP's leaves out building its operators and evaluating currents. QuTiP 5.3.1
spends most of each call switching its global options, so expect a lower ratio where it does not.
"""

import argparse
import warnings

import numpy as np
import qutip
from common import timed
from threadpoolctl import threadpool_limits

from floqsparse import optics
from floqsparse.errors import FloqsparseWarning

BANDS = optics.honeycomb()
OMEGA, GAMMA = 1.2, 0.05
CASES = [("linear", 1e-4), ("linear", 1e-2), ("linear", 0.3), ("peierls", 1e-4)]


def compare(coupling, strength, side, samples, repeats):
    drive = dict(omega=OMEGA, field=(0, 1j * strength, 0), gamma=GAMMA)  # A_y ∝ cos Ωt
    our_time, result = timed(
        lambda: optics.response(BANDS, mesh=(side, side, 1), coupling=coupling, **drive), repeats
    )

    k = np.random.default_rng(0).random((samples, 3)) @ BANDS.reciprocal
    models = []
    for h, velocity in zip(BANDS.hamiltonian(k), BANDS.hamiltonian(k, derivative=[1])):
        valence, conduction = np.linalg.eigh(h)[1].T
        jump = np.sqrt(GAMMA) * np.outer(valence, conduction.conj())
        coupled = 2 * strength / OMEGA * velocity
        models.append((qutip.Qobj(h), [qutip.Qobj(jump)], qutip.Qobj(coupled)))
    their_time, states = timed(
        lambda: [qutip.steadystate_fourier(*m, w_d=OMEGA, n_it=result.cut) for m in models], repeats
    )

    # QuTiP returns the period average, which the mean over enough times gives exactly.
    ours = optics.k_resolved(BANDS, k, coupling="linear", **drive)
    times = np.linspace(0, 2 * np.pi / OMEGA, ours.cut + 1, endpoint=False)
    average = np.mean([ours.density_matrix(t) for t in times], axis=0)
    difference = abs(average - [state.full() for state in states]).max()
    if difference > 1e-8:
        raise SystemExit(f"the two solvers differ by {difference:.1e}")
    return result.cut, side**2 / our_time, samples / their_time


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick check, not a measurement")
    sizes = (10, 2, 1) if parser.parse_args().small else (300, 40, 3)
    warnings.simplefilter("ignore", FloqsparseWarning)  # the small mesh is too coarse
    print(f"{'coupling':8} {'field':>7} {'cut':>4} {'ours, k/s':>10} {'QuTiP, k/s':>11}  ratio")
    with threadpool_limits(1):
        for coupling, strength in CASES:
            cut, ours, theirs = compare(coupling, strength, *sizes)
            rates = f"{ours:10.0f} {theirs:11.0f} {ours / theirs:6.0f}"
            print(f"{coupling:8} {strength:7g} {cut:4} {rates}")


if __name__ == "__main__":
    main()
