"""The current through an XXZ chain between two reservoirs, against the frequency of a drive."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import floqsparse as fs
from floqsparse import ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="three spins, few frequencies")
parser.add_argument("--output", default="xxz_current.png")
options = parser.parse_args()

n, count = (3, 4) if options.small else (5, 45)
s = ops.Space([ops.Spin()] * n)
hop = sum(s.Sp(i) * s.Sm(j) for i, j in ops.chain(n))
H0 = hop + hop.dag() + 0.25 * sum(s.Z(i) * s.Z(j) for i, j in ops.chain(n))
field = 0.5 * sum((-1) ** i * s.Z(i) for i in range(n))
ends = [(0.9, s.Sp(0)), (0.1, s.Sm(0)), (0.2, s.Sp(n - 1)), (0.8, s.Sm(n - 1))]
jumps = [np.sqrt(0.5 * share) * operator for share, operator in ends]
current = 1j * (s.Sp(0) * s.Sm(1) - s.Sm(0) * s.Sp(1))  # from site 0 to site 1

omegas, means, state = np.linspace(0.8, 6, count), [], None
for omega in omegas:
    model = fs.Model([H0, (field, fs.cos())], jumps, 2 * np.pi / omega)
    state = fs.steady_state(model, guess=state)
    means.append(state.harmonic(current, 0).real)
undriven = fs.steady_state(fs.Model(H0, jumps)).expect(current)

figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
fs.plot.sweep(omegas, {"driven": means, "undriven": [undriven] * count}, "Ω", ax=axes)
axes.set(ylabel="mean current", title=f"XXZ chain of {n} spins in a staggered field")
if model.comm.rank == 0:
    figure.savefig(options.output, dpi=120)
