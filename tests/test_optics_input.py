"""Optics input that cannot be used gets an error that names the cause."""

import numpy as np
import pytest

from floqsparse import optics
from floqsparse.errors import ConvergenceError, FloqsparseWarning, InputError

BOND = ((0, 0), 0, 1, 1.0)
MODEL = dict(lattice=np.eye(2), orbitals=[[0, 0], [0.5, 0.5]], onsite=[-1, 1], hoppings=[BOND])
CALL = dict(bands=optics.honeycomb(), omega=1.2, field=(0, 1e-4, 0), gamma=0.05, mesh=(6, 6, 1))


@pytest.mark.parametrize(
    "change, message",
    [
        ({"lattice": [[1, 0], [2, 0]]}, "not linearly independent"),
        ({"lattice": [[1, 0], [0]]}, "lattice must be a number or a regular array"),
        ({"lattice": np.eye(4)}, "one to three vectors"),
        ({"orbitals": np.zeros((3, 2))}, "two positions"),
        ({"orbitals": np.zeros((2, 3))}, "orbitals must have 2 components"),
        ({"onsite": [1j, 0]}, "onsite must be real"),
        ({"onsite": [0, 1, 2]}, "two energies"),
        ({"hoppings": None}, "hoppings must be a list"),
        ({"hoppings": [BOND, BOND[:3]]}, r"hoppings\[1\] must be \(cell"),
        ({"hoppings": [((0.5, 0), 0, 1, 1)]}, r"cell of hoppings\[0\] must be whole"),
        ({"hoppings": [((0, 0), 1, 2, 1)]}, "the orbitals are 0 and 1"),
        ({"hoppings": [((0, 0), 1, 1, 1)]}, "give that energy in onsite"),
        ({"hoppings": [((0, 0), 0, 1, np.nan)]}, r"amplitude of hoppings\[0\] holds NaN"),
    ],
)
def test_bad_bands(change, message):
    with pytest.raises(InputError, match=message):
        optics.Bands(**MODEL | change)


def test_bond_listed_with_its_conjugate_is_added_with_a_warning():
    with pytest.warns(FloqsparseWarning, match=r"hoppings\[1\] is the same bond as hoppings\[0\]"):
        bands = optics.Bands(**MODEL | {"hoppings": [BOND, ((0, 0), 1, 0, 1.0)]})
    assert bands.hamiltonian((0, 0))[0, 1] == 2


@pytest.mark.parametrize("solve", [optics.response, optics.scan])
@pytest.mark.parametrize(
    "change, message",
    [
        ({"bands": "honeycomb"}, "must be an optics.Bands"),
        ({"omega": 0}, "omega must be positive"),
        ({"omega": []}, "omega"),
        ({"field": (0, 1)}, "field must have 3 components"),
        ({"field": (0, np.inf, 0)}, "field holds NaN or infinity"),
        ({"gamma": 0}, "gamma must be positive"),
        ({"gamma": "0.1"}, "gamma must be a number"),
        ({"temperature": -1}, "temperature must not be negative"),
        ({"mesh": (6, 6)}, "mesh must have 3 components"),
        ({"mesh": (6, 0, 1)}, "at least one point"),
        ({"mesh": (10**6,) * 3}, "at most"),
        ({"mesh": (6.5, 6, 1)}, "mesh must be whole"),
        ({"rwa": "no"}, "True or False"),
        ({"coupling": "length"}, "'peierls' or 'linear'"),
        ({"coupling": "peierls", "rwa": True}, "linear coupling only"),
        ({"tol": 0}, "tol must be at least"),
        ({"max_cut": 2}, "max_cut must be at least 3"),
        ({"bands": optics.honeycomb(gap=0)}, r"gap closes at k = \[0.(333333|666667), 0."),
    ],
)
def test_bad_arguments(solve, change, message):
    with pytest.raises(InputError, match=message):
        solve(**CALL | change)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_overflow_is_an_error():
    with pytest.raises(InputError, match="overflows"):
        optics.response(**CALL | {"field": (0, 1e200, 0), "rwa": True})


@pytest.mark.parametrize(
    "change, message",
    [
        ({"field": (0, 1, 0), "max_cut": 5, "coupling": "linear"}, "Raise max_cut"),
        ({"field": (0, 1, 0), "max_cut": 5}, "Raise max_cut"),
        ({"field": (0, 1e9, 0)}, "check the field's units"),
        ({"gamma": 1e-15}, "lost in the rounding"),
    ],
)
def test_unconverged_result_is_an_error(change, message):
    with pytest.raises(ConvergenceError, match=message):
        optics.response(**CALL | change)


def test_results_refuse_what_has_no_meaning():
    result = optics.response(**CALL | {"field": (0, 0, 0), "omega": 20})
    with pytest.raises(InputError, match="zero field"):
        _ = result.dc_conductivity
    with pytest.raises(InputError, match="must be whole"):
        result.harmonic(1.5)


@pytest.mark.parametrize(
    "arguments, message",
    [
        (((1, 2), 1), "three components"),
        (((1, 2, 3), 1, -0.1), "must not be negative"),
        (((1, 2, 3), 0), "nor both zero"),
        ((np.ones((4, 3)), [1, 2]), "do not fit"),
    ],
)
def test_bad_closed_form_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        optics.rwa_bloch_vector(*arguments)
