"""Time the search for the maximum likelihood of PEtab problems, beside pyPESTO with AMICI and Fides.

    python workflows/benchmark_optimum.py FOLDER [NAME ...] [--seeds 10] [--seconds 20]

FOLDER holds a folder for each problem, as PEtab's benchmark collection does; NAMEs choose by their beginnings. The peer
needs `pip install pypesto amici fides`, and a C++ compiler. `--seconds 0` leaves it out.

The nominal values of such problems are often their optimum, so both tools get a copy in which those are the middle of
their bounds. The target is the highest of the log-likelihood at the nominal values and of what either tool finds. Each
tool's time to it is the CPU time of all its searches, over the number from independent starts that end within 0.05
of it. Reading a problem and compiling it are not counted.
"""

import argparse
import logging
import os
import shutil
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import yaml
from threadpoolctl import threadpool_limits

import drinkfit
from drinkfit.estimation.multistart import search
from drinkfit.estimation.objective import Objective
from drinkfit.estimation.starts import NEAR_BEST
from drinkfit.posterior.predictive import predict

REACHED = 0.05


class Trial(NamedTuple):
    """The log-likelihood at the end of each independent search, and the best of all."""

    ends: np.ndarray
    best: float
    seconds: float
    is_confirmed: bool = False


def without_nominal_values(problem: Path, folder: Path) -> Path:
    """Copy a problem, with each estimated parameter at the middle of its bounds on its own scale."""
    shutil.copytree(problem.parent, folder, copy_function=shutil.copyfile)
    folder.chmod(0o700)
    for name in np.atleast_1d(yaml.safe_load(problem.read_text("utf-8"))["parameter_file"]):
        table = pd.read_csv(folder / name, sep="\t")
        low, high = table["lowerBound"], table["upperBound"]
        middle = ((low + high) / 2).where(table["parameterScale"] == "lin", (low * high).abs() ** 0.5)
        table["nominalValue"] = middle.where(table["estimate"] == 1, table["nominalValue"])
        table.to_csv(folder / name, sep="\t", index=False)
    return folder / problem.name


def ours(problem: Path, seeds: int) -> list[Trial]:
    """Make the searches of `estimate --method mle` at its default settings, without the intervals that follow."""
    objective, trials = Objective(drinkfit.load_study(problem), "mle"), []
    search(objective, 1, np.random.default_rng(0), 1)  # which loads the compiled code
    for seed in range(seeds):
        rng, began = np.random.default_rng(seed), time.process_time()
        found = search(objective, None, rng, 1)
        seconds, table = time.process_time() - began, found.table()
        best = predict(objective.density.design, objective.space.constrain(found.best[None]), rng).total[0]
        ends = best - table["below_best"][table["start"] != NEAR_BEST].to_numpy()
        trials.append(Trial(ends, best, seconds, found.is_confirmed))
    return trials


def peer(problem: Path, seconds: float, models: Path) -> Trial:
    """Search from uniform starts until the time is used, with Fides on AMICI's sensitivities and information."""
    import pypesto.optimize
    import pypesto.petab

    importer = pypesto.petab.PetabImporter.from_yaml(
        str(problem), str(models / problem.parent.name), problem.parent.name
    )
    task = importer.create_problem(
        importer.create_objective_creator().create_objective(verbose=False),
        startpoint_kwargs={"check_fval": True, "check_grad": True},
    )
    optimizer, ends = pypesto.optimize.FidesOptimizer(verbose=logging.CRITICAL), []
    np.random.seed(0)  # noqa: NPY002 - pyPESTO draws its starts from the global state
    began = time.process_time()
    while time.process_time() - began < seconds:
        result = pypesto.optimize.minimize(task, optimizer, n_starts=2, progress_bar=False)
        ends += [
            -value if value is not None and np.isfinite(value) else -np.inf for value in result.optimize_result.fval
        ]
    return Trial(np.array(ends), max(ends), time.process_time() - began)


def time_to(target: float, trials: list[Trial]) -> str:
    ends, seconds = np.concatenate([trial.ends for trial in trials]), sum(trial.seconds for trial in trials)
    hits = (ends > target - REACHED).sum()
    each = f"{seconds / hits:.3g} s to the target" if hits else "the target was not reached"
    return f"{each}: {hits} of {len(ends)} searches in {seconds:.3g} s; the best is {max(t.best for t in trials):.4f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=[""])
    parser.add_argument("--seeds", type=int, default=10, help="drinkfit's runs of each problem")
    parser.add_argument("--seconds", type=float, default=20, help="the peer's CPU time for each problem")
    parser.add_argument("--models", type=Path, help="a folder in which to keep AMICI's compiled models")
    options = parser.parse_args()
    problems = [path for name in options.names for path in sorted(options.folder.glob(f"{name}*/*.yaml"))]
    if not problems:
        parser.error("no folder there holds such a problem")
    for original in problems:
        with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
            problem = without_nominal_values(original, Path(scratch, original.parent.name))
            trials = ours(problem, options.seeds)
            others = (
                [peer(problem, options.seconds, options.models or Path(scratch, "models"))] if options.seconds else []
            )
        nominal = drinkfit.loglik(original).log_likelihood
        target = max(nominal, *(trial.best for trial in trials + others))
        print(f"{original.parent.name}: the target is {target:.4f}, and the nominal values give {nominal:.4f}")
        print(
            f"  drinkfit: {sum(trial.best > target - 0.01 for trial in trials)} of {len(trials)} runs end within 0.01, "
            f"and {sum(trial.is_confirmed for trial in trials)} are confirmed; a run takes "
            f"{np.mean([trial.seconds for trial in trials]):.3g} s"
        )
        print(f"  drinkfit: {time_to(target, trials)}", flush=True)
        if others:
            print(f"  pyPESTO:  {time_to(target, others)}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.ERROR)
    os.environ["DRINKFIT_PATIENCE"] = "inf"
    main()
