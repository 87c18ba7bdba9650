"""The mean of the last partial sums that ends a long series. test_mpi.py runs some on two ranks."""

import numpy as np
import pytest
import scipy.sparse as sp

import floqsparse as fs
from floqsparse import _kernel
from floqsparse.liouville import Layout, interface, liouvillian
from floqsparse.model.generator import Generator
from floqsparse.parallel import gathered, norm, random_vector
from floqsparse.propagation.propagator import Propagator
from floqsparse.propagation.series import SeriesStepper

from models import LOWER, X, Z, dimer, ising, ising_terms, on_sites, random_hermitian


@pytest.fixture(autouse=True)
def averaging_at_every_size(monkeypatch):
    monkeypatch.setattr(interface, "SINGLE_FROM", 0)


def propagators(model, tolerance):
    """The layout, then a propagator that averages, one that does not, and an exact one."""
    layout = Layout.whole(model.dimension, model._comm)
    generator = Generator(model, layout.sectors)
    averaging, plain = liouvillian(generator, layout), liouvillian(generator, layout)
    plain.takes_single = False
    chosen = [(averaging, tolerance), (plain, tolerance), (plain, 1e-15)]
    return layout, *(Propagator(system, generator, 0.0, error) for system, error in chosen)


def error_of_a_period(model, rho, tolerance):
    layout, averaging, _, exact = propagators(model, tolerance)
    x, y = layout.from_matrices(np.array([rho, rho]) / np.linalg.norm(rho))
    averaging.advance(x)
    exact.advance(y)
    return norm(layout.comm, x - y)


@pytest.mark.parametrize("target", _kernel.targets())
@pytest.mark.parametrize("count, length", [(1, 5), (5, 0), (7, 300), (12, 4099)])
def test_overlaps_of_single_and_double_vectors(target, count, length):
    rows = np.random.default_rng(0).normal(size=(count, length)).astype(np.float32)
    vectors, table = [r.astype(float) if i % 3 else r for i, r in enumerate(rows)], np.eye(count)
    _kernel.target(target)
    try:
        _kernel.overlaps(vectors, 1, table)
    finally:
        _kernel.target(_kernel.targets()[0])
    assert np.allclose(table, rows.astype(float) @ rows.astype(float).T, 0, 1e-10)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
def test_the_mean_saves_products(tolerance):
    layout, *three = propagators(ising(6, 0.1)[0], tolerance)
    images = [random_vector(layout.comm, layout.size, 0) for _ in three]
    for propagator, x in zip(three, images):
        propagator.advance(x)
    assert norm(layout.comm, images[0] - images[2]) <= tolerance
    assert three[0].stepper.products < 0.85 * three[1].stepper.products


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-11])
@pytest.mark.parametrize(
    "build",
    [
        lambda: ising(5, 0.1)[0],
        lambda: ising(5, 5.0)[0],
        lambda: dimer(5, 0.1)[0],
        lambda: fs.Model([5 * Z, (4 * X, fs.cos())], [0.1 * LOWER], 2.0),
        lambda: fs.Model(7 * Z, [0.1 * LOWER], 2.0),
    ],
    ids=["chain", "damped", "bosons", "qubit", "one frequency"],
)
def test_unlike_states_in_turn_and_times_within_the_steps(build, tolerance):
    """A mean that was fitted to one state, or to too few frequencies, must not pass for another."""
    layout, averaging, _, exact = propagators(build(), tolerance)
    dimension, times = len(layout.sectors.labels), np.linspace(0, 1, 42)
    states = [np.eye(dimension), np.diag(np.eye(dimension)[0])]
    states += [random_hermitian(np.random.default_rng(0), dimension), states[1][::-1, ::-1]]
    for rho in states:
        x = layout.from_matrices(rho / np.linalg.norm(rho))
        ours, theirs = (p.sample(x.copy(), times, np.copy) for p in (averaging, exact))
        errors = np.linalg.norm(gathered(layout.comm, (ours - theirs).T), axis=0)
        assert errors.max() <= tolerance


@pytest.mark.parametrize("power", [2, 4, 6])
@pytest.mark.parametrize("share", [1, 1e-3, 1e-6])
def test_gaps_in_the_series_of_one_part_of_the_state(power, share):
    H, V, jumps, _ = ising_terms(3, 1e-5)
    pulsed = (sp.block_diag([0 * V, V]), lambda t: 6 * np.sin(2 * np.pi * t) ** power)
    jumps = [sp.block_diag([jump, jump]) for jump in jumps]
    model = fs.Model([sp.block_diag([H, 0 * H]), pulsed], jumps, 1.0)
    rho = np.kron(np.diag([1, share]), random_hermitian(np.random.default_rng(0), 8))
    for tolerance in 10.0 ** -np.arange(4, 12):
        assert error_of_a_period(model, rho, tolerance) <= tolerance


def test_the_planner_never_tries_a_step_twice(monkeypatch):
    fit, tried = SeriesStepper._fit, set()

    def fit_once(stepper, start, stop):
        assert (stepper, start, stop) not in tried
        tried.add((stepper, start, stop))
        return fit(stepper, start, stop)

    monkeypatch.setattr(SeriesStepper, "_fit", fit_once)
    for strength in range(40, 60):
        propagators(fs.Model([Z, (strength * X, fs.cos())], [LOWER], 2.0), 1e-6)
    assert len(tried) > 100


@pytest.mark.parametrize("duration", [0.2, 0.5, 1.0])
def test_a_mean_without_a_drive_keeps_the_tolerance(duration):
    H, _, jumps, _ = ising_terms(5, 0.003)
    H = H + 30 * on_sites(Z, 5)[0]
    rho = random_hermitian(np.random.default_rng(0), 32)
    for tolerance in np.geomspace(1e-3, 1e-7, 12):
        assert error_of_a_period(fs.Model(H, jumps, duration), rho, tolerance) <= tolerance
