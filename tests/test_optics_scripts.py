"""Optics in processes of its own: on several ranks, and in the examples and the benchmark."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

ON_RANKS = """
import warnings

import numpy as np
import pytest
from mpi4py import MPI

from floqsparse import optics
from floqsparse.errors import InputError

warnings.simplefilter("ignore")
world, bands = MPI.COMM_WORLD, optics.honeycomb()

with pytest.raises(InputError, match="gap closes"):  # at points that some ranks do not hold
    optics.response(optics.honeycomb(gap=0), 1.2, (0, 0.1, 0), 0.1, (3, 3, 1))
with pytest.raises(InputError, match="gamma must be positive"):
    optics.response(bands, 1.2, (0, 0.1, 0), 1 - world.rank, (3, 3, 1))
with pytest.raises(InputError, match="bands differs between ranks"):
    optics.response(optics.honeycomb(gap=1 + 1e-13 * world.rank), 1.2, (0, 0.1, 0), 0.1, (3, 3, 1))

for mesh in [(2, 1, 1), (13, 11, 1)]:  # the first has fewer points than ranks
    arguments = bands, [0.9, 1.4], [(0, 1e-3, 0), (0.3, 0.2j, 0)], 0.1, mesh, 0.2
    shared, alone = optics.scan(*arguments), optics.scan(*arguments, comm=MPI.COMM_SELF)
    for l in range(20):
        assert shared.harmonic(l) == pytest.approx(alone.harmonic(l), abs=1e-10)
    assert shared.mesh_error[:, :, :4] == pytest.approx(alone.mesh_error[:, :, :4], abs=1e-10)
    assert np.array_equal(shared.currents, world.bcast(shared.currents))
print("agreed")
"""


def test_ranks_agree_on_results_and_errors(mpirun):
    assert mpirun(3, "-c", ON_RANKS).stdout.count("agreed") == 3


@pytest.mark.parametrize("name", ["shift_current", "saturation", "high_harmonics"])
def test_example_draws_its_picture(name, mpirun, tmp_path):
    picture = tmp_path / "picture.png"
    run = mpirun(1, ROOT / "examples" / f"optics_{name}.py", "--small", "--output", picture)
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert "FloqsparseWarning" not in run.stderr


def test_benchmark_agrees_with_qutip(mpirun):
    rows = mpirun(1, ROOT / "hpc" / "bench_optics.py", "--small").stdout.splitlines()
    assert [row.split()[0] for row in rows] == ["coupling", "linear", "linear", "linear", "peierls"]
