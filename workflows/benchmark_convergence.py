"""Fit every study in a folder at the default settings: benchmark_convergence.py FOLDER [SEED ...].

It reports which fits converge, and their evaluations of the density for each effective draw, all phases counted.
Where NAME.json lies beside NAME.toml, the draws of all seeds are tested against its quantiles. Such a file reads:

    {"checks": {"ess_bulk": 4000, "ess_tail": 5000}, "quantiles": {"beta": {"q2.5": 0.21, "q50": 0.33}}}
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.special import ndtri

import drinkfit
from drinkfit.sampling.convergence import ess
from drinkfit.sampling.diagnostics import scalars


def scores(runs, reference):
    """Return each reference quantile's miss of its level, in Monte Carlo errors of the draws and the reference."""
    found, draws = {}, [scalars(run.posterior) for run in runs]
    for name, quantiles in reference["quantiles"].items():
        for label, value in quantiles.items():
            level, below = float(label[1:]) / 100, np.vstack([one[name] < value for one in draws]).astype(float)
            theirs = reference["checks"]["ess_bulk" if 0.1 < level < 0.9 else "ess_tail"]
            error = np.sqrt(level * (1 - level) * (1 / min(ess(below), below.size) + 1 / theirs))
            found[f"{name} {label}"] = (below.mean() - level) / error
    return found


def main(folder, *seeds):
    warnings.simplefilter("ignore", drinkfit.DrinkfitWarning)
    costs, converged, misses = [], [], []
    for path in sorted(Path(folder).glob("*.toml")):
        if "[states]" in path.read_text("utf-8"):  # a model, not a study
            continue
        runs = []
        for seed in map(int, seeds or (1, 2, 3)):
            began = time.perf_counter()
            run = drinkfit.fit(path, seed=seed, progress=False)
            seconds, bulk, tail = time.perf_counter() - began, *run.summary[["ess_bulk", "ess_tail"]].min()
            runs.append(run)
            costs.append(run.record["counts"]["evaluations"] / bulk)
            converged.append(run.diagnostics.converged)
            print(
                f"{path.stem}, seed {seed}: {run.diagnostics.failures or 'converged'}; {run.chains.method.name}; "
                f"ESS {bulk:.0f}, tail {tail:.0f}; {costs[-1]:.0f} evaluations an effective draw; {seconds:.1f} s",
                flush=True,
            )
        if path.with_suffix(".json").exists():
            found = scores(runs, json.loads(path.with_suffix(".json").read_text("utf-8")))
            worst = max(found, key=lambda name: abs(found[name]))
            print(f"  the worst of {len(found)} quantiles, {worst}, is {found[worst]:+.1f} errors off")
            misses += found.values()
    if not costs:
        sys.exit(f"{folder} holds no study.")
    print(f"{sum(converged)} of {len(converged)} fits converged.")
    print(f"Evaluations an effective draw, as a geometric mean: {np.exp(np.mean(np.log(costs))):.0f}")
    limit = -ndtri(0.005 / max(len(misses), 1))  # a 1% test of all together
    if misses:
        print(f"{len(misses)} quantiles miss by {np.sqrt(np.mean(np.square(misses))):.2f} errors (root mean square),")
        print(f"and by {np.max(np.abs(misses)):.1f} at most; chance allows {limit:.1f}.")
    sys.exit(not all(converged) or any(abs(miss) > limit for miss in misses))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
