"""Synthetic surveys of a model, with a record of the truth."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.base.seeds import choose_seed
from drinkfit.model.codegen import columns, vectorise
from drinkfit.model.display import as_text
from drinkfit.model.document import Document
from drinkfit.model.model import Model, ModelLike, Values, load_model
from drinkfit.model.parser import ExpressionError, parse
from drinkfit.solve.request import check_times
from drinkfit.study.evidence.steady import DECLARED, Steady, solver_of, starts_steady
from drinkfit.study.evidence.totals import Period, is_flow, quantity, with_totals
from drinkfit.study.measurement import PREDICTED
from drinkfit.surveys.cells import is_bound, readings, split_bound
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
    period: float | None = None,
    exposure: float | None = None,
    per: float | None = None,
    censor: str | None = None,
    initial: str = DECLARED,
) -> pd.DataFrame:
    """Make synthetic surveys of a model, with each series and wave sampled independently.

    Args:
        model: A model, a built-in model's name, or a model file.
        times: The waves, as numbers or as text such as "2000:2020:2".
        observe: Observables by name, texts such as "problem=D/N", or a formula for each series' name. By default
            every observable. A flow, such as "admitted=D -> T", needs a period.
        n: The people asked in each wave.
        design_effect: The variance relative to a simple random sample. Above 1 the counts are beta-binomial.
        likelihood: What to draw from in the place of a sample of people: any likelihood of single rows, with its
            parameters, as in "poisson", "student_t(sigma=5, nu=3)" or "normal(sigma=2+0.1*prediction)".
        preset: One of the model's presets.
        values: Values that replace the model's.
        start: When the initial values hold. By default the first wave, or the beginning of its period.
        seed: The same seed gives the same survey. By default a fresh one is recorded.
        period: Each row is then the total over this length of time, up to its own.
        exposure: The population at risk. It multiplies a formula, or a flow for each person, and is written as `n`.
        per: For rates per so many people, such as 100000. It multiplies likewise.
        censor: A bound such as "<5", which is written in the place of each value that it holds for.
        initial: "steady" starts at the stable endemic equilibrium.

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
    chosen, sizes = (LIKELIHOODS["binomial"], ()) if likelihood is None else _read_likelihood(likelihood)
    is_share = chosen.has_base or chosen.support is SHARES
    low, high = np.round(chosen.bounds)
    _check_events(chosen, is_share, period, exposure, per, censor)
    times, first = check_times(times, None)
    start = check_times(times, first - (period or 0) if start is None else start)[1]
    formulas = {}
    for series, text in observe.items():
        try:
            formulas[series] = quantity(model, text, (), is_share or bool(exposure or per))
        except ExpressionError as error:
            raise InputError(f"Cannot observe '{shorten(text, 60)}': {error}") from None
        if is_flow(text) and period is None:
            raise InputError(f"Say over how long {shorten(text, 60)} is counted, as in --period 1; 0 gives its rate.")
    steady = Steady(model, start, ()) if starts_steady(Document({"initial": initial}, "synth")) else None
    rng, tables = np.random.default_rng(seed), []
    found = _true_values(model, tuple(formulas.values()), times, start, period or 0, steady) * (exposure or per or 1)
    for (series, text), true in zip(observe.items(), found.T, strict=True):
        noise = _NOISE * max(1, abs(true).max()) if period else _NOISE
        if not np.all((true > low - noise) & (true < high + noise)):
            problem = "a share between 0 and 1. Divide it by the population"
            problem = problem if is_share else f"always in the range of a {chosen.name} mean. Choose another likelihood"
            raise InputError(f"'{shorten(text, 60)}' is not {problem}.")
        true = true.clip(low, high)
        if likelihood is None:
            sample = _sample_of_people(true, int(n), design_effect, rng)
        else:
            sample = _drawn(chosen, sizes, true.clip(*chosen.bounds), int(n), rng) | (
                {"n": exposure} if exposure else {}
            )
        if censor is not None:
            column = next(iter(sample))
            sample[column] = _censored(np.asarray(sample[column]), censor)
        own = {"time": times, "series": series, **sample, "true_share" if is_share else "true_value": true}
        tables.append(pd.DataFrame(own | {"origin": "synthetic"}))
    options = {"likelihood": likelihood, "period": period, "exposure": exposure, "per": per, "censor": censor}
    table = pd.concat(tables, ignore_index=True)
    table.attrs["truth"] = {
        "synthetic": True,
        "parameters": dict(model.parameters),
        "observe": dict(observe),
        "start": start,
        "n": int(n),
        "design_effect": design_effect,
        **{key: value for key, value in options.items() if value is not None},
        **({"initial": initial} if steady else {}),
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


def _check_events(
    likelihood: Likelihood,
    is_share: bool,
    period: float | None,
    exposure: float | None,
    per: float | None,
    censor: str | None,
) -> None:
    if period is not None and not 0 <= period < 1e15:
        raise InputError(f"The period is {period:g}. Choose a length of time, or 0 for none.")
    for name, size in (("exposure", exposure), ("per", per)):
        if size is not None and not 1 <= size < 1e15:
            raise InputError(f"{name} is {size:g}. Choose a number of people from 1 to 1e15.")
    if exposure and (is_share or per):
        raise InputError("An exposure is for counts of events. Add --likelihood poisson, and leave out --per.")
    if per and (is_share or likelihood.support.is_whole):
        raise InputError("Rates are measurements. Add a likelihood such as 'lognormal(sigma=0.1)', or use --exposure.")
    if censor is not None and not (isinstance(censor, str) and is_bound(censor.strip())):
        raise InputError(f"'{shorten(censor, 40)}' is not a bound. Write one such as '<5' or '>=100'.")


def _true_values(
    model: Model, formulas: tuple[sp.Expr, ...], times: np.ndarray, start: float, period: float, steady: Steady | None
) -> np.ndarray:
    """Return (times, formulas): their values, or their totals over the period that ends at each time."""
    if not period:
        states = solver_of(model, times, steady, start=start, rtol=1e-10).solve().states
        return np.column_stack([model.function([formula])(times, states, model.vector()) for formula in formulas])
    if times.min() - period < start - 1e-6 * period:
        raise InputError(f"The first total counts from {times.min() - period:g}, before the start. Move --start back.")
    counting, totals = with_totals(model, formulas)
    ends = Period(period, 0).nodes(times, start)[0]
    states = solver_of(counting, ends, steady, start=start, rtol=1e-10).solve().states
    first, last = np.split(states[:, [counting.state_symbols.index(totals[formula]) for formula in formulas]], 2)
    return last - first


def _drawn(
    likelihood: Likelihood, sizes: Sequence[sp.Expr], mean: np.ndarray, n: int, rng: np.random.Generator
) -> dict[str, ArrayLike]:
    spread, shape = columns(vectorise(sizes, [PREDICTED])(mean))
    if not np.all((spread > 1e-100) & (spread < 1e100)):
        raise InputError(f"{likelihood.spread} is not positive at every prediction. Correct its formula.")
    drawn = likelihood.draw(rng, Given(mean, spread, shape, np.full(len(mean), n * likelihood.has_base)))
    if likelihood.has_base:
        return {"cases": drawn, "n": n}
    return {"prevalence" if likelihood.support is SHARES else "value": drawn}


def _censored(values: np.ndarray, bound: str) -> np.ndarray:
    sign, limit = split_bound(bound.strip())
    compare = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}[sign]
    return np.where(compare(values, max(readings(limit).values())), sign + limit, values.astype(object))


def _read_likelihood(text: str) -> tuple[Likelihood, tuple[sp.Expr, ...]]:
    """Return the likelihood, its spread and its shape, from text such as `student_t(sigma=5, nu=3)`."""
    name, _, rest = text.strip().removesuffix(")").partition("(")
    known = [key for key, likelihood in LIKELIHOODS.items() if not likelihood.by_wave]
    if (chosen := find_likelihood(name, known)) is None:
        raise InputError(f"'{shorten(name, 40)}' is not a likelihood of single rows. {suggest(name, known)}")
    form = chosen.name + f"({', '.join(f'{option}=NUMBER' for option in chosen.options)})" * bool(chosen.options)
    problem = f"The likelihood '{shorten(text, 60)}' cannot be used. Write {form}, with any number above 0."
    given = {chosen.shape: sp.Float(chosen.default_shape)} if chosen.shape else {}
    for part in filter(str.strip, re.split(r",(?=\s*\w+\s*=|\s*$)", rest)):
        key, _, number = part.partition("=")
        try:
            given[key.strip()] = parse(number, {"prediction": PREDICTED} if key.strip() == chosen.spread else {})
        except ExpressionError:
            raise InputError(problem) from None
    if given.keys() != set(chosen.options) or any(x.is_number and not 1e-100 < x < 1e100 for x in given.values()):
        raise InputError(problem)
    return chosen, (given.get(chosen.spread or "", sp.S.One), given.get(chosen.shape or "", sp.S.One))
