"""Whole processes, timed in a temporary folder with caches of their own."""

import contextlib
import os
import subprocess
import sys
import tempfile
from typing import NamedTuple

# Linux counts a parent's memory in its child's peak, so each command is started by a small process of its own.
LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


class Cost(NamedTuple):
    seconds: float
    processor: float
    megabytes: float

    def __str__(self):
        return f"{self.seconds:.1f} s ({self.processor:.1f} s of CPU), {self.megabytes:.0f} MB"

    def over(self, other):
        return f"{self.seconds / other.seconds:.2f}x ({self.processor / other.processor:.2f}x in CPU)"


def timed(*arguments, repeats=1):
    """Return the least cost of a Python process."""
    line = [sys.executable, "-c", LAUNCHER, sys.executable, *map(str, arguments)]
    runs = [subprocess.run(line, capture_output=True, text=True) for _ in range(repeats)]
    if runs[0].returncode:
        sys.exit(runs[0].stderr)
    return min(Cost(*map(float, run.stdout.split())) for run in runs)


def fit(study, *options, repeats=1):
    """Return the cost of the command `fit`, which leaves the folder `run`."""
    return timed(
        "-m", "drinkfit", "fit", study, "--out", "run", "--overwrite", "--no-report", *options, repeats=repeats
    )


@contextlib.contextmanager
def workspace():
    """Work in an empty folder, with empty caches."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # installed packages have their bytecode
        os.environ |= {"DRINKFIT_CACHE": f"{folder}/drinkfit-cache", "JAX_COMPILATION_CACHE_DIR": f"{folder}/jax-cache"}
        yield
