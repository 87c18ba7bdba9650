"""The optical response against independent solutions, known values and symmetries."""

import functools
import itertools

import numpy as np
import pytest
import qutip
from scipy.integrate import solve_ivp

import floqsparse as fs
from floqsparse import optics
from floqsparse.errors import FloqsparseWarning

# For what holds on any mesh.
coarse_mesh = pytest.mark.filterwarnings("ignore:the mesh")

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
COUPLINGS = ["peierls", "linear"]
METHODS = [{"coupling": "peierls"}, {"coupling": "linear"}, {"rwa": True}]
CHAIN = optics.rice_mele()


def random_bands(rng, axes, components):
    """Complex hoppings, also within a sublattice, on a skew lattice: no symmetry is left."""
    lattice = np.eye(axes, components) + 0.2 * rng.normal(size=(axes, components))
    cells = list(itertools.product((0, 1), repeat=axes))
    bonds = [(cell, 0, 1) for cell in cells] + [(c, i, i) for c in cells[1:] for i in (0, 1)]
    amplitudes = rng.normal(size=(len(bonds), 2)) @ [1, 1j] / len(bonds)
    hoppings = [(*bond, amplitude) for bond, amplitude in zip(bonds, amplitudes)]
    return optics.Bands(lattice, rng.random((2, axes)), [-0.7, 0.9], hoppings)


class TwoLevels:
    """One k-point as a textbook master equation in the orbital basis."""

    def __init__(self, bands, k, omega, field, gamma, temperature, coupling):
        self.bands, self.k, self.omega, self.coupling = bands, k, omega, coupling
        self.field, self.period = np.asarray(field), 2 * np.pi / omega
        energies, states = np.linalg.eigh(self.hamiltonian_with(np.zeros_like(k)))
        photons = 1 / np.expm1(np.diff(energies)[0] / temperature) if temperature else 0
        emit = np.outer(states[:, 0], states[:, 1].conj())
        self.jumps = [
            np.sqrt(gamma * (photons + 1)) * emit,
            np.sqrt(gamma * photons) * emit.T.conj(),
        ]

    def potential(self, t):
        return 2 * (-1j * self.field / self.omega * np.exp(-1j * self.omega * t)).real

    def hamiltonian_with(self, potential, axis=None):
        bands = self.bands
        h = np.diag(bands.onsite / 2 if axis is None else [0, 0]).astype(complex)
        for cell, i, j, amplitude in bands.hoppings:
            r = (cell + bands.orbitals[j] - bands.orbitals[i]) @ bands.lattice
            light = (
                np.exp(1j * potential @ r) if self.coupling == "peierls" else 1 + 1j * potential @ r
            )
            h[i, j] += (
                amplitude * np.exp(1j * self.k @ r) * light * (1 if axis is None else 1j * r[axis])
            )
        return h + h.conj().T

    def flow(self, t, flat):
        rho, h = flat.reshape(4, 2, 2), self.hamiltonian_with(self.potential(t))
        change = -1j * (h @ rho - rho @ h)
        for jump in self.jumps:
            loss = jump.conj().T @ jump
            change += jump @ rho @ jump.conj().T - (loss @ rho + rho @ loss) / 2
        return change.ravel()

    def integrate(self, samples):
        """The times, the steady ρ at them, and the harmonics of the current."""
        times = np.linspace(0, self.period, samples + 1)
        start = np.eye(4, dtype=complex).ravel()
        run = solve_ivp(self.flow, times[[0, -1]], start, "DOP853", times, rtol=1e-12, atol=1e-13)
        propagators = run.y.T.reshape(-1, 4, 4).swapaxes(1, 2)
        fixed = np.linalg.svd(propagators[-1] - np.eye(4))[2][-1].conj()
        rho = (propagators[:-1] @ fixed).reshape(-1, 2, 2) / (fixed[0] + fixed[3])
        currents = [
            [np.trace(r @ self.hamiltonian_with(self.potential(t), a)) for a in range(len(self.k))]
            for t, r in zip(times, rho)
        ]
        return times, rho, np.fft.ifft(currents, axis=0)


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize(
    "axes, components, omega, strength, gamma, temperature",
    [
        (1, 1, 1.7, 0.02, 0.1, 0.0),
        (1, 3, 0.4, 1.0, 0.05, 0.8),
        (2, 2, 1.1, 1.5, 0.002, 0.0),
        (2, 3, 2.0, 0.1, 3.0, 5.0),
        (3, 3, 0.8, 0.6, 0.2, 0.4),
    ],
)
def test_k_point_agrees_with_time_integration(
    axes, components, omega, strength, gamma, temperature, coupling
):
    rng = np.random.default_rng(10 * axes + components)
    bands, k = random_bands(rng, axes, components), rng.normal(size=components)
    field = strength * (rng.normal(size=(components, 2)) @ [1, 1j]) / np.sqrt(2 * components)
    arguments = bands, k, omega, field, gamma, temperature
    times, rho, harmonics = TwoLevels(*arguments, coupling).integrate(256)
    point = optics.k_resolved(*arguments, coupling=coupling, tol=1e-10)
    for i in (0, 77):
        assert point.density_matrix(times[i]) == pytest.approx(rho[i], abs=1e-9)
    assert point.dc + point.undriven_current == pytest.approx(harmonics[0], abs=1e-9)
    for l in [-3, *range(1, 100)]:
        assert point.harmonic(l) == pytest.approx(harmonics[l], abs=1e-9)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_k_point_agrees_with_steady_state(coupling):
    arguments = optics.honeycomb(), np.array([3.3, 0.4, 0]), 1.2, (0.2, 0.2j, 0), 0.1, 0.5
    levels = TwoLevels(*arguments, coupling)

    hamiltonian = functools.cache(lambda t: levels.hamiltonian_with(levels.potential(t)))

    def coefficient(pauli):
        return lambda t: np.trace(pauli @ hamiltonian(t)).real / 2

    H = [(pauli, coefficient(pauli)) for pauli in PAULI]
    ness = fs.steady_state(fs.Model(H=H, jumps=levels.jumps, period=levels.period))
    point = optics.k_resolved(*arguments, coupling=coupling)
    for t in (0.0, 1.3):
        assert point.density_matrix(t) == pytest.approx(ness.density_matrix(t), abs=2e-8)


def test_closed_form_has_the_known_value():
    bloch = optics.rwa_bloch_vector((0.3, -0.2, 0.45), emission=0.7, absorption=0.2)
    assert bloch == pytest.approx([0.157170923, -0.275049116, 0.442043222], abs=1e-9)


def test_closed_form_agrees_with_steady_state():
    d, raising = np.array([-0.4, 0.1, 0.25]), np.array([[0.0, 1], [0, 0]])
    jumps = [np.sqrt(0.3) * raising, np.sqrt(0.05) * raising.T]
    ness = fs.steady_state(fs.Model(H=np.tensordot(d, PAULI, 1), jumps=jumps, period=None))
    expected = [ness.expect(pauli) for pauli in PAULI]
    assert optics.rwa_bloch_vector(d, 0.3, 0.05) == pytest.approx(expected, abs=1e-8)


def test_rwa_currents_follow_the_papers_matrices():
    rng = np.random.default_rng(1)
    bands, k = random_bands(rng, 2, 2), rng.normal(size=2)
    omega, field, gamma, temperature = 1.9, np.array([0.2, 0.1 + 0.3j]), 0.1, 0.7
    energies, states = np.linalg.eigh(bands.hamiltonian(k))
    states = states * np.exp([0.3j, 2.1j])

    def element(*axes):
        return states.conj().T @ bands.hamiltonian(k, axes) @ states

    a = -1j * field / omega
    coupling = a[0] * element(0)[1, 0] + a[1] * element(1)[1, 0]
    h = qutip.Qobj([[energies[0] + omega, coupling.conj()], [coupling, energies[1]]])
    photons = 1 / np.expm1((energies[1] - energies[0]) / temperature)
    jumps = [
        np.sqrt(gamma * (photons + 1)) * qutip.sigmap(),
        np.sqrt(gamma * photons) * qutip.sigmam(),
    ]
    rho = qutip.steadystate(h, jumps).full()

    point = optics.k_resolved(bands, k, omega, field, gamma, temperature, rwa=True)
    assert point.density_matrix() == pytest.approx(states @ rho @ states.conj().T, abs=1e-12)
    for axis in (0, 1):
        w = a[0] * element(axis, 0) + a[1] * element(axis, 1)
        dc = np.diag(element(axis)) @ np.diag(rho) + 2 * (w[1, 0] * rho[0, 1]).real
        assert point.dc[axis] + point.undriven_current[axis] == pytest.approx(dc, abs=1e-12)
        assert point.shg[axis] == pytest.approx(w[0, 1] * rho[1, 0], abs=1e-12)


def test_derivatives_agree_with_finite_differences():
    rng = np.random.default_rng(2)
    bands, k, step = random_bands(rng, 2, 3), rng.normal(size=(4, 3)), np.array([0, 0, 1e-5])
    for axes in [(), (0,), (2, 1)]:
        slope = (bands.hamiltonian(k + step, axes) - bands.hamiltonian(k - step, axes)) / 2e-5
        assert bands.hamiltonian(k, (*axes, 2)) == pytest.approx(slope, abs=1e-8)
    assert bands.lattice @ bands.reciprocal.T == pytest.approx(2 * np.pi * np.eye(2))


@coarse_mesh
def test_honeycomb_shift_conductivity_as_damping_vanishes():
    bands, smeared = optics.honeycomb(), []
    for gamma in (0.04, 0.02):
        # The smearing hides a coarse mesh, but the frequencies must resolve each line.
        omegas = np.arange(0.5, 2.5, gamma / 2)
        smearing = np.exp(-((omegas - [[1.0], [1.5]]) ** 2) / 0.1) / np.sqrt(0.1 * np.pi)
        result = optics.scan(bands, omegas, (0, 1e-6, 0), gamma, (41, 43, 1), rwa=True)
        smeared.append(gamma / 2 * smearing @ result.dc_conductivity[:, 0, 1])
    assert 2 * smeared[1] - smeared[0] == pytest.approx([0.66904, 0.88413], rel=0.01)


def test_honeycomb_keeps_its_threefold_symmetry():
    fields = 1e-4 * np.array([(0, 1, 0), (1, 0, 0), (1, 1j, 0)])
    result = optics.scan(optics.honeycomb(), 1.2, fields, 0.2, (120, 120, 1))
    for along_y, along_x in (result.dc_conductivity[0, :2], result.shg_conductivity[0, :2]):
        assert along_x == pytest.approx(-along_y, rel=1e-5, abs=1e-9)
    assert result.dc_conductivity[0, 0, 1] > 0.5
    assert result.dc_conductivity[0, 2] == pytest.approx(0, abs=1e-9)


@coarse_mesh
def test_strong_circular_light_obeys_the_honeycombs_selection_rule():
    result = optics.response(optics.honeycomb(), 0.8, (0.7, 0.7j, 0), 0.2, (9, 9, 1), 0.3)
    sizes = np.linalg.norm(result.currents, axis=1)
    assert sizes[::3].max() < 1e-8 * sizes[1]
    assert sizes[[2, 4, 5, 7]].min() > 1e-4 * sizes[1]


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_dc_tends_to_the_rotating_wave_result(coupling):
    def departure(gamma):
        arguments = CHAIN, 2.0, 1e-3 * gamma, gamma, int(60 / gamma)
        full = optics.response(*arguments, coupling=coupling)
        return abs(full.dc[0] / optics.response(*arguments, rwa=True).dc[0] - 1)

    assert departure(0.002) < 0.11 * departure(0.02) < 2e-3


@coarse_mesh
@pytest.mark.parametrize("method", METHODS)
def test_inversion_forbids_even_harmonics(method):
    bands = optics.rice_mele(stagger=0)
    result = optics.response(bands, 0.9, 0.5, 0.1, 101, 0.4, **method)
    assert abs(result.currents[::2]).max() < 1e-13 * abs(result.harmonic(1)[0])


@coarse_mesh
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gamma", [0.05, 1e-7])
def test_weak_field_response_is_quadratic(gamma, method):
    bands = random_bands(np.random.default_rng(3), 2, 2)
    strengths = gamma * np.array([1e-5, 1e-9, 1e-30])
    result = optics.scan(bands, 1.8, np.outer(strengths, [1, 0.5j]), gamma, (7, 8), 0.3, **method)
    for conductivity in (result.dc_conductivity[0], result.shg_conductivity[0]):
        assert abs(conductivity).min() > 1e-2
        assert conductivity == pytest.approx(conductivity[[0, 0, 0]], rel=1e-7)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_small_tol_resolves_faint_harmonics(coupling):
    result = optics.scan(CHAIN, 1.7, [1e-4, 1e-5], 0.3, 200, coupling=coupling, tol=1e-40)
    assert result.harmonic(7)[0, 0] / result.harmonic(7)[0, 1] == pytest.approx(1e7, rel=1e-5)


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_tol_holds_across_multiphoton_resonances(tol, coupling):
    arguments = CHAIN, np.linspace(0, np.pi, 300), 0.3, 0.05, 1e-6
    rough, exact = (optics.k_resolved(*arguments, coupling=coupling, tol=t) for t in (tol, 1e-13))
    change = abs(exact.bloch_vector() - [0, 0, 1]).max()
    assert rough.cut < exact.cut
    assert abs(rough.bloch_vector() - exact.bloch_vector()).max() < tol * change


@coarse_mesh
@pytest.mark.parametrize("method", METHODS)
def test_result_is_independent_of_phases_order_origin_and_units(method):
    bands = random_bands(np.random.default_rng(4), 2, 2)
    energy, length = 1.6e-19, 1e-10
    hoppings = [
        (cell, 1 - i, 1 - j, energy * amplitude * np.exp(1.1j * (i - j)))
        for cell, i, j, amplitude in bands.hoppings
    ]
    onsite = energy * (bands.onsite[::-1] + 40)
    other = optics.Bands(length * bands.lattice, bands.orbitals[::-1] + 0.3, onsite, hoppings)
    field = np.array([0.1, 0.2j])
    first = optics.response(bands, 1.5, field, 0.1, (6, 5), 0.5, **method)
    second = optics.response(
        other, 1.5 * energy, field * energy / length, 0.1 * energy, (6, 5), 0.5 * energy, **method
    )
    for l in range(6):
        assert second.harmonic(l) / (energy * length) == pytest.approx(first.harmonic(l), abs=1e-11)


@coarse_mesh
@pytest.mark.parametrize("method", METHODS)
def test_scan_response_and_k_resolved_agree(method):
    bands = random_bands(np.random.default_rng(5), 3, 3)
    omegas, fields, mesh = [1.4, 2.2], [(0, 0, 0), (0.01, 0, 0), (0, 0.02, 0.03j)], (12, 11, 10)
    k = np.indices(mesh).reshape(3, -1).T / mesh @ bands.reciprocal
    whole = optics.scan(bands, omegas, fields, 0.2, mesh, 0.3, **method)
    single = optics.response(bands, omegas[1], fields[2], 0.2, mesh, 0.3, **method)
    points = optics.k_resolved(bands, k, omegas[1], fields[2], 0.2, 0.3, **method)
    assert not whole.currents[:, 0].any()
    for l in range(12):
        assert whole.harmonic(l)[1, 2] == pytest.approx(single.harmonic(l), abs=1e-15)
        assert points.harmonic(l).mean(axis=0) == pytest.approx(single.harmonic(l), abs=1e-10)


def test_shift_current_saturates_with_field_and_falls_with_temperature():
    strong = optics.scan(CHAIN, 2.0, [0.001, 0.002, 0.1, 0.2], 0.01, 4000, rwa=True).dc[0, :, 0]
    assert strong[1] / strong[0] == pytest.approx(4, rel=0.1)
    assert strong[3] / strong[2] == pytest.approx(2, rel=0.1)
    cold, hot = (optics.response(CHAIN, 2.0, 1e-6, 0.002, 20000, t).dc for t in (0, 1.0))
    assert hot / cold == pytest.approx(np.tanh(1.0), rel=0.01)


def test_bath_leaves_a_spurious_current_far_below_the_gap():
    dc = [optics.scan(CHAIN, [0.01, 0.02], 1e-7, g, 200).dc[:, 0, 0] for g in (1e-3, 2e-3)]
    assert dc[1] / dc[0] == pytest.approx(2, rel=0.01)
    assert dc[0][0] / dc[0][1] == pytest.approx(4, rel=0.01)
    # The part of the first harmonic in phase with the field: ∝ γ₀, and flat in Ω.
    ohmic = [optics.scan(CHAIN, [0.01, 0.02], 1e-7, g, 200).harmonic(1).real for g in (1e-3, 2e-3)]
    assert ohmic[1] / ohmic[0] == pytest.approx(2, rel=0.01)
    assert ohmic[0][0] / ohmic[0][1] == pytest.approx(1, rel=0.01)


def test_only_peierls_coupling_gives_a_physical_second_harmonic():
    peierls, linear = (
        optics.scan(CHAIN, [0.01, 0.02, 1.0], 1e-7, 0.005, 6000, coupling=coupling).shg[:, 0, 0]
        for coupling in COUPLINGS
    )
    # A dielectric's current ∂P/∂t vanishes with Ω.
    assert peierls[0].imag / peierls[1].imag == pytest.approx(0.5, rel=0.01)
    assert linear[0].imag / linear[1].imag == pytest.approx(2, rel=0.01)
    # Two photons cross the gap and one does not. Their resonance is twice the shift current at 2Ω.
    shift = optics.response(CHAIN, 2.0, 1e-7, 0.005, 6000).dc[0] / 2
    assert peierls[2].real == pytest.approx(2 * shift, rel=0.02)
    assert abs(linear[2].real) < 0.02 * abs(shift)


@coarse_mesh
@pytest.mark.parametrize("points", [20, 51, 100, 201, 400])
def test_mesh_error_covers_the_true_error(points):
    exact = optics.response(CHAIN, 1.8, 1e-3, 0.1, 4000)
    result = optics.response(CHAIN, 1.8, 1e-3, 0.1, points)
    assert (abs(result.currents - exact.currents)[:3] < result.mesh_error[:3]).all()
    assert (exact.mesh_error[:3] < 1e-9 * abs(exact.currents[:3])).all()


@pytest.mark.filterwarnings("error")
def test_coarse_mesh_warns_and_its_advice_is_enough():
    with pytest.warns(FloqsparseWarning, match="too coarse for gamma = 0.02") as caught:
        optics.response(CHAIN, 2.2, 1e-4, 0.02, 100)
    advised = int(str(caught[0].message).split("mesh of (")[1].split(",")[0])
    exact = optics.response(CHAIN, 2.2, 1e-4, 0.02, 20000)
    assert optics.response(CHAIN, 2.2, 1e-4, 0.02, advised).dc == pytest.approx(exact.dc, rel=0.01)


@pytest.mark.parametrize("mesh", [(1, 1, 1), (2, 2, 1), (400, 1, 1)])
def test_mesh_that_misses_the_resonance_warns(mesh):
    with pytest.warns(FloqsparseWarning, match="too coarse"):
        optics.response(optics.honeycomb(), 1.2, (0, 1e-4, 0), 0.05, mesh)


@pytest.mark.filterwarnings("error")
def test_fine_mesh_does_not_warn():
    result = optics.response(optics.honeycomb(), 1.2, (0, 1e-4, 0), 0.1, (200, 200, 1))
    assert result.mesh_error[0, 1] < 0.01 * abs(result.dc[1])
    dimers = optics.rice_mele(dimerisation=1, stagger=0)  # no even harmonics at any k
    assert optics.response(dimers, 3.9, 1e-3, 0.1, 10).shg == pytest.approx(0, abs=1e-18)
