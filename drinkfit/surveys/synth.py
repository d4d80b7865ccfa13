"""Synthetic surveys of a model, with a record of the truth."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.base.seeds import choose_seed
from drinkfit.model.display import as_text
from drinkfit.model.document import to_number
from drinkfit.model.model import Model, ModelLike, Values, load_model
from drinkfit.model.parser import ExpressionError
from drinkfit.solve.solver import Solver
from drinkfit.surveys.distributions import LIKELIHOODS, SHARES, Given, Likelihood, find_likelihood

_NOISE = 1e-9  # of the solver, by which a value may pass its range


def synth(
    model: ModelLike,
    times: ArrayLike | str,
    *,
    observe: Mapping[str, str] | Sequence[str] | None = None,
    n: int = 2000,
    design_effect: float = 1.0,
    likelihood: str | None = None,
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Make synthetic surveys of a model, with each series and wave sampled independently.

    Args:
        model: A model, a built-in model's name, or a model file.
        times: The waves, as numbers or as text such as "2000:2020:2".
        observe: Observables by name, texts such as "problem=D/N", or a formula for each series' name. By default
            every observable.
        n: The people asked in each wave.
        design_effect: The variance relative to a simple random sample. Above 1 the counts are beta-binomial.
        likelihood: What to draw from in the place of a sample of people: any likelihood of single rows, with its
            parameters, as in "poisson", "gamma(cv=0.1)" or "student_t(sigma=5, nu=3)".
        preset: One of the model's presets.
        values: Values that replace the model's.
        start: When the initial values hold. By default the first wave.
        seed: The same seed gives the same survey. By default a fresh one is recorded.

    Returns:
        A tidy table with `time`, `series` and `origin`. A simple random sample has `cases` and `n`; one with a
        design effect `prevalence`, `se` and `n`; a measurement `value`. `true_share` or `true_value` holds what was
        sampled, and `attrs["truth"]` the model, its values and the seed.

    Examples:
        >>> import drinkfit
        >>> table = drinkfit.synth("sanchez2007", "0:20:10", observe="prevalence", n=500, seed=1)
        >>> table.columns.tolist(), table["true_share"].round(2).tolist()
        (['time', 'series', 'cases', 'n', 'true_share', 'origin'], [0.0, 0.14, 0.51])
    """
    model, seed = load_model(model, preset=preset, values=values), choose_seed(seed)
    observe = _formulas(model, observe)
    if not (1 <= n <= 1e12 and n == int(n)):
        raise InputError(f"The sample size is {n}. Choose a whole number from 1 to 1e12.")
    if not (design_effect == 1 or 1 < design_effect < n):
        raise InputError(f"The design effect is {design_effect:g}. Choose at least 1, and less than n.")
    if likelihood is not None and design_effect != 1:
        raise InputError("A likelihood sets the scatter itself. Leave out either it or the design effect.")
    chosen, sizes = (LIKELIHOODS["binomial"], (1.0, 1.0)) if likelihood is None else _read_likelihood(likelihood)
    is_share = chosen.has_base or chosen.support is SHARES
    low, high = np.round(chosen.bounds)
    solver = Solver(model, times, start=start, rtol=1e-10)
    states, rng = solver.solve().states, np.random.default_rng(seed)
    tables = []
    for series, text in observe.items():
        try:
            true = model.function([model.expression(text)])(solver.times, states, model.vector())[:, 0]
        except ExpressionError as error:
            raise InputError(f"Cannot observe '{shorten(text, 60)}': {error}") from None
        if not np.all((true > low - _NOISE) & (true < high + _NOISE)):
            problem = "a share between 0 and 1. Divide it by the population"
            problem = problem if is_share else f"always in the range of a {chosen.name} mean. Choose another likelihood"
            raise InputError(f"'{shorten(text, 60)}' is not {problem}.")
        true = true.clip(low, high)
        if likelihood is None:
            sample = _sample_of_people(true, int(n), design_effect, rng)
        else:
            at = Given(true.clip(*chosen.bounds), *sizes, np.full(len(true), n * chosen.has_base))
            drawn = chosen.draw(rng, at)
            sample = (
                {"cases": drawn, "n": int(n)} if chosen.has_base else {"prevalence" if is_share else "value": drawn}
            )
        columns = {"time": solver.times, "series": series, **sample, "true_share" if is_share else "true_value": true}
        tables.append(pd.DataFrame(columns | {"origin": "synthetic"}))
    table = pd.concat(tables, ignore_index=True)
    table.attrs["truth"] = {
        "synthetic": True,
        "parameters": dict(model.parameters),
        "observe": dict(observe),
        "start": solver.start,
        "n": int(n),
        "design_effect": design_effect,
        **({} if likelihood is None else {"likelihood": likelihood}),
        "seed": seed,
        "model": model.to_dict(),
    }
    return table


def _formulas(model: Model, observe: Mapping[str, str] | Sequence[str] | None) -> Mapping[str, str]:
    if not isinstance(observe, Mapping):
        texts = [observe] if isinstance(observe, str) else observe or model.observables
        observe = {text.partition("=")[0].strip(): text.split("=", 1)[-1] for text in texts}
    if not observe:
        example = f"({' + '.join(model.drinkers or model.states[:1])})/({as_text(model.people)})"
        raise InputError(f"{model.name} has no observables. Say what to observe, as in --observe 'problem={example}'.")
    return observe


def _sample_of_people(
    share: np.ndarray, n: int, design_effect: float, rng: np.random.Generator
) -> dict[str, ArrayLike]:
    if design_effect == 1:
        return {"cases": rng.binomial(n, share), "n": n}
    concentration = (n - design_effect) / (design_effect - 1)
    chance = rng.beta(concentration * share + 1e-300, concentration * (1 - share) + 1e-300)
    found = rng.binomial(n, chance) / n
    return {"prevalence": found, "se": np.sqrt(design_effect * found * (1 - found) / n), "n": n}


def _read_likelihood(text: str) -> tuple[Likelihood, tuple[float, float]]:
    """Return the likelihood, its spread and its shape, from text such as `student_t(sigma=5, nu=3)`."""
    name, _, rest = text.strip().removesuffix(")").partition("(")
    known = [key for key, likelihood in LIKELIHOODS.items() if not likelihood.by_wave]
    if (chosen := find_likelihood(name, known)) is None:
        raise InputError(f"'{shorten(name, 40)}' is not a likelihood of single rows. {suggest(name, known)}")
    form = chosen.name + f"({', '.join(f'{option}=NUMBER' for option in chosen.options)})" * bool(chosen.options)
    problem = f"The likelihood '{shorten(text, 60)}' cannot be used. Write {form}, with any number above 0."
    given = {chosen.shape: chosen.default_shape} if chosen.shape else {}
    for part in filter(str.strip, rest.split(",")):
        key, _, number = part.partition("=")
        try:
            given[key.strip()] = to_number(number)
        except ExpressionError:
            raise InputError(problem) from None
    if given.keys() != set(chosen.options) or not all(1e-100 < size < 1e100 for size in given.values()):
        raise InputError(problem)
    return chosen, (given.get(chosen.spread or "", 1.0), given.get(chosen.shape or "", 1.0))
