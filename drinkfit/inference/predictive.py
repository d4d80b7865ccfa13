"""What draws imply for the observations: pointwise log-likelihoods and replicated data."""

import numpy as np
from scipy.special import gammaln

from drinkfit.inference.design import SLACK, Design
from drinkfit.inference.likelihoods import AUX, MEAN, SPREAD, Y
from drinkfit.model.codegen import vectorise


def predict(design: Design, values: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return log-likelihoods and replicates, both (draws, observations), NaN where a draw is invalid."""
    means, spreads = design.means(values), design.spreads(values)
    means += design.pull * (1 - 2 * means)
    log_likelihood, replicates = np.full(means.shape, np.nan), np.full(means.shape, np.nan)
    for index, series in enumerate(design.study.series):
        likelihood, own = series.likelihood, design.owner == index
        mean, spread = means[:, own].clip(*likelihood.bounds), spreads[:, [index]]
        valid = (abs(mean - means[:, own]) <= SLACK).all(1) & (spread[:, 0] >= 0)
        mean, spread, cells = mean[valid], spread[valid], np.ix_(valid, own)
        formula = vectorise([likelihood.log_density], (MEAN, SPREAD, Y, AUX), gammaln=gammaln)
        log_likelihood[cells] = formula(mean, spread, series.y, series.aux)[..., 0]
        replicates[cells] = likelihood.draw(rng, mean, spread, series.aux)
    return log_likelihood, replicates
