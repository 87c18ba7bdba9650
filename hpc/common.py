"""What the scripts in this folder share. The models are those of the tests."""

import json
import resource
import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "tests"))
warnings.filterwarnings("ignore", "the top level of the boson")


def timed(function, repeats=1):
    """The shortest of some runs in seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def in_turns(functions, rounds):
    """The median seconds and the last result of each. Taking turns, they meet the same noise."""
    runs = [[timed(function) for function in functions] for _ in range(rounds)]
    seconds = [statistics.median(run[i][0] for run in runs) for i in range(len(functions))]
    return seconds, [result for _, result in runs[-1]]


def row(*cells):
    """A line of a Markdown table."""
    return "| " + " | ".join(map(str, cells)) + " |"


def peak_bytes():
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def on_ranks(ranks, script, *arguments, launcher="mpirun -n {}", timeout=24 * 3600):
    """Run a script of this folder, and read the JSON on the last line that it prints."""
    command = [*launcher.format(ranks).split(), sys.executable, HERE / script, *map(str, arguments)]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=timeout)
    return json.loads(output.stdout.splitlines()[-1])
