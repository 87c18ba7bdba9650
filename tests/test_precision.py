"""The series with its late terms in single precision. test_mpi.py runs some on two ranks."""

import numpy as np
import pytest

import floqsparse as fs
from floqsparse.liouville import Layout, interface, liouvillian
from floqsparse.model.generator import Generator
from floqsparse.parallel import norm, random_vector
from floqsparse.propagation.propagator import Propagator

from models import KINDS, LOWER, X, Z, ising, ising_terms, on_sites, random_model, random_state


@pytest.fixture(autouse=True)
def single_at_every_size(monkeypatch):
    monkeypatch.setattr(interface, "SINGLE_FROM", 0)


def check_period(model, tolerances, scale=1.0):
    """Returns the propagators, after one use."""
    layout = Layout.whole(model.dimension, model._comm)
    generator = Generator(model, layout.sectors)
    mixed, double = liouvillian(generator, layout), liouvillian(generator, layout)
    double.takes_single = False
    start = scale * random_vector(model._comm, layout.size, 0)
    Propagator(double, generator, 0.0, 1e-15).advance(exact := start.copy())
    propagators = [Propagator(mixed, generator, 0.0, tolerance) for tolerance in tolerances]
    for propagator in propagators:
        propagator.advance(x := start.copy())
        assert norm(model._comm, x - exact) <= scale * propagator.tolerance
    return propagators


@pytest.mark.parametrize("kind", KINDS)
def test_a_period_keeps_its_tolerance(kind):
    propagators = check_period(random_model(1, 19, kind=kind)[0], 10.0 ** -np.arange(3, 13))
    assert all(step.single_from == 0 for step in propagators[0].steps)
    assert all(step.single_from > 0 for step in propagators[-1].steps if step.reach > 1)


def test_the_switch_may_fall_on_any_batch():
    propagators = check_period(ising(5, 0.1)[0], 10.0 ** -np.arange(4, 10, 0.5))
    assert {0, 6, 9, 12} <= {step.single_from for p in propagators for step in p.steps}


@pytest.mark.parametrize("drives", [3, 9])
def test_many_drives_make_short_batches(drives):
    operators = on_sites(X, 5) + on_sites(Z, 5)
    H = [(operators[i], (fs.cos, fs.sin)[i % 2](1 + i // 2)) for i in range(drives)]
    check_period(fs.Model(H, [0.2 * operators[-1]], 1.0), [1e-4, 1e-6, 1e-8])


@pytest.mark.parametrize("scale", [1e-40, 1e-5, 1e5, 1e40])
def test_vectors_of_any_size(scale):
    check_period(ising(5, 0.1)[0], [1e-4, 1e-12], scale)


@pytest.mark.parametrize("unit", [1e-45, 1e45])
def test_operators_and_coefficients_in_any_units(unit):
    x, z, lower = (on_sites(operator, 5) for operator in (X, Z, LOWER))
    wave = fs.fourier({0: 0.3 / unit, 1: 0.1 / unit, -1: 0.1 / unit})
    jumps = [(unit * lower[0], wave), (unit * sum(lower), wave)]
    check_period(fs.Model([z[0], (unit * sum(x), wave)], jumps, 1.0), [1e-4, 1e-9])


def test_a_large_constant_in_the_hamiltonian():
    H, V, jumps, _ = ising_terms(5, 0.1)
    constant = 1e5 * np.eye(32)
    H = [H.toarray() + constant, (V.toarray() + constant, fs.cos())]
    check_period(fs.Model(H, jumps, 1.0), [1e-4, 1e-8])


def test_terms_that_grow_after_a_gap_are_made_again_in_double():
    H = [(sum(on_sites(X, 5)), lambda t: 6 * (t % 1) ** 7)]
    model = fs.Model(H, [], 1.0)
    rho = random_state(np.random.default_rng(0), 32)
    times, O = [0.3, 0.6, 1.0], on_sites(Z, 5)[0]
    run = fs.evolve(model, rho, times, [O], tol=1e-10)
    turns = 2 * 6 * np.array(times) ** 8 / 8
    z, y = (np.trace(A @ rho).real for A in (O, 1j * on_sites(X @ Z, 5)[0]))
    assert np.abs(run.expect[0] - z * np.cos(turns) - y * np.sin(turns)).max() < 1e-10


@pytest.mark.parametrize("gamma, expected", [(0.1, -0.096928119), (0.001, -0.075484340)])
def test_steady_state(gamma, expected):
    model, O = ising(4, gamma)
    ness = fs.steady_state(model, "propagator")
    assert ness.expect(O) == pytest.approx(expected, abs=1e-8)
    assert ness.info.unique


@pytest.mark.filterwarnings("ignore:the steady state is not unique")
@pytest.mark.parametrize("gamma", [0.3, 1e-3])
@pytest.mark.parametrize("leak", [0, 1e-4])
def test_rounding_does_not_blur_whether_the_steady_state_is_unique(gamma, leak):
    """Collective terms conserve the total spin, which no zero of a matrix shows."""
    x, z, lower = (on_sites(operator, 3) for operator in (X, Z, LOWER))
    jumps = [gamma**0.5 * sum(lower), *((leak * gamma) ** 0.5 * s for s in lower)]
    model = fs.Model([0.5 * sum(z), (0.4 * sum(x), fs.cos())], jumps, 2.0)
    ness = fs.steady_state(model, "propagator", tol=1e-5)
    assert ness.info.unique == bool(leak)
    exact = fs.steady_state(model, "dense", tol=1e-5).density_matrix()
    assert np.abs(np.linalg.eigvalsh(ness.density_matrix() - exact)).sum() < 1e-5
