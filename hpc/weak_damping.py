"""Jobs at weak damping, where no peer's iterative route ends: our work and time, with checks."""

import argparse

import numpy as np
import peer_qutip
from common import timed

import floqsparse as fs

import models


def multipliers(n, against_dense):
    model, _ = models.ising(n, 0.001)
    seconds, spec = timed(lambda: fs.spectrum(model))
    check = f"error estimate {spec.info.error_estimate:.0e}"
    if against_dense:
        exact = fs.spectrum(model, method="dense").multipliers
        check = f"{np.abs(spec.multipliers - exact).max():.0e} from dense"
    return f"six multipliers, ising n={n}: {spec.info.iterations} periods, {seconds:.1f} s, {check}"


def sambe(n):
    model, O = models.ising(n, 0.001)
    seconds, ness = timed(lambda: fs.steady_state(model, "sambe", tol=1e-7))
    unknowns, info = 4**n * (2 * ness.info.cut + 1), ness.info
    return (
        f"Sambe steady state, ising n={n}: {unknowns:,} unknowns, {info.iterations} iterations, "
        f"{seconds:.1f} s, ⟨O⟩ = {ness.expect(O):.9f}"
    )


def two_modes(levels, with_qutip):
    """A cavity of five levels that cools a warm mechanical mode, damped 3000 times more weakly."""
    a = np.kron(models.annihilator(5), np.eye(levels))
    b = np.kron(np.eye(5), models.annihilator(levels))
    H = a.T @ a + b.T @ b + 0.05 * (b + b.T) @ a.T @ a + 0.1 * (a + a.T)
    jumps = [np.sqrt(0.3) * a, np.sqrt(1e-4 * 4) * b, np.sqrt(1e-4 * 3) * b.T]
    seconds, ness = timed(lambda: fs.steady_state(fs.Model(H, jumps)))
    line = f"static, D={len(H)}: {ness.info.iterations} iterations, {seconds:.1f} s"
    if with_qutip:
        theirs, rho = timed(lambda: peer_qutip.static_steady_state(H, jumps))
        apart = np.abs(rho - ness.density_matrix()).max()
        line += f"; QuTiP's direct solver {theirs:.0f} s, {apart:.0e} apart"
    return line


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick check, not a measurement")
    parser.add_argument(
        "--references", action="store_true", help="also run dense and QuTiP: minutes"
    )
    options = parser.parse_args()
    print(two_modes(3 if options.small else 60, options.references), flush=True)
    print(sambe(2 if options.small else 8), flush=True)
    print(multipliers(3 if options.small else 8, False), flush=True)
    print(multipliers(2 if options.small else 5, options.references), flush=True)
