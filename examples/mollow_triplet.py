"""The Mollow triplet of a strongly driven atom, without the rotating-wave approximation."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import floqsparse as fs
from floqsparse import ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="few frequencies")
parser.add_argument("--output", default="mollow_triplet.png")
options = parser.parse_args()

omega, rabi, gamma = 20.0, 5.0, 1.0
s = ops.Space([ops.Spin()])
H = [omega / 2 * s.Z(0), (rabi * s.X(0), fs.cos())]
model = fs.Model(H, [np.sqrt(gamma) * s.Sm(0)], 2 * np.pi / omega)
frequencies = np.linspace(omega - 2 * rabi, omega + 2 * rabi, 21 if options.small else 301)
light = fs.steady_state(model).emission(s.Sm(0), frequencies)

figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
fs.plot.emission(light, ax=axes).set_title(f"Ω = {omega:g} γ, Rabi frequency {rabi:g} γ")
if model.comm.rank == 0:
    figure.savefig(options.output, dpi=120)
