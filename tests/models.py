"""Models with known answers, from plain NumPy and SciPy. Each returns (model, observable)."""

import functools

import numpy as np
import scipy.sparse as sp

import floqsparse as fs

X = np.array([[0, 1], [1, 0]], complex)
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1.0 + 0j, -1])
LOWER = np.array([[0, 0], [1, 0]], complex)
RAISE = LOWER.T


def on_sites(operator, n):
    d = len(operator)
    return [
        sp.kron(sp.kron(sp.identity(d**i), operator), sp.identity(d ** (n - 1 - i)), "csr")
        for i in range(n)
    ]


def annihilator(d):
    return np.diag(np.sqrt(np.arange(1, d)), 1)


def ising_terms(n, gamma):
    x, z, lower = (on_sites(operator, n) for operator in (X, Z, LOWER))
    H = sum(z[i] @ z[i + 1] for i in range(n - 1))
    H = H + sum((0.5 + 0.1 * np.cos(2.4 * i)) * z[i] + 0.7 * x[i] for i in range(n))
    return H, sum(x), [np.sqrt(gamma) * s for s in lower], z[n // 2]


def ising(n, gamma, **options):
    H, V, jumps, O = ising_terms(n, gamma)
    return fs.Model([H, (V, fs.cos())], jumps, np.pi / 2, **options), O


def xxz(n, gamma, zz=0.25):
    z, lower = on_sites(Z, n), on_sites(LOWER, n)
    hop = sum(lower[i].T @ lower[i + 1] for i in range(n - 1))
    H = hop + hop.T + zz * sum(z[i] @ z[i + 1] for i in range(n - 1))
    V = 0.5 * sum((-1) ** i * z[i] for i in range(n))
    ends = [(0.9, lower[0].T), (0.1, lower[0]), (0.2, lower[-1].T), (0.8, lower[-1])]
    jumps = [np.sqrt(share * gamma) * operator for share, operator in ends]
    return fs.Model([H, (V, fs.cos())], jumps, 2 * np.pi / 3), z[1]


xx = functools.partial(xxz, zz=0.0)


def dimer_terms(d, gamma):
    a, b = on_sites(annihilator(d), 2)
    H = sum(-c.T @ c + 0.25 * c.T @ c.T @ c @ c for c in (a, b)) - (a.T @ b + b.T @ a)
    return H + 0.8 * (a + a.T), 0.6 * (a + a.T), [np.sqrt(gamma) * c for c in (a, b)], a.T @ a


def dimer(d, gamma):
    H, V, jumps, O = dimer_terms(d, gamma)
    return fs.Model([H, (V, fs.cos())], jumps, np.pi), O


def chiral_qubit():
    H = [0.5 * Z + 0.3 * Y, (0.4 * RAISE, lambda t: np.exp(-1.3j * t))]
    H.append((0.4 * LOWER, fs.fourier({-1: 1})))
    jumps = [(0.3 * LOWER, lambda t: 1 + 0.5 * np.sin(1.3 * t)), 0.1 * (Z + 1j * X)]
    return fs.Model(H, jumps, 2 * np.pi / 1.3), Y


def short_pulse(width=0.01):
    def pulse(t):
        return np.exp(-0.5 * ((t % 10 - 3.7) / width) ** 2) / (width * np.sqrt(2 * np.pi))

    return fs.Model([0.5 * Z, (0.6 * X, pulse)], [np.sqrt(0.05) * LOWER], 10), Z


def _three_spins():
    x, z, lower = (on_sites(operator, 3) for operator in (X, Z, LOWER))
    Hz = z[0] @ z[1] + z[1] @ z[2] + 0.3 * sum(z)
    return Hz, sum(x), [np.sqrt(0.05) * s for s in lower], z[1]


def square_wave(plain=False):
    Hz, V, jumps, O = _three_spins()
    first, second = fs.piecewise([0, 0.6, 1], [1, 0]), fs.piecewise([0, 0.6, 1], [0, 1.1])
    if plain:
        first, second = (lambda t: float(t % 1 < 0.6)), (lambda t: 0 if t % 1 < 0.6 else 1.1)
    return fs.Model([(Hz, first), (V, second)], jumps, 1), O


def kicked():
    Hz, V, jumps, O = _three_spins()
    return fs.Model(Hz, jumps, 1, kicks=[(0.25, 0.6 * V)]), O


def two_steady_states():
    x, z, lower = (on_sites(operator, 2) for operator in (X, Z, LOWER))
    H = [0.5 * sum(z), (0.4 * sum(x), fs.cos())]
    return fs.Model(H, [np.sqrt(0.1) * sum(lower)], 2 * np.pi), z[0]


def period_doubling():
    x, z = on_sites(X, 3), on_sites(Z, 3)
    kicks = [(0.5, np.pi / 2 * sum(x))]
    return fs.Model(z[0] @ z[1] + z[1] @ z[2], [0.3 * s for s in z], 1, kicks=kicks), z[0]


def dynamical_symmetry():
    x, y, z = (on_sites(operator, 3) for operator in (X, Y, Z))
    S = [sum(s[i] @ s[i + 1] for s in (x, y, z)) for i in range(2)]
    H = [
        0.4 * S[0] + 0.7 * S[1] + 0.5 * sum(z),
        (0.15 * sum(x), fs.cos()),
        (0.15 * sum(y), fs.sin()),
    ]
    return fs.Model(H, [0.2 * s for s in S], 2 * np.pi / 1.4), z[0]


def exceptional_point(gamma=1.0):
    return fs.Model(gamma / 8 * X, [np.sqrt(gamma) * LOWER]), Z


def random_matrix(rng, d, density=1.0):
    matrix = (rng.normal(size=(d, d)) + 1j * rng.normal(size=(d, d))) * (
        rng.random((d, d)) < density
    )
    return matrix / max(np.linalg.norm(matrix, 2), 1e-9)


def random_hermitian(rng, d, density=1.0):
    matrix = random_matrix(rng, d, density)
    return matrix + matrix.conj().T


def random_state(rng, d):
    root = random_matrix(rng, d)
    return root @ root.conj().T / np.sum(np.abs(root) ** 2)


KINDS = ("smooth", "driven jumps", "pulsed", "static", "conserving")


def random_model(seed, d, gamma=0.1, kind="smooth"):
    """A seeded model of one of the KINDS, with complex operators and coefficients."""
    rng = np.random.default_rng(seed)
    period, root = rng.uniform(0.7, 3), np.sqrt(gamma)
    H0, V, W = random_hermitian(rng, d), random_matrix(rng, d, 0.5), random_hermitian(rng, d, 0.5)
    jumps = [root * random_matrix(rng, d), root * random_matrix(rng, d, 0.3)]
    if kind == "conserving":  # a charge that H keeps and the jumps step, in a shuffled basis
        charge = rng.permutation(np.arange(d) % min(d, 3))
        step = charge[:, None] - charge
        H0, V, W = (matrix * (step == 0) for matrix in (H0, V, W))
        jumps = [root * random_matrix(rng, d) * (step == change) for change in (1, -1)]
    O = random_hermitian(rng, d) / 2
    if kind == "static":
        return fs.Model(H0, jumps), O
    H = [H0, (V, fs.fourier({1: 0.6j})), (V.conj().T, fs.fourier({-1: -0.6j})), (W / 3, fs.sin(2))]
    kicks = []
    if kind == "driven jumps":
        turning = (root * random_matrix(rng, d), fs.fourier({1: 0.5}))
        jumps = [
            (jumps[0], lambda t: 1 + 0.4j * np.cos(2 * np.pi * t / period)),
            [jumps[1], turning],
        ]
    if kind == "pulsed":
        H[-1] = (W, fs.piecewise([0, rng.uniform(0.1, 0.9) * period, period], [0.7, -0.4]))
        kicks = [(rng.uniform(0, period), random_hermitian(rng, d) / 2), (0, W / 4)]
    return fs.Model(H, jumps, period, kicks=kicks), O
