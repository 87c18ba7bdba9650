"""QuTiP as an expert would use it, on (H0, V, jumps, period) with H = H0 + cos(Ωt) V."""

import functools
import itertools

import numpy as np
import qutip
from common import in_turns

STORAGES = list(itertools.product(["csr", "dia"], [True, False]))  # and matrix_form or not
INTEGRATORS = ["dop853", "vern9", "adams"]


def operators(terms, storage="csr"):
    H0, V, jumps, period = terms
    H0, V, *jumps = (qutip.Qobj(A).to(storage) for A in (H0, V, *jumps))
    return qutip.QobjEvo([H0, [V, lambda t: np.cos(2 * np.pi * t / period)]]), jumps


def product(terms, rho, time, storages=STORAGES):
    """The name of the best storage form, and its function for 𝓛ρ."""
    calls = {}
    for storage, matrix_form in storages:
        rhs = qutip.MESolver(*operators(terms, storage), options={"matrix_form": matrix_form}).rhs
        state = qutip.data.Dense(rho if matrix_form else rho.reshape(-1, 1, order="F"))
        name = f"{storage}, {'matrix form' if matrix_form else 'superoperator'}"
        calls[name] = functools.partial(rhs.matmul_data, time, state)
    seconds, _ = in_turns(calls.values(), 7 if len(rho) < 1000 else 3)
    return list(calls.items())[np.argmin(seconds)]


def period_map(terms, rtol, integrator="dop853", matrix_form=True):
    options = {"method": integrator, "rtol": rtol, "atol": rtol / 100, "nsteps": 10**7}
    options |= {"matrix_form": matrix_form, "normalize_output": False}
    solver = qutip.MESolver(*operators(terms), options=options)
    return lambda rho: solver.run(qutip.Qobj(rho), [0, terms[3]]).final_state.full()


def steady_by_propagator(terms):
    H, jumps = operators(terms)
    options = {"method": "dop853", "rtol": 1e-8, "atol": 1e-10}
    U = qutip.propagator(H, terms[3], c_ops=jumps, options=options)
    return qutip.propagator_steadystate(U).full()


def average_by_harmonics(terms):
    H0, V, jumps, period = terms
    H0, V, *jumps = (qutip.Qobj(A) for A in (H0, V, *jumps))
    return qutip.steadystate_fourier(H0, jumps, V, 2 * np.pi / period, n_it=7).full()


def static_steady_state(H, jumps):
    return qutip.steadystate(
        qutip.Qobj(H).to("csr"), [qutip.Qobj(L).to("csr") for L in jumps]
    ).full()
