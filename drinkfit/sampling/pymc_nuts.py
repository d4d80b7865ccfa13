"""PyMC's own NUTS, on the PyMC model."""

import contextlib
import logging
import sys
import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor

from drinkfit.base import compat
from drinkfit.posterior.ode_op import FAILURES
from drinkfit.posterior.pymc_model import pymc_model
from drinkfit.posterior.space import gather
from drinkfit.sampling.chains import Chains, Divergences, Method
from drinkfit.sampling.job import Job
from drinkfit.sampling.nuts import STATISTICS


def run_pymc(job: Job, points: np.ndarray, method: Method) -> Chains:
    """Run a chain from each point, (chains, size), one after another."""
    space, settings, failures, evaluations = job.space, job.settings, int(FAILURES[0]), 0
    starts = [space.variables(values) for values in space.constrain(points)]
    names = list(starts[0])
    for start, point in zip(starts, points, strict=True):
        for name in space.study.groups.pooled:
            start[f"{name}_offset"] = space.variables(point)[name]
            del start[name]

    def count(draw: Any, **_: Any) -> None:
        nonlocal evaluations
        evaluations += int(draw.stats[0]["tree_size"]) + 1
        job.monitor.advance(1)

    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    stage = job.monitor.stage("Sampling", settings.chains * (method.tune + settings.draws))
    exact = pytensor.config.change_flags(numba__fastmath=False)  # or a cold and a warm cache round differently
    try:
        with stage, exact, pymc_model(space.study), contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "QuadPotentialFullAdapt is an experimental")
            trace = pm.sample(
                settings.draws,
                tune=method.tune,
                chains=settings.chains,
                cores=1,
                nuts_sampler="pymc",
                init="adapt_full",
                initvals=starts,
                target_accept=method.target_accept,
                random_seed=settings.seed,
                progressbar=False,
                callback=count,
                var_names=names,
                compute_convergence_checks=False,
            )
    finally:
        logger.setLevel(level)
    values = gather(space.study, compat.group(trace, "posterior"))
    if values.shape[:2] != (settings.chains, settings.draws):  # PyMC swallows Ctrl-C
        raise KeyboardInterrupt
    statistics = {name: compat.group(trace, "sample_stats")[name].to_numpy() for name in STATISTICS}
    by_label = {label: values[..., k] for k, label in enumerate(space.labels)}
    counts = {"evaluations": evaluations, "failed_solves": int(FAILURES[0]) - failures}
    return Chains(values, statistics, method, Divergences.among(by_label, statistics["diverging"]), counts=counts)
