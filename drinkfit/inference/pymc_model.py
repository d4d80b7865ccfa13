"""The PyMC model of a study: the definition of its posterior."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from drinkfit.inference.design import SLACK, Design
from drinkfit.inference.op import ode
from drinkfit.inference.study import StudyLike, load_study
from drinkfit.model.codegen import function_of
from drinkfit.model.priors import Prior


def pymc_model(study: StudyLike) -> pm.Model:
    """Build a study's PyMC model, which you can sample or extend like any other.

    Each estimated parameter is a variable under its own name. The model also holds `states`
    (times, states), and `<series>_mean` and `<series>_observed` for each series.
    """
    design = Design(load_study(study))
    study, model = design.study, design.study.model
    with pm.Model(coords={"solved_time": design.times, "state": model.states}) as result:
        free = {name: _variable(name, prior) for name, prior in study.priors.items()}
        values = [
            free[name] if name in free else pt.constant(model.parameters[name], dtype="float64")
            for name in design.parameters
        ]
        states = ode(model, design.times, {name: free[name] for name in design.wrt}, start=study.start, **study.solver)
        pm.Deterministic("states", states, dims=("solved_time", "state"))
        arguments = [design.times, *(states[:, i] for i in range(len(model.states))), *values]

        # A negative initial value fails the solve, so this also confines the prior to valid shares.
        valid = ~pt.isnan(states).any()
        for index, series in enumerate(study.series):
            curve, spread = function_of([series.prediction, series.spread], design.arguments, pt)(*arguments)
            rows = np.flatnonzero(design.owner == index)
            weights = np.zeros((len(rows), len(design.times)))
            for place, row in enumerate(rows):
                nodes = design.nodes[design.edges[row] : design.edges[row + 1]]
                weights[place, nodes] = 1 / len(nodes)
            label = series.name.replace("/", "_").replace(":", "_")
            mean = pm.Deterministic(f"{label}_mean", (weights * curve).sum(axis=1) + pt.zeros(len(rows)))
            mean = mean + design.pull[rows] * (1 - 2 * mean)
            inside = pt.clip(mean, *series.likelihood.bounds)
            valid &= (abs(inside - mean) <= SLACK).all() & pt.ge(spread, 0)
            family, keywords = series.likelihood.pymc(pt, inside, spread, series.aux)
            getattr(pm, family)(f"{label}_observed", **keywords, observed=series.y)
        pm.Potential("in_range", pt.switch(valid, 0.0, -np.inf))
    return result


def _variable(name: str, prior: Prior) -> Any:
    family = getattr(pm, "Normal" if prior.family == "TruncatedNormal" else prior.family)
    keywords = {key: np.float64(value) for key, value in prior.keywords.items()}
    if not prior.truncated:
        return family(name, **keywords)
    lower, upper = (np.float64(end) if math.isfinite(end) else None for end in (prior.lower, prior.upper))
    return pm.Truncated(name, family.dist(**keywords), lower=lower, upper=upper)
