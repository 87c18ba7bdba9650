"""Evolution and the readings of a state. test_mpi.py runs this on several ranks too."""

import numpy as np
import pytest

import floqsparse as fs

from models import X, Y, Z, chiral_qubit, ising, kicked, on_sites, random_model, random_state, xxz


@pytest.mark.parametrize("stepper", ["series", "krylov"])
def test_results_do_not_depend_on_the_output_times(stepper):
    model, O = kicked()
    few, many = [2.4, 0.0, 0.3], np.concatenate([[2.4, 0.0, 0.3], np.linspace(0, 2.9, 30)])
    first, second = (fs.evolve(model, np.eye(8)[0], t, [O], stepper=stepper) for t in (few, many))
    assert first.expect.shape == (1, 3) and first.expect.dtype == float
    assert np.abs(first.expect - second.expect[:, :3]).max() < 1e-13


@pytest.mark.parametrize("method", ["propagator", "dense"])
@pytest.mark.parametrize("time", [0.0, 0.07])
def test_the_state_at_a_kick_is_the_one_before_it(method, time):
    model = fs.Model(0 * Z, [], 0.1, kicks=[(time, np.pi / 2 * X)])
    times = time + 0.1 * np.array([0, 1e-9, 1, 1 + 1e-9, 3, 30])
    assert np.allclose(
        fs.evolve(model, [1, 0], times, [Z], method=method).expect, [1, -1, -1, 1, -1, 1]
    )


def test_a_million_periods_reach_the_steady_state():
    model, O = chiral_qubit()
    t = (10**6 + 0.3) * model.period
    late = fs.evolve(model, [1, 0], [t], [O], tol=1e-7).expect[0, 0]
    assert late == pytest.approx(fs.steady_state(model).expect(O, 0.3 * model.period), abs=1e-7)


def test_coherences_between_sectors_evolve_too():
    model, _ = xxz(5, 0.1)
    ket = (np.eye(32)[0] + 1j * np.eye(32)[3]) / np.sqrt(2)
    pair = on_sites(X, 5)[3] @ on_sites(Y, 5)[4]
    runs = [fs.evolve(model, ket, [0.4, 3], [pair], sectors=s).expect for s in (True, False)]
    assert np.abs(runs[0]).max() > 0.1 and np.abs(runs[0] - runs[1]).max() < 1e-8


@pytest.mark.parametrize("method", ["propagator", "sambe"])
def test_time_dependent_observables(method):
    model, _ = chiral_qubit()
    ness, T = fs.steady_state(model, method, t0=0.9), model.period
    turning = [(X, fs.cos()), (Y, lambda t: np.sin(1.3 * t))]
    times = np.array([[0.0, 0.4], [7.0, -2.0]])
    expected = ness.expect(X, times) * np.cos(1.3 * times) + ness.expect(Y, times) * np.sin(
        1.3 * times
    )
    assert np.abs(ness.expect(turning, times) - expected).max() < 1e-10
    assert ness.harmonic((X, fs.fourier({2: 1})), 3) == pytest.approx(
        ness.harmonic(X, 1), abs=1e-10
    )
    points, weights = np.polynomial.legendre.leggauss(30)
    gated = 0.15 * weights @ ness.expect(Z, 0.15 * T * (points + 1))
    window = fs.piecewise([0, 0.3 * T, T], [1, 0])
    assert ness.harmonic((Z, window), 0) == pytest.approx(gated, abs=1e-9)


@pytest.mark.parametrize("build", [ising, xxz])
def test_readings_of_the_distributed_state(build):
    model, O = build(6, 0.1)
    ness = fs.steady_state(model)
    rho, X0 = ness.density_matrix(0.3), on_sites(X, 6)[0]
    reduced = np.einsum("aibcjdakbcld->jilk", rho.reshape((2,) * 12)).reshape(4, 4)
    assert np.abs(ness.reduced([4, 1], 0.3, dims=[2] * 6) - reduced).max() < 1e-12
    assert ness.purity(0.3) == pytest.approx(np.trace(rho @ rho).real, abs=1e-12)
    assert ness.correlation(O, X0, 0.3) == pytest.approx(np.trace(O @ X0 @ rho), abs=1e-12)


def test_a_guess_saves_iterations_and_changes_nothing():
    model, O = ising(5, 0.1)
    cold = fs.steady_state(model)
    warm = fs.steady_state(model, guess=fs.steady_state(ising(5, 0.1001)[0]))
    assert warm.info.iterations < cold.info.iterations
    assert warm.expect(O) == pytest.approx(cold.expect(O), abs=1e-8)


@pytest.mark.parametrize("kind", ["pulsed", "static"])
def test_two_time_correlations(kind):
    model, A = random_model(4, 4, 0.2, kind)
    B, delays = random_state(np.random.default_rng(0), 4) @ A, np.array([0, 0.7, 6.1])
    ness = fs.steady_state(model)
    carried = fs.dense.evolve(model, B @ ness.density_matrix(0.5), 0.5 + delays, 0.5)
    expected = np.einsum("ij,tji->t", A, carried)
    assert np.abs(ness.correlation(A, B, 0.5, delays) - expected).max() < 1e-8


def test_a_kept_state_knows_its_time():
    model, O = chiral_qubit()
    run = fs.evolve(model, [1, 0], [1.0], [(O, fs.cos())], keep_states=True)
    assert run.states[0].expect((O, fs.cos())) == pytest.approx(run.expect[0, 0], abs=1e-12)
