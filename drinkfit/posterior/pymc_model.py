"""The PyMC model of a study: the definition of its posterior."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import sympy as sp

from drinkfit.model.codegen import function_of
from drinkfit.model.functions import symbol
from drinkfit.model.priors import FAMILIES, Prior
from drinkfit.posterior.design import Design
from drinkfit.posterior.ode_op import solved
from drinkfit.posterior.space import Space
from drinkfit.study.categories import log_probability, wave_counts
from drinkfit.study.evidence.censoring import RARE, TAIL_TERMS, Hidden, standard_score
from drinkfit.study.groups import spread_name, typical_name
from drinkfit.study.joint_likelihoods import COMPLETE_WAVE, SLACK, WAVE
from drinkfit.study.measurement import PREDICTED
from drinkfit.study.series import Series
from drinkfit.study.study import StudyLike, load_study
from drinkfit.surveys.distributions import LINKS, SYMBOLS, TINY, Given, Likelihood, Y

_EACH = 4  # formulas of a series: its prediction, spread, drift and shape
_UNUSED = sp.S.One  # in the place of a spread that is worked out row by row


def pymc_model(study: StudyLike) -> pm.Model:
    """Build a study's PyMC model, which you can sample or extend like any other.

    Each estimated parameter is a variable under its own name. The model also holds `states` (times, states), and
    `<series>_mean` and `<series>_observed` for each series. With groups, `states` and the parameters that differ
    have them as a first axis. A correlated series is observed on the scale of its link, and the waves of
    exclusive categories are the potential `categories_observed`. Censored rows are the potential `<series>_censored`,
    and an outside estimate is a series named by its formula.

    Args:
        study: A study, its file, or a run folder.

    Returns:
        The PyMC model, whose posterior is the one that `fit` samples.

    Examples:
        >>> import drinkfit
        >>> model = drinkfit.pymc_model(drinkfit.demo_study())
        >>> [variable.name for variable in model.observed_RVs]
        ['drank_observed', 'disorder_observed']
    """
    design = Design(load_study(study))
    study, model, groups = design.study, design.model, design.study.groups
    coords = {"solved_time": design.times, "state": study.model.states} | (
        {"group": groups.names} if groups.names else {}
    )
    with pm.Model(coords=coords) as result:
        free = _parameters(design.space)
        sizes = [
            e
            for prediction, s in zip(design.predictions, study.series, strict=True)
            for e in (prediction, _UNUSED if s.error_varies else s.spread, s.drift, s.shape)
        ]
        evaluate, solutions, found, parameters = function_of(sizes, design.arguments, pt), [], [], []
        for group in range(len(design.space.index)):
            own = {name: value[group] if name in groups.own else value for name, value in free.items()}
            known = model.with_values(groups.fixed_in(group))
            values = [
                own[name] if name in own else pt.constant(known.parameters[name], dtype="float64")
                for name in design.parameters
            ]
            rates = {name: own[name] for name in design.varied}
            states = solved(known, design.times, rates, steady=study.steady, start=study.start, **study.solver)
            found.append(evaluate(design.times, *(states[:, i] for i in range(len(model.states))), *values))
            solutions.append(states[:, : len(study.model.states)])
            parameters.append(values)
        states, dims = (pt.stack(solutions), ("group",)) if groups.names else (solutions[0], ())
        pm.Deterministic("states", states, dims=(*dims, "solved_time", "state"))
        # A negative initial value fails the solve, so this also confines the prior to valid shares.
        valid = ~pt.isnan(states).any() & _observe(design, found, parameters) & _tie(design, parameters)
        pm.Potential("in_range", pt.switch(valid, 0.0, -np.inf))
    return result


def _parameters(space: Space) -> dict[str, Any]:
    priors, groups = space.study.priors, space.study.groups
    free = {name: _variable(name, priors[name]) for name in space.names[: space.shared]}
    typical = [*free.values(), *(_variable(typical_name(name), priors[name]) for name in groups.pooled)]
    if groups.pooled:
        centres = function_of(space.inverses[: space.top], space.symbols[: space.top], pt)(*typical)
        for place, name in enumerate(groups.pooled, space.shared):
            centres[place] += free[spread_name(name)] * pm.Normal(f"{name}_offset", dims="group")
        values = function_of(space.values[space.shared : space.top], space.coordinates[: space.top], pt)(*centres)
        free |= {name: pm.Deterministic(name, v, dims="group") for name, v in zip(groups.pooled, values, strict=True)}
    return free | {name: _variable(name, priors[name], dims="group") for name in groups.separate}


def _tie(design: Design, parameters: list[list[Any]]) -> Any:
    """Add what joint priors have beyond their marginal ones, and return whether each group meets the constraints."""
    study, symbols = design.study, list(map(symbol, design.parameters))
    margins = [*(constraint.margin for constraint in study.constraints), *(joint.rest for joint in study.joints)]
    margins = [margin for margin in margins if not margin.is_number]
    for joint in study.joints:
        dependence, inside = function_of([joint.dependence], symbols, pt), function_of([joint.rest], symbols, pt)
        groups = parameters if joint.names[0] in study.groups.separate else parameters[:1]
        terms = [pt.switch(inside(*own)[0] > 0, dependence(*own)[0], -np.inf) for own in groups]
        pm.Potential(f"{'_'.join(joint.names)}_dirichlet", pt.stack(terms))
    evaluate = function_of(margins, symbols, pt)
    return pt.all([margin > 0 for own in parameters for margin in evaluate(*own)]) if margins else np.array(True)


def _observe(design: Design, found: list[list[Any]], parameters: list[list[Any]]) -> Any:
    """Add the likelihoods, given each group's curves, spreads, drifts and shapes. Return whether all are in range."""
    weights = np.zeros((len(design.rows), len(design.times)))
    counts = np.diff(design.edges)
    each = design.weights * np.repeat(1 / counts, counts)
    np.add.at(weights, (np.repeat(np.arange(len(counts)), counts), design.nodes), each)
    checks, means, waves = [], [], []
    for index, series in enumerate(design.study.series):
        rows, likelihood = np.flatnonzero(design.owner == index), series.likelihood
        curves = pt.stack([own[_EACH * index] + pt.zeros(len(design.times), "float64") for own in found])
        spread, drift, shape = (
            pt.stack([pt.cast(own[_EACH * index + k], "float64") for own in found]) for k in (1, 2, 3)
        )
        label = series.name.replace("/", "_").replace(":", "_")
        mean = pm.Deterministic(f"{label}_mean", (weights[rows] * curves[design.member[rows]]).sum(axis=1))
        mean = mean + design.pull[rows] * (1 - 2 * mean)
        inside = pt.clip(mean, *design.bounds[index])
        checks += [abs(inside - mean) <= SLACK, pt.ge(spread, 0), pt.ge(drift, 0)]
        means.append(inside)
        if series.is_correlated:
            link = LINKS[str(likelihood.link)]
            for block in (block for block in design.blocks if block.series == index):
                stated, extra, walk = block.matrices
                pm.MvNormal(
                    f"{label}_observed" + (f"_{block.group}" if design.study.groups.names else ""),
                    link.apply(inside[block.rows - rows[0]], pt),
                    cov=stated + spread[block.group] ** 2 * extra + drift[block.group] ** 2 * walk,
                    observed=link.apply(design.y[block.rows]),
                )
        elif not likelihood.by_wave:
            member = design.member[rows]
            at = Given(inside, spread[member], shape[member], series.aux)
            if series.error_varies:
                by_row = [pt.stack(values)[member] for values in zip(*parameters, strict=True)]
                formula = function_of([series.spread], [PREDICTED, *map(symbol, design.parameters)], pt)
                at = at._replace(spread=formula(inside, *by_row)[0])
                checks.append(pt.ge(at.spread, 0))
            _independent(label, series, at)
    for block in (block for block in design.blocks if block.kind >= WAVE):
        mean, complete = pt.concatenate(means)[block.rows], block.kind == COMPLETE_WAVE
        people, shares = wave_counts(design.y[block.rows], mean, design.aux[block.rows[0]], complete, pt)
        checks.append(shares > TINY / 2)
        waves.append(log_probability(people, found[block.group][_EACH * block.series + 1] * shares, pt.gammaln))
    if waves:
        pm.Potential("categories_observed", pt.stack(waves))
    return pt.concatenate(checks).all()


def _independent(label: str, series: Series, at: Given) -> None:
    """Observe a series' numbers, and add the probability of what its bounds hide."""
    likelihood, hidden = series.likelihood, series.hidden or Hidden.nothing(len(series.y))
    is_censored = hidden.holds(series.y)
    if (exact := np.flatnonzero(~is_censored)).size:
        family, keywords = likelihood.pymc(pt, Given(*(x[exact] for x in at)) if series.hidden else at)
        _distribution(family)(f"{label}_observed", **keywords, observed=series.y[exact])
    if not (rows := np.flatnonzero(is_censored)).size:
        return
    (low, high, limit), at = (x[rows] for x in hidden), Given(*(x[rows] for x in at))
    if likelihood.support.is_whole:
        terms = _log_count_range(likelihood, at, low, high)
    else:
        score = function_of([standard_score(likelihood)], (Y, *SYMBOLS), pt)(limit, *at)[0]
        terms = pm.logcdf(pm.Normal.dist(), np.where(high < np.inf, 1.0, -1.0) * score)
    pm.Potential(f"{label}_censored", terms)


def _log_count_range(likelihood: Likelihood, at: Given, low: np.ndarray, high: np.ndarray) -> Any:
    """Return the log-probabilities of the rows that are bounded from above, then of those bounded from below."""

    def summed(rows: np.ndarray, first: np.ndarray, last: np.ndarray) -> Any:
        first, last = first[rows], (np.minimum(last, at.aux) if likelihood.has_base else last)[rows]
        counts = first + np.arange((last - first).max() + 1)[:, None]
        family, keywords = likelihood.pymc(pt, Given(*(x[rows] for x in at)))
        each = pm.logp(getattr(pm, family).dist(**keywords), np.minimum(counts, last))
        return pt.logsumexp(each + np.where(counts <= last, 0.0, -1e300), axis=0)

    below, above = np.flatnonzero(high < np.inf), np.flatnonzero((high == np.inf) & (low > 0))
    terms = [summed(below, low, high) if below.size else pt.zeros(0, "float64")]
    if above.size:
        rest = -pt.expm1(summed(above, 0 * low, low - 1))
        terms.append(pt.switch(rest > RARE, pt.log(pt.maximum(rest, RARE)), summed(above, low, low + TAIL_TERMS - 1)))
    return pt.concatenate(terms)


def _log_uniform(lower: Any, upper: Any, size: Any) -> Any:
    return pt.exp(pm.Uniform.dist(pt.log(lower), pt.log(upper), size=size))


def _log_laplace(mu: Any, b: Any, size: Any) -> Any:
    return pt.exp(pm.Laplace.dist(mu, b, size=size))


def _distribution(family: str) -> Any:
    """Return PyMC's distribution of that name, or the like of one for a family that it lacks."""
    if family != "LogLaplace":
        return getattr(pm, family)

    def named(name: str, mu: Any, b: Any, **options: Any) -> Any:
        return pm.CustomDist(name, mu, b, dist=_log_laplace, **options)

    return named


def _variable(name: str, prior: Prior, **options: Any) -> Any:
    family, keywords = FAMILIES[prior.family], {key: np.float64(value) for key, value in prior.keywords.items()}
    if prior.family == "LogUniform":  # which PyMC lacks
        bounds = pm.distributions.transforms.Interval(*keywords.values())
        return pm.CustomDist(name, *keywords.values(), dist=_log_uniform, default_transform=bounds, **options)
    if prior.family == "LogLaplace":  # likewise
        with np.errstate(divide="ignore"):
            low, high = (end if math.isfinite(end) else None for end in np.log([prior.lower, prior.upper]))

        def cut(mu: Any, b: Any, size: Any) -> Any:
            return pt.exp(pm.Truncated.dist(pm.Laplace.dist(mu, b), lower=low, upper=high, size=size))

        bounds = pm.distributions.transforms.Interval(prior.lower, None if high is None else prior.upper)
        law = cut if prior.truncated else _log_laplace
        return pm.CustomDist(name, *keywords.values(), dist=law, default_transform=bounds, **options)
    if not prior.truncated:
        return getattr(pm, family.pymc or prior.family)(name, **keywords, **options)
    whole = getattr(pm, family.cut_from or family.pymc or prior.family).dist(**keywords)
    lower, upper = (np.float64(end) if math.isfinite(end) else None for end in (prior.lower, prior.upper))
    return pm.Truncated(name, whole, lower=lower, upper=upper, **options)
