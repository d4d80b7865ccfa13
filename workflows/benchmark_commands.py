"""Time whole warm commands: a fit with and without its report, and a large Sobol design. Name one, or get both."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

REPEATS = 3
FIT = ["fit", Path(__file__).resolve().parent / "examples" / "relapse_study.toml", "--out", "run", "--overwrite"]
SOBOL = ["sensitivity", "sandow2023", "--preset", "table2", "--method", "sobol", "--percent", 50, "--samples", 16384]
COMMANDS = {
    "report": {"fit with its report": FIT, "fit without": [*FIT, "--no-report"]},
    "sobol": {"Sobol, five equilibria": [*SOBOL, *(f"--target={state}*" for state in "PMHCR")], "Sobol, R0": SOBOL},
}


def measured(arguments, folder):
    """Return one command's seconds on the clock and on the processor, and its peak memory in MB."""
    line, begun = [sys.executable, "-m", "drinkfit", *map(str, arguments), "--seed", "1"], time.perf_counter()
    process = subprocess.Popen(line, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"This failed: {' '.join(line)}")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - begun, usage.ru_utime + usage.ru_stime, megabytes


def main():
    for kind in sys.argv[1:] or COMMANDS:
        commands = COMMANDS[kind]
        with tempfile.TemporaryDirectory() as folder:  # in turns, and the best of each: the first may have to compile
            best = np.min([[measured(line, folder) for line in commands.values()] for _ in range(REPEATS)], axis=0)
        for name, (clock, processor, megabytes) in zip(commands, best, strict=True):
            print(f"{name}: {clock:.1f} s, {processor:.1f} s of the processor, {megabytes:.0f} MB")
        if kind == "report":
            print(
                "With the report it takes {:.2f} times as long, and {:.2f} of the processor.".format(*best[0] / best[1])
            )


if __name__ == "__main__":
    main()
