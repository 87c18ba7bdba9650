"""The operator algebra against Kronecker products, QuTiP and the algebras' own relations."""

import itertools
import json
import pickle
from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

from floqsparse.errors import InputError, ResourceError
from floqsparse.ops import Boson, Fermion, Space, Spin, chain, rectangle, ring

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


def dense(operator):
    return operator.to_sparse().toarray()


def same(operator, expected):
    expected = expected if isinstance(expected, np.ndarray) else dense(expected)
    assert_allclose(dense(operator), expected, atol=1e-12)


def kron(*matrices):
    return reduce(np.kron, matrices)


def test_site_zero_is_the_leftmost_factor():
    s = Space([Spin()] * 3)
    same(s.X(0) * s.Y(1) * s.Z(2), kron(X, Y, Z))
    same(s.Sm(0), kron([[0, 0], [1, 0]], np.eye(4)))
    same(s.n(1), s.Sp(1) * s.Sm(1))
    assert np.flatnonzero(s.ket("011")).tolist() == [3]
    assert (s.Y(0) * s.Y(1)).to_sparse().dtype == float


def test_arithmetic():
    s = Space([Spin()])
    x, y, one = s.X(0), s.Y(0), np.eye(2)
    same(np.float64(2) * x - np.int64(1) + y / np.array(4.0), 2 * X - one + Y / 4)
    same(np.complex128(1j) - x @ y, 1j * one - X @ Y)
    same(sum([x, y]) ** 3, np.linalg.matrix_power(X + Y, 3))
    same((1j * (x + 2j * y) * (y + 1)).dag(), (1j * (X + 2j * Y) @ (Y + one)).conj().T)
    same(x**0 + 0 * y * x, one)
    same(pickle.loads(pickle.dumps(x + y)), X + Y)
    with pytest.raises(TypeError):
        np.eye(2) * x


def test_mixed_sites_match_qutip():
    qutip = pytest.importorskip("qutip")
    s = Space([Spin(1.5), Boson(4)])
    a = qutip.destroy(4)
    for name, axis in zip(["Sx", "Sy", "Sz", "Sp", "Sm"], "xyz+-"):
        expected = qutip.tensor(qutip.jmat(1.5, axis), (a + a.dag()) ** 2 + a.dag() * a)
        same(getattr(s, name)(0) * ((s.a(1) + s.a(1).dag()) ** 2 + s.n(1)), expected.full())


def test_fermions_anticommute_across_other_sites():
    s = Space([Fermion(), Spin(), Fermion(spinful=True), Boson(2), Fermion(spinful=True)])
    modes = [(0,), (2, "up"), (2, "down"), (4, "up"), (4, "down")]
    for p, q in itertools.product(modes, repeat=2):
        c, d = s.c(*p), s.c(*q)
        same(c * d.dag() + d.dag() * c, (p == q) * s.identity())
        same(c * d, -d * c)
    for p in modes:
        same(s.n(*p), s.c(*p).dag() * s.c(*p))
        same(s.c(*p) * s.X(1), s.X(1) * s.c(*p))
    create = s.c(0).dag() * s.c(2, "up").dag() * s.c(2, "down").dag()
    assert_allclose(dense(create) @ s.ket("00000"), s.ket("10300"))


def hubbard(s):
    hop = sum(s.c(i, z).dag() * s.c(j, z) for i, j in ring(3) for z in ("up", "down"))
    return 1j * hop + (1j * hop).dag() + hop**2 + s.n(0, "up") * s.n(0, "down")


def cavity(s):
    return (s.a(0) + s.a(0).dag()) * s.Sx(1) ** 3 + s.a(0) * s.Sp(1) + s.Y(2)


def total(s, *spin):
    return dense(sum(s.n(i, *spin) for i in range(len(s.dims)))).diagonal()


@pytest.mark.parametrize(
    "sites, options, build, inside",
    [
        ([Fermion(True)] * 3, {"number": 4}, hubbard, lambda s: total(s) == 4),
        (
            [Fermion(True)] * 3,
            {"number": {"up": 2, "down": 1}},
            hubbard,
            lambda s: (total(s, "up") == 2) & (total(s, "down") == 1),
        ),
        (
            [Spin()] * 5,
            {"number": 2},
            lambda s: sum(s.X(i) * s.X(j) + s.Y(i) * s.Y(j) for i, j in ring(5)),
            lambda s: total(s) == 2,
        ),
        ([Boson(5), Spin(1), Spin()], {"max_excitations": 2}, cavity, lambda s: total(s) <= 2),
        (
            [Boson(5), Spin(1), Spin()],
            {"max_excitations": {"spin": 1}},
            cavity,
            lambda s: dense(s.n(1) + s.n(2)).diagonal() <= 1,
        ),
    ],
)
def test_restricted_operator_is_a_block_of_the_full_one(sites, options, build, inside):
    full, restricted = Space(sites), Space(sites, **options)
    mask = inside(full)
    assert restricted.restricted and restricted.size == mask.sum()
    same(build(restricted), dense(build(full))[np.ix_(mask, mask)])
    assert Space.from_description(json.loads(json.dumps(restricted.describe()))) == restricted
    assert restricted != full


def test_fixed_number_makes_bosons_exact():
    s = Space([Boson(4)] * 2, number=3)
    a, b = s.a(0), s.a(1)
    same(a * a.dag(), s.n(0) + 1)
    same(a**2 * a.dag() ** 3 * b, (s.n(0) + 1) * (s.n(0) + 2) * a.dag() * b)
    assert s.top_levels() == []


def test_top_levels():
    def edges(*sites, **options):
        return [int(mask.sum()) for _, mask in Space(sites, **options).top_levels()]

    assert edges(Boson(3), Spin()) == [2]
    assert edges(Boson(3), Boson(4), number=3) == [1]
    assert edges(Boson(3), Boson(3), max_excitations=2) == [3]
    assert edges(Spin(), Spin(), max_excitations=2) == []
    assert Space.of_dims([2, 3]).top_levels() == []


@pytest.mark.parametrize("small", [1.0, 1e-30])
def test_leaving_a_fixed_number_is_an_error_at_any_scale(small):
    s = Space([Spin()] * 3, number=1)
    with pytest.raises(InputError, match="changes the number of particles from 1 to"):
        (s.Z(0) + small * s.X(0) * s.X(1)).to_sparse()


def test_many_sites_with_few_particles():
    n = 100
    s = Space([Fermion()] * n, number=1)
    hop = sum(s.c(i).dag() * s.c(j) for i, j in chain(n))
    expected = 2 * np.cos(np.pi * np.arange(n, 0, -1) / (n + 1))
    assert_allclose(np.linalg.eigvalsh(dense(hop + hop.dag())), expected, atol=1e-12)
    with pytest.raises(ResourceError, match="states"):
        Space([Spin()] * n).Z(0).to_sparse()


@pytest.mark.parametrize("number", [None, 3])
def test_split_keeps_fermionic_expectation_values(number):
    sites = [Fermion(), Fermion(True), Spin(), Fermion(), Fermion()]
    s, keep = Space(sites, number=number), [4, 1]
    psi = np.random.default_rng(1).normal(size=(s.size, 2)) @ [1, 1j]
    kept, rest, sign = s.split(keep)
    table = np.zeros((8, rest.max() + 1), complex)
    table[kept, rest] = sign * psi
    part = Space([sites[i] for i in keep])
    for spin in ("up", "down"):
        whole = psi.conj() @ dense(s.c(4).dag() * s.c(1, spin)) @ psi
        reduced = np.trace(table @ table.conj().T @ dense(part.c(0).dag() * part.c(1, spin)))
        assert reduced == pytest.approx(whole)


def test_given_matrices():
    s = Space([Spin()] * 2, number=1)
    same(s.operator(Y) * s.Z(0), Y @ dense(s.Z(0)))
    same(s.operator(Z, 1), s.Z(1))
    with pytest.raises(InputError, match="outside the space"):
        (s.Sp(0) * s.operator(Y) * s.Sm(0)).to_sparse()


def test_bonds():
    assert chain(3) == [(0, 1), (1, 2)]
    assert ring(3) == [(0, 1), (1, 2), (2, 0)]
    assert ring(2) == [(0, 1)] and ring(1) == []
    assert sorted(rectangle(2, 3)) == [(0, 1), (0, 3), (1, 2), (1, 4), (2, 5), (3, 4), (4, 5)]
    assert len(rectangle(3, 4, periodic=True)) == 24
    assert set(rectangle(3, 4, (True, False))) - set(rectangle(3, 4)) == {
        (8 + c, c) for c in range(4)
    }


@pytest.mark.parametrize(
    "mistake, message",
    [
        (lambda s: s.Z(-1), "from 0 to 2"),
        (lambda s: s.Z(1), "use Sz"),
        (lambda s: s.a(0), "site 0 is a Spin"),
        (lambda s: s.c(2), "'up' or 'down'"),
        (lambda s: s.n(0, "up"), "takes no spin"),
        (lambda s: s.Z(0) * np.nan, "nan"),
        (lambda s: s.Z(0) ** 0.5, "power"),
        (lambda s: s.Z(0) + Space([Spin()]).Z(0), "different spaces"),
        (lambda s: s.ket("03"), "3 levels"),
        (lambda s: s.ket("030"), "level of site 1"),
        (lambda s: s.operator(np.eye(3), 0), "2 x 2"),
        (lambda s: s.split([0, 0]), "twice"),
        (lambda s: Space(s.sites, number=9), "no state"),
        (lambda s: Space(s.sites, number={"Up": 1}), "species 'Up'"),
        (lambda s: Space(s.sites, number=1).ket("000"), "not in"),
        (lambda s: Space([Spin]), "list of sites"),
        (lambda s: Spin(0.7), "1/2"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(Space([Spin(), Spin(1), Fermion(spinful=True)]))
