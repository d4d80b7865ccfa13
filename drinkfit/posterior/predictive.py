"""What draws imply for the observations: pointwise log-likelihoods and replicated data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, log_ndtr

from drinkfit.model.codegen import vectorise
from drinkfit.posterior.design import Block, Design
from drinkfit.study.categories import log_probability, wave_counts
from drinkfit.study.evidence.censoring import log_count_range, standard_score
from drinkfit.study.joint_likelihoods import COMPLETE_WAVE, CORRELATED, INDEPENDENT, SLACK
from drinkfit.surveys.distributions import LINKS, MAX_CONCENTRATION, SYMBOLS, Given, Likelihood, Link, Y

_MATRIX_CELLS = 2_000_000


class Prediction(NamedTuple):
    """Arrays with a row a draw, NaN where a draw is invalid."""

    log_likelihood: np.ndarray  # (draws, units): of each unit given all others, as leaving one out needs it
    replicates: np.ndarray  # (draws, observations), censored as the data are
    means: np.ndarray  # (draws, observations)
    total: np.ndarray  # (draws,): the joint log-likelihood


def predict(
    design: Design, values: np.ndarray, rng: np.random.Generator, known: np.ndarray | None = None
) -> Prediction:
    """Evaluate every block at draws (draws, size).

    With `known`, a mask over the observations, the other rows of a correlated block are replicated given those,
    and as forecasts only the rows that were censored have their replicates censored.
    """
    plain, spreads = design.means(values), design.spreads(values)
    means = plain + design.pull * (1 - 2 * plain)
    pointwise, replicates = np.full((len(values), design.units.max() + 1), np.nan), np.full(means.shape, np.nan)
    total = np.zeros(len(values))
    formulas, is_censored = {}, design.hidden.holds(design.y)
    for block in design.blocks:
        likelihood, rows = design.study.series[block.series].likelihood, block.rows
        mean, sizes = means[:, rows].clip(*design.bounds[block.series]), spreads[:, block.group, block.series]
        by_row = sizes[:, :1]
        if design.study.series[block.series].error_varies:
            by_row = design.row_spreads(block, values, mean)
        valid = (abs(mean - means[:, rows]) <= SLACK).all(1) & (by_row >= 0).all(1) & (sizes[:, 1:] >= 0).all(1)
        if block.kind not in (INDEPENDENT, CORRELATED, COMPLETE_WAVE):
            valid &= mean.sum(1) < 1
        total[~valid] = np.nan
        y, aux, units = design.y[rows], design.aux[rows], np.unique(design.units[rows])
        for part in np.array_split(np.flatnonzero(valid), 1 + len(values) * block.matrices.size // _MATRIX_CELLS):
            spread, drift, shape = sizes[part].T
            if block.kind == INDEPENDENT:
                if block.series not in formulas:
                    log_density = likelihood.log_density(Y, SYMBOLS)
                    formulas[block.series] = vectorise([log_density], (Y, *SYMBOLS), gammaln=gammaln)
                at = Given(mean[part], by_row[part], shape[:, None], aux)
                terms = formulas[block.series](y, *at)[..., 0]
                for place in np.flatnonzero(is_censored[rows]):
                    own = Given(*(x[:, place] for x in np.broadcast_arrays(*at)))
                    ends = design.hidden.low[rows[place]], design.hidden.high[rows[place]]
                    terms[:, place] = _hidden(likelihood, formulas[block.series], own, *ends)
                drawn, joint = likelihood.draw(rng, at), terms.sum(1)
            elif block.kind == CORRELATED:
                given = np.zeros(len(rows), bool) if known is None else known[rows]
                link, covariance = LINKS[str(likelihood.link)], block.covariance(spread, drift)
                terms, drawn, joint = _correlated(link, y, mean[part], covariance, given, rng)
            else:
                joint, drawn = _wave(block, y, aux[0], mean[part], spread, rng)
                terms = joint[:, None]
            pointwise[np.ix_(part, units)], replicates[np.ix_(part, rows)] = terms, drawn
            total[part] += joint
    published = np.where(is_censored | (known is None), design.hidden.published(replicates), replicates)
    return Prediction(pointwise, published, plain, total)


def _hidden(
    likelihood: Likelihood, log_density: Callable[..., np.ndarray], at: Given, low: float, high: float
) -> np.ndarray:
    """Return the log-probability that an observation lies from `low` to `high`."""
    if likelihood.support.is_whole:
        return log_count_range(lambda count: log_density(count, *at)[..., 0], low, high)
    limit, side = (high, 1) if high < np.inf else (low, -1)
    return log_ndtr(side * vectorise([standard_score(likelihood)], (Y, *SYMBOLS))(limit, *at)[..., 0])


def _correlated(
    link: Link, y: np.ndarray, mean: np.ndarray, covariance: np.ndarray, given: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With the given rows first, their whitened misses are kept and the others' drawn afresh."""
    order = np.argsort(~given, kind="stable")
    back, centre = np.argsort(order), link.apply(mean[:, order])
    factor = np.linalg.cholesky(covariance[:, order][:, :, order])
    inverse = np.linalg.inv(factor)
    white = np.einsum("dij,dj->di", inverse, link.apply(y[order]) - centre)
    weighted, precision = np.einsum("dij,di->dj", inverse, white), (inverse**2).sum(1)
    constant = np.log(link.slope(y[order])) - np.log(2 * np.pi) / 2
    terms = constant + np.log(precision) / 2 - weighted**2 / precision / 2  # Bürkner, Gabry and Vehtari (2021)
    joint = (constant + np.log(np.einsum("dii->di", inverse)) - white**2 / 2).sum(1)
    noise = np.where(given[order], white, rng.standard_normal(white.shape))
    return terms[:, back], link.invert(centre + np.einsum("dij,dj->di", factor, noise))[:, back], joint


def _wave(
    block: Block, share: np.ndarray, size: float, mean: np.ndarray, concentration: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    counts, predicted = wave_counts(share, mean, size, block.kind == COMPLETE_WAVE)
    alpha, people = np.minimum(concentration, MAX_CONCENTRATION)[:, None] * predicted, max(1, round(size))
    chances = rng.gamma(alpha) + 1e-300
    drawn = rng.multinomial(people, chances / chances.sum(1, keepdims=True)) / people
    return log_probability(counts, alpha, gammaln), drawn[:, : len(share)]
