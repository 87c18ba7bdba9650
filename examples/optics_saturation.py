"""The shift current of the Rice-Mele chain saturates with field and falls with temperature."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

from floqsparse import optics

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="fewer points and broader lines")
parser.add_argument("--output", default="optics_saturation.png")
options = parser.parse_args()

count, gamma, mesh = (3, 0.2, 120) if options.small else (25, 0.02, 1200)
setting = dict(bands=optics.rice_mele(), omega=2.0, gamma=gamma, mesh=mesh)
fields, temperatures = np.geomspace(1e-3, 0.3, count), np.linspace(0, 3, count)
figure, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.6), layout="constrained")
for rwa, style, label in [(False, "o", "all harmonics"), (True, "-", "rotating wave")]:
    current = abs(optics.scan(field=fields, rwa=rwa, **setting).dc[0, :, 0])
    left.loglog(fields, current, style, label=label)
    warm = [optics.response(field=1e-3, temperature=t, rwa=rwa, **setting) for t in temperatures]
    right.plot(temperatures, [abs(result.dc_conductivity[0]) for result in warm], style)

left.loglog(fields, current[0] * (fields / fields[0]) ** 2, ":", color="0.5", label="∝ |E|²")
left.set(xlabel="|E| (V/Å)", ylabel="|DC current| per cell (eV Å/ħ)")
left.legend()
right.set(xlabel="$k_B T$ (eV)", ylabel="|σ| (µA Å²/V²)", ylim=(0, None))
figure.suptitle(f"Rice-Mele chain, Ω = 2 eV, γ₀ = {gamma} eV")
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(options.output, dpi=110)
