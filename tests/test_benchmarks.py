"""The scripts in hpc/ run at their smallest sizes. Nothing is timed here."""

from pathlib import Path

HPC = Path(__file__).parent.parent / "hpc"


def test_comparison(mpirun, tmp_path):
    mpirun(1, HPC / "compare.py", "--small", "--project", cwd=tmp_path)
    assert "six multipliers" in (tmp_path / "comparison.md").read_text()
    assert (tmp_path / "comparison.png").exists()


def test_message_counts_follow_the_law(mpirun):
    output = mpirun(1, HPC / "messages.py", "--spins", 7, "--ranks", 2).stdout
    assert "| 2 | 6 | 0.10 | 6, 0.10 |" in output
