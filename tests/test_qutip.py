import numpy as np
import pytest

import floqsparse as fs

from models import random_hermitian, random_matrix

qutip = pytest.importorskip("qutip")
OPTIONS = {"method": "dop853", "rtol": 1e-12, "atol": 1e-13, "nsteps": 10**6}


@pytest.mark.parametrize("seed", range(3))
def test_the_same_lists_give_the_same_answers(seed):
    rng = np.random.default_rng(seed)

    def operator(matrix):
        return qutip.Qobj(matrix, dims=[[2, 3], [2, 3]])

    V, O = operator(random_matrix(rng, 6)), operator(random_matrix(rng, 6))
    H = [
        operator(random_hermitian(rng, 6)),
        [V, lambda t: np.exp(2j * t)],
        [V.dag(), lambda t: np.exp(-2j * t)],
    ]
    jumps = [
        0.4 * operator(random_matrix(rng, 6)),
        [operator(random_matrix(rng, 6)), lambda t: 0.3 * np.sin(2 * t)],
    ]
    ket, times = qutip.basis([2, 3], [1, 2]), np.linspace(0, 7, 6)
    expected = qutip.mesolve(H, ket, times, jumps, e_ops=[O], options=OPTIONS).expect
    steady = qutip.propagator_steadystate(qutip.propagator(H, np.pi, c_ops=jumps, options=OPTIONS))
    for given in (H, qutip.QobjEvo(H)):
        model = fs.Model(given, jumps, np.pi)
        assert np.abs(fs.evolve(model, ket, times, [O]).expect - expected).max() < 1e-8
    ness = fs.steady_state(model, method="propagator")
    assert ness.qobj().dims == steady.dims and (ness.qobj() - steady).norm() < 1e-8
    assert np.abs(ness.reduced([1]) - steady.ptrace(1).full()).max() < 1e-8


def test_large_sparse_objects_and_static_models():
    a = qutip.tensor(qutip.destroy(20), qutip.qeye(2))
    s = qutip.tensor(qutip.qeye(20), qutip.sigmam())
    H, jumps = a.dag() * s + s.dag() * a + 0.3 * (a + a.dag()), [0.7 * a, 0.1 * s]
    ness = fs.steady_state(fs.Model(H, jumps))
    assert (ness.qobj() - qutip.steadystate(H, jumps)).norm() < 1e-8


def test_operators_on_other_sites_are_refused():
    with pytest.raises(fs.InputError, match="other sites"):
        fs.Model(qutip.qeye([2, 3]), [qutip.qeye([3, 2])])
    with pytest.raises(fs.InputError, match="superoperator"):
        fs.Model(qutip.liouvillian(qutip.sigmax()))
