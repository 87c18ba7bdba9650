"""Pictures hold the numbers of the results that they are drawn from."""

import sys

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import floqsparse as fs

import models

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    fs.plot._pyplot().close("all")


@pytest.fixture(scope="module")
def state():
    return fs.steady_state(models.chiral_qubit()[0])


def test_multipliers_by_kind():
    spectrum = fs.spectrum(models.period_doubling()[0], k=10)
    points = {c.get_label(): c.get_offsets() for c in fs.plot.multipliers(spectrum).collections}
    assert list(points) == ["steady (4)", "oscillating (4)", "transient (2)"]
    assert_allclose(points["oscillating (4)"], [[-1, 0]] * 4, atol=1e-8)
    static = fs.plot.multipliers(fs.spectrum(models.exceptional_point()[0], k=2))
    assert_allclose(static.collections[1].get_offsets(), [[-0.5, 0]], atol=1e-8)


def test_period_and_harmonics(state):
    lines = fs.plot.period(state, {"Y": models.Y, "S": models.LOWER}).lines
    assert [line.get_label() for line in lines] == ["Y", "Re S", "Im S"]
    assert_allclose(lines[0].get_xydata()[50], [0.25, 0.139659587], atol=1e-8)
    moduli = fs.plot.harmonics(state, models.Y, highest=1).lines[0].get_ydata()
    assert_allclose(moduli, [0.073151810, abs(0.034866559 + 0.083870838j)], atol=1e-8)


def test_evolution_emission_and_sweep(state):
    run = fs.evolve(state.model, [1, 0], [2.0, 1.0], [models.Z])
    ax = fs.plot.evolution(run, ["Z"])
    assert ax.get_ylabel() == "Z" and list(ax.lines[0].get_ydata()) == list(run.expect[0, ::-1])
    light = state.emission(models.LOWER, [1.0, 1.5])
    ax = fs.plot.emission(light)
    assert_allclose(ax.lines[0].get_ydata(), light.incoherent)
    assert_allclose(ax.figure.axes[1].lines[0].get_xdata(), [1.3])
    for values, scale in [([1, 2, 3], "linear"), ([0.01, 0.1, 1], "log"), ([0, 1, 9], "linear")]:
        assert fs.plot.sweep(values, {"y": [1, np.nan, 2]}).get_xscale() == scale


def test_optics_follows_what_was_scanned():
    def scan(omega, field):
        return fs.optics.scan(fs.optics.rice_mele(), omega, field, 0.5, 64)

    spectrum, strengths, single = scan([1, 2], [0.01]), scan(1, [[0.01], [0.02]]), scan(1, [0.01])
    for result, drawn in [
        (spectrum, spectrum.dc_conductivity[:, 0, 0]),
        (strengths, strengths.dc[0, :, 0]),
        (single, abs(single.currents[0, 0, :, 0])),
    ]:
        assert_allclose(fs.plot.optics(result).lines[0].get_ydata(), drawn)


def test_wrong_arguments_and_no_matplotlib(state, monkeypatch):
    with pytest.raises(fs.InputError, match="of a Spectrum, not SteadyState"):
        fs.plot.multipliers(state)
    with pytest.raises(fs.InputError, match="no period"):
        fs.plot.period(fs.steady_state(models.exceptional_point()[0]), models.Z)
    with monkeypatch.context() as patch, pytest.raises(fs.FloqsparseError, match="pip install"):
        patch.setitem(sys.modules, "matplotlib.pyplot", None)
        fs.plot.period(state, models.Z)
