"""High harmonics of the Rice-Mele chain in a strong field far below its gap."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

from floqsparse import optics

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="fewer harmonics and broader lines")
parser.add_argument("--output", default="optics_high_harmonics.png")
options = parser.parse_args()

omega, field, gamma, mesh = (0.6, 0.2, 0.4, 100) if options.small else (0.2, 0.2, 0.1, 600)
figure, axes = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
orders = np.arange(1, int(8 / omega))
for stagger, style, label in [(0.4, "o-", "polar chain"), (0.0, "s", "with inversion symmetry")]:
    result = optics.response(optics.rice_mele(stagger=stagger), omega, field, gamma, mesh)
    power = [abs(l * omega * result.harmonic(l)[0]) ** 2 for l in orders]
    axes.semilogy(orders, power, style, markersize=4, label=label)

axes.set(xlabel="harmonic $l$", ylabel=r"$|l\Omega J_l|^2$", ylim=(1e-16, 1e-1))
axes.set_title(f"Rice-Mele chain, Ω = {omega} eV, E = {field} V/Å, γ₀ = {gamma} eV")
axes.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(options.output, dpi=120)
