"""Steady states and gaps with known values. test_mpi.py runs this on several ranks too."""

from functools import partial

import numpy as np
import pytest

import floqsparse as fs

from models import chiral_qubit, dimer, ising, kicked, short_pulse, square_wave, xx, xxz

pytestmark = pytest.mark.filterwarnings("ignore:the top level of the boson")

# From QuTiP 5.3.1's full propagator at rtol 1e-13: ⟨O⟩(0), ⟨O⟩(T/4), harmonics 0 and 1, the gap.
SMALL = {
    "ising 4 0.1": (
        partial(ising, 4, 0.1),
        (-0.096928119, -0.054507655, -0.089290763, -0.002797518 + 0.016392609j, 0.1367232),
    ),
    "ising 4 0.001": (
        partial(ising, 4, 0.001),
        (-0.075484340, -0.068817337, -0.070379264, -0.002168046 + 0.000167345j, 0.00145516),
    ),
    "xxz 4 0.001": (
        partial(xxz, 4, 0.001),
        (0.100014753, 0.099990308, 0.100013047, 0.000001149 - 0.000011777j, 0.0003443325),
    ),
    "dimer 4 0.1": (
        partial(dimer, 4, 0.1),
        (1.391735241, 1.404736600, 1.347625826, 0.022096842 + 0.027882047j, 0.1273284),
    ),
    "chiral qubit": (
        chiral_qubit,
        (-0.047260807, 0.139659587, -0.073151810, 0.034866559 + 0.083870838j, 0.09313042),
    ),
    "short pulse": (
        short_pulse,
        (-0.813488856, -0.835404493, -0.799261390, -0.012200485 - 0.010239754j, 0.02920491),
    ),
}
FORMS_AND_STEPPERS = [("kernel", "series"), ("assembled", "series"), ("kernel", "krylov")]


def check_small(name, **options):
    build, values = SMALL[name]
    model, O = build()
    ness = fs.steady_state(model, **options)
    found = [*ness.expect(O, [0, model.period / 4]), *ness.harmonic(O, [0, 1])]
    assert np.abs(np.subtract(found, values[:4])).max() < 1e-7
    assert ness.info.error_estimate <= 1e-8
    return ness


@pytest.mark.parametrize("form, stepper", FORMS_AND_STEPPERS)
@pytest.mark.parametrize("name", SMALL)
def test_propagator(name, form, stepper):
    check_small(
        name, method="propagator", form=form, stepper=stepper, check_unique=stepper == "series"
    )


def test_krylov_steps_with_the_assembled_form():
    check_small(
        "chiral qubit", method="propagator", form="assembled", stepper="krylov", check_unique=False
    )


@pytest.mark.parametrize("name, form", list(zip(list(SMALL)[:5], ["kernel", "assembled"] * 3)))
def test_sambe(name, form):
    info = check_small(name, method="sambe", form=form).info
    assert info.method == "sambe" and info.cut >= 6 and info.tail <= 1e-8


@pytest.mark.parametrize("method", ["auto", "dense"])
@pytest.mark.parametrize("name", ["chiral qubit", "short pulse"])
def test_other_methods(name, method):
    check_small(name, method=method)


@pytest.mark.parametrize("name", SMALL)
def test_gap(name):
    build, values = SMALL[name]
    assert fs.spectrum(build()[0], k=2, method="propagator").gap == pytest.approx(
        values[4], abs=1e-7
    )


@pytest.mark.parametrize("form, stepper", FORMS_AND_STEPPERS)
@pytest.mark.parametrize(
    "build, value",
    [
        (square_wave, -0.341270948),
        (partial(square_wave, plain=True), -0.341270948),
        (kicked, -0.382975139),
    ],
)
def test_pulsed_drives(build, value, form, stepper):
    model, O = build()
    ness = fs.steady_state(model, method="propagator", form=form, stepper=stepper)
    assert ness.expect(O) == pytest.approx(value, abs=1e-7)


@pytest.mark.parametrize(
    "build, size, gamma, method, value",
    [
        (ising, 6, 0.1, "propagator", -0.141079331),
        (ising, 6, 0.001, "propagator", -0.080718575),
        (ising, 6, 0.1, "sambe", -0.141079331),
        (ising, 6, 0.001, "sambe", -0.080718575),
        (ising, 8, 0.1, "propagator", -0.092675909),
        (ising, 8, 0.001, "propagator", -0.016667587),
        (xxz, 8, 0.1, "propagator", 0.183892035),
        (xxz, 8, 0.001, "propagator", 0.100174342),
        (dimer, 8, 0.001, "propagator", 3.385084181),
        (xx, 8, 0.1, "auto", 0.110902801),
    ],
)
def test_larger_models(build, size, gamma, method, value):
    model, O = build(size, gamma)
    assert fs.steady_state(model, method, 1e-7, check_unique=size < 8).expect(O) == pytest.approx(
        value, abs=1e-7
    )
