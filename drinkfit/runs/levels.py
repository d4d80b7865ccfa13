"""A run's estimates for each level of its strata."""

import numpy as np
import pandas as pd
import sympy as sp

from drinkfit.model.parser import split_name
from drinkfit.model.strata.rates import values_of
from drinkfit.model.strata.values import members
from drinkfit.runs.storage import RunLike, load_run
from drinkfit.sampling.diagnostics import interval


def estimates_by_level(run: RunLike) -> pd.DataFrame:
    """Summarise each estimated parameter that differs between levels, be it separate, pooled or smooth.

    Args:
        run: A run of a stratified model, or its folder.

    Returns:
        A row for each `parameter` and `level`, and for each `group` if the study has groups, with `median`, `lower`
        and `upper` (95%). A rate that varies in time is given at the start. It is empty if nothing differs.
    """
    run = load_run(run)
    study, model, space = run.study, run.study.model, run.design.space
    template = model.strata.template["parameters"] if model.strata else {}
    declaration, formulas = model.to_dict(), dict[str, sp.Expr]()
    for stem in dict.fromkeys(split_name(name)[0] for name in study.priors):
        if stem in template and len(set(values := values_of(model, stem))) > 1:
            formulas |= dict(zip(members(declaration, stem), values, strict=True))
    evaluate, local, rows = model.function(list(formulas.values())), space.local(run.values()), []
    for member, group in enumerate(study.groups.names or ("",)):
        draws = evaluate(study.start, np.zeros(len(model.states)), space.model_vector(local[:, member]))
        for name, own in zip(formulas, draws.T, strict=True):
            stem, levels = split_name(name)
            rows.append((stem, ",".join(levels), group, np.median(own), *interval(own)))
    table = pd.DataFrame(rows, columns=["parameter", "level", "group", "median", "lower", "upper"])
    return table if study.groups.names else table.drop(columns="group")
