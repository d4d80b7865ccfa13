"""Run time courses of the SBML Test Suite (github.com/sbmlteam/sbml-test-suite), each within its own tolerances.

    python workflows/benchmark_sbml.py FOLDER [CASE ...]

FOLDER holds, at any depth, each case's NNNNN-settings.txt, NNNNN-results.csv and NNNNN-sbml-*.xml; the highest level
is taken. A case passes, is refused, or is wrong. The exit status is 1 if any is wrong.
"""

import argparse
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import libsbml
import numpy as np
import pandas as pd

import drinkfit


def mismatches(path: Path, settings: dict[str, str], expected: pd.DataFrame) -> list[str]:
    """Return the variables of a case that drinkfit gets wrong."""
    start, duration = float(settings["start"]), float(settings["duration"])
    times = start + duration * np.arange(int(settings["steps"]) + 1) / int(settings["steps"])
    table = drinkfit.simulate(path, times, start=0, observables=True)
    document = libsbml.readSBML(str(path))
    concentrations = settings["concentration"].replace(",", " ").split()
    wrong = []
    for place, name in enumerate(settings["variables"].replace(",", " ").split(), 1):
        found, wanted = table[name], expected.iloc[:, place].astype(float)
        if name in concentrations and (species := document.getModel().getSpecies(name)):
            found = found / table[species.getCompartment()]
        if not np.allclose(found, wanted, float(settings["relative"]), float(settings["absolute"]), equal_nan=True):
            wrong.append(name)
    return wrong


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", help="Their numbers, such as 00006. Default: all.")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", drinkfit.DrinkfitWarning)
    counts: Counter[str] = Counter()
    for file in sorted(arguments.folder.rglob("*-settings.txt")):
        case = file.name.partition("-")[0]
        if arguments.cases and case not in arguments.cases:
            continue
        lines = (line.partition(":") for line in file.read_text(encoding="utf-8").splitlines())
        settings = {key.strip(): value.strip() for key, _, value in lines}
        expected = pd.read_csv(file.with_name(f"{case}-results.csv"), skipinitialspace=True)
        try:
            wrong = mismatches(max(file.parent.glob(f"{case}-sbml-l?v?.xml")), settings, expected)
            outcome, detail = "wrong" if wrong else "passed", ", ".join(wrong)
        except drinkfit.DrinkfitError as error:
            outcome, detail = "refused", str(error)
        counts[outcome] += 1
        if detail:
            print(f"{case} {outcome}: {detail}", flush=True)
    summary = ", ".join(f"{counts[outcome]} {outcome}" for outcome in ("passed", "refused", "wrong"))
    print(f"{summary}, in {time.process_time():.0f} CPU seconds")
    sys.exit(1 if counts["wrong"] or not counts else 0)


if __name__ == "__main__":
    main()
