"""Work out the log-likelihood of each PEtab problem below a folder, at its nominal values.

    python workflows/benchmark_petab.py FOLDER

FOLDER holds a folder for each problem, as PEtab's test suite and its benchmark collection do. A case of the test suite
is held to its solution file.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import yaml

import drinkfit


def expected(problem: Path) -> tuple[float | None, float]:
    """Return the log-likelihood in a problem's solution file, if it has one, and its tolerance."""
    if not (solution := problem.with_name(f"{problem.stem}_solution.yaml")).exists():
        return None, 0.0
    stated = yaml.safe_load(solution.read_text(encoding="utf-8"))
    return stated["llh"], stated["tol_llh"]


def main(folder: Path) -> int:
    counts = Counter[str]()
    for problem in sorted(path for path in folder.glob("*/*.yaml") if not path.stem.endswith("_solution")):
        try:
            found = drinkfit.loglik(problem).log_likelihood
        except drinkfit.DrinkfitError as error:
            verdict, detail = "refused", str(error)
        else:
            wanted, tolerance = expected(problem)
            verdict = "unchecked" if wanted is None else "right" if abs(found - wanted) <= tolerance else "wrong"
            detail = f"{found:.7f}" + ("" if wanted is None else f", off by {found - wanted:.1e}")
        counts[verdict] += 1
        print(f"{problem.parent.name}: {verdict}: {detail}", flush=True)
    print(", ".join(f"{counts[verdict]} {verdict}" for verdict in ("right", "wrong", "refused", "unchecked")))
    return 1 if counts["wrong"] or not counts else 0


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", drinkfit.DrinkfitWarning)
    sys.exit(main(Path(sys.argv[1])))
