"""Synthetic surveys of a model, with a record of the truth."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from drinkfit.base.errors import InputError, shorten
from drinkfit.base.seeds import choose_seed
from drinkfit.model.model import ModelLike, Values, load_model
from drinkfit.model.parser import ExpressionError
from drinkfit.solve.solver import Solver


def synth(
    model: ModelLike,
    times: ArrayLike | str,
    *,
    observe: Mapping[str, str] | Sequence[str] | None = None,
    n: int = 2000,
    design_effect: float = 1.0,
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Return a tidy table of synthetic surveys of `n` people, each series and wave sampled independently.

    `observe` names observables, or maps series names to expressions; the default is every observable.
    A simple random sample has `cases` and `n`. With a design effect the counts are beta-binomial, with that
    many times the binomial variance, and are given as `prevalence`, `se` and `n`. The column `true_share`
    holds what was sampled, and `attrs["truth"]` the model, its values and the seed.
    """
    model, seed = load_model(model, preset=preset, values=values), choose_seed(seed)
    if not isinstance(observe, Mapping):
        observe = {name: name for name in ([observe] if isinstance(observe, str) else observe or model.observables)}
    if not observe:
        raise InputError(f"{model.name} has no observables. Say what to observe, as in --observe problem=D/N.")
    if not (1 <= n <= 1e12 and n == int(n)):
        raise InputError(f"The sample size is {n}. Choose a whole number from 1 to 1e12.")
    if not (design_effect == 1 or 1 < design_effect < n):
        raise InputError(f"The design effect is {design_effect:g}. Choose at least 1, and less than n.")
    solver = Solver(model, times, start=start, rtol=1e-10)
    states, rng = solver.solve().states, np.random.default_rng(seed)
    tables = []
    for series, text in observe.items():
        try:
            share = model.function([model.expression(text)])(solver.times, states, model.vector())[:, 0]
        except ExpressionError as error:
            raise InputError(f"Cannot observe '{shorten(text, 60)}': {error}") from None
        if not np.all((share > -1e-9) & (share < 1 + 1e-9)):
            raise InputError(f"'{shorten(text, 60)}' is not a share between 0 and 1. Divide it by the population.")
        share = share.clip(0, 1)
        sample: dict[str, ArrayLike]
        if design_effect == 1:
            sample = {"cases": rng.binomial(n, share)}
        else:
            concentration = (n - design_effect) / (design_effect - 1)
            chance = rng.beta(concentration * share + 1e-300, concentration * (1 - share) + 1e-300)
            found = rng.binomial(n, chance) / n
            sample = {"prevalence": found, "se": np.sqrt(design_effect * found * (1 - found) / n)}
        columns = {"time": solver.times, "series": series, **sample, "n": int(n), "true_share": share}
        tables.append(pd.DataFrame(columns | {"origin": "synthetic"}))
    table = pd.concat(tables, ignore_index=True)
    table.attrs["truth"] = {
        "synthetic": True,
        "parameters": dict(model.parameters),
        "observe": dict(observe),
        "start": solver.start,
        "n": int(n),
        "design_effect": design_effect,
        "seed": seed,
        "model": model.to_dict(),
    }
    return table
