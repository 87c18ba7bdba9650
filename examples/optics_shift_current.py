"""The gapped honeycomb's shift current, with and without the rotating-wave approximation."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

from floqsparse import optics

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="fewer points and broader lines")
parser.add_argument("--output", default="optics_shift_current.png")
options = parser.parse_args()

count, gamma, side = (6, 0.5, 48) if options.small else (70, 0.1, 180)
omegas = np.linspace(0.5, 3.5, count)
figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
for rwa, style, label in [(False, "-", "all harmonics"), (True, "--", "rotating wave")]:
    result = optics.scan(optics.honeycomb(), omegas, (0, 1e-4, 0), gamma, (side, side, 1), rwa=rwa)
    axes.plot(omegas, result.dc_conductivity[:, 0, 1], style, label=label)

axes.axvline(1.0, color="0.8", zorder=0, label="band gap")
axes.set(xlabel="photon energy (eV)", ylabel=r"$\sigma^{yyy}$ (µA/V²)", ylim=(0, None))
axes.set_title(f"Shift conductivity of the gapped honeycomb, γ₀ = {gamma} eV")
axes.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(options.output, dpi=120)
