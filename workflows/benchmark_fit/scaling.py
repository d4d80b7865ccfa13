"""The cost of growth: a new model's first short fit, and a gradient against a plain solve. scaling.py [PROBLEM ...]"""

import os
import shutil
import sys
import time
import timeit
from functools import partial
from pathlib import Path

import large
import numpy as np
import problems
from processes import fit, workspace

import drinkfit
from drinkfit.compiler.cache import cache_folder
from drinkfit.posterior.density import Density
from drinkfit.posterior.design import Design
from drinkfit.solve.integrate import INTEGRATE

SHORT = "--draws", 100, "--tune", 100, "--chains", 2, "--sampler", "nutpie", "--seed", 1
# Named by states, or strata, and free rates. 500x60 is slow, and is run only if it is named.
PROBLEMS = {
    "3x3": partial(large.written_out, 3, 3),
    "6x6": partial(large.written_out, 6, 6),
    "60x6": partial(large.written_out, 60, 6),
    "60x20": partial(large.written_out, 60, 20),
    "60x60": partial(large.written_out, 60, 60),
    "500x60": partial(large.written_out, 500, 60),
    "strata5x5": partial(large.by_age, 5),
    "strata20x20": partial(large.by_age, 20),
    "strata20x60": partial(large.by_age, 20, ("beta", "rho", "phi")),
    "strata50x50": partial(large.by_age, 50),
}


def microseconds(call):
    return 1e6 * min(timeit.repeat(call, timer=time.process_time, number=20, repeat=9)) / 20


def gradient_and_solve(study):
    """Time the log-posterior with its gradient, and a solve without sensitivities, at the priors' medians."""
    design = Design(study)
    density, solver = Density(design), design.solver(design.times)
    values = np.median(design.space.draw_prior(101, np.random.default_rng(0)), axis=0)
    point, p = design.space.unconstrain(values), design.vector(design.space.local(values)[0]).copy()
    assert np.isfinite(density(point)[0])
    out = np.empty((len(solver.elapsed), len(design.model.states)))
    solve = partial(INTEGRATE.function, solver.address, solver.sizes, solver.settings, p, solver.elapsed, out, out[:0])
    return microseconds(partial(density, point)), microseconds(solve)


def first_fits(names):
    """Fit each problem with a cache that holds only what all models share."""
    fit(large.write("unmeasured", large.written_out(12, 12)), *SHORT)
    shutil.copytree(cache_folder(), "machine")
    smallest = None
    for name in names:
        study = large.write(name, PROBLEMS[name]())
        os.environ["DRINKFIT_CACHE"] = str(shutil.copytree("machine", Path(f"cache-{name}").resolve()))
        cost = fit(study, *SHORT)
        smallest = smallest or cost
        gradient, solve = gradient_and_solve(drinkfit.load_study(study))
        print(f"{name}: first fit {cost}, {cost.over(smallest)}; ", end="")
        print(f"gradient {gradient:.0f} us, solve {solve:.1f} us, {gradient / solve:.1f}x", flush=True)


def more_data():
    example = drinkfit.load_study(problems.EXAMPLES / "relapse_study.toml")
    waves = [example.replace(data=problems.relapse_survey(0, np.linspace(1, 25, n))) for n in (25, 250)]
    groups = [example.replace(data=problems.group_surveys(n), groups={"pooled": ["beta"]}) for n in (5, 50)]
    for label, pair in {"25 and 250 waves": waves, "5 and 50 pooled groups": groups}.items():
        print("{}: gradient {:.0f} and {:.0f} us".format(label, *(gradient_and_solve(study)[0] for study in pair)))


if __name__ == "__main__":
    with workspace():
        first_fits(sys.argv[1:] or [name for name in PROBLEMS if name != "500x60"])
        if not sys.argv[1:]:
            more_data()
