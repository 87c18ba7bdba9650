"""The command in processes of its own: on several ranks, signalled and killed."""

import json
import os
from pathlib import Path

import conftest
import h5py
import pytest

import floqsparse as fs

EXAMPLES = Path(__file__).parents[1] / "examples"

# Runs the command; rank 0 sends a signal once a file that matches has been written so many times.
SIGNALLED = """
import fnmatch, os, signal, sys

from mpi4py import MPI

from floqsparse.cli import main

name, pattern, count, *arguments = sys.argv[1:]
replace, left, ranks = os.replace, int(count), MPI.COMM_WORLD.allgather(os.getpid())


def signalling(source, target):
    global left
    replace(source, target)
    if fnmatch.fnmatch(target.name, pattern) and (left := left - 1) == 0:
        for process in reversed(ranks):
            os.kill(process, getattr(signal, name))


if MPI.COMM_WORLD.rank == 0:
    os.replace = signalling
sys.exit(main(arguments))
"""


@pytest.fixture
def job(mpirun, tmp_path):
    def run(ranks, *arguments, signal=None):
        program = ["-c", SIGNALLED, *signal] if signal else ["-m", "floqsparse"]
        done = mpirun(ranks, *program, *arguments, cwd=tmp_path, check=False, timeout=600)
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def ising(tmp_path_factory):
    """The example, held to the method that iterates and so has checkpoints to write."""
    path = tmp_path_factory.mktemp("model") / "ising.toml"
    text = (EXAMPLES / "ising.toml").read_text()
    path.write_text(text.replace("points =", 'method = "propagator", points ='))
    return path


def first_value(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["results"]["steady_state"]["expect"][0][0]


def test_the_xx_chain_on_two_ranks(job):
    done = job(2, "run", EXAMPLES / "xx.toml", "--set", "n=8", "--json")
    assert first_value(done) == pytest.approx(0.110902801, abs=1e-7)
    assert done.stderr.count("wrote xx.h5") == 1


@pytest.mark.parametrize(
    ("name", "code", "before", "after"), [("SIGKILL", None, 2, 1), ("SIGUSR1", 75, 2, 2)]
)
def test_a_stopped_run_goes_on(job, ising, tmp_path, name, code, before, after):
    line = ["run", ising, "--set", "n=4", "--checkpoint-every", "0", "--json"]
    stopped = job(before, *line, signal=(name, "*.solver.h5", "6"))
    assert stopped.returncode != 0 and os.listdir(tmp_path) == ["ising.h5.checkpoint"]
    if code:
        assert stopped.returncode == code and stopped.stderr.count("stopped by a signal") == 1
    (checkpoint,) = tmp_path.glob("*/run*.solver.h5")
    with h5py.File(checkpoint) as file:
        assert len(file)
    assert first_value(job(after, *line)) == pytest.approx(-0.096928119, abs=1e-8)
    assert os.listdir(tmp_path) == ["ising.h5"]


def test_a_killed_sweep_goes_on_with_other_groups(job, tmp_path):
    line = ["sweep", EXAMPLES / "ising.toml", "--over", "gamma=0.2,0.1,0.01,0.001"]
    killed = job(2, *line, "--set", "n=4", signal=("SIGKILL", f"point-{'?' * 16}-*", "1"))
    finished = [p for p in tmp_path.glob("*/point-*.h5") if p.name.count(".") == 1]
    assert killed.returncode != 0 and 0 < len(finished) < 4
    refused = job(2, *line, "--set", "n=3")
    assert refused.returncode == 2 and refused.stderr.count("another model") == 1
    resumed = job(3, *line, "--set", "n=4", "--groups", "2")
    assert resumed.returncode == 0 and resumed.stderr.count(": done") == 4 - len(finished)
    values = fs.load(tmp_path / "ising-sweep.h5")["steady_state.Zmid.time0"]
    assert values[[1, 3]] == pytest.approx([-0.096928119, -0.075484340], abs=1e-8)
    assert os.listdir(tmp_path) == ["ising-sweep.h5"]


def test_ctrl_c(job, ising):
    done = job(2, "run", ising, signal=("SIGINT", "*.solver.h5", "1"))
    assert done.returncode == 130 and done.stderr.count("stopped by Ctrl-C") == 1


def test_petsc_options_and_an_ascii_locale(job, ising, tmp_path, monkeypatch):
    for name, value in {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}.items():
        monkeypatch.setitem(conftest.CLEAN_ENVIRONMENT, name, value)
    text = ising.read_text().replace("gamma", "γ")
    (tmp_path / "a.toml").write_text(text, encoding="utf-8")
    options = ["-fs_ksp_monitor", "--set", "γ=0.2", "-log_view", ":log.txt", "--set", "n=3"]
    done = job(1, "run", "a.toml", *options)
    assert done.returncode == 0 and "\\u03b3 = 0.2" in done.stdout
    assert "KSP Residual norm" in done.stdout and "KSPSolve" in (tmp_path / "log.txt").read_text()
