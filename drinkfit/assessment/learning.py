"""After a fit: which parameters the data informed, and which the prior decided."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, xlogy

from drinkfit.model.priors import Prior
from drinkfit.runs.priors import log_prior as prior_terms
from drinkfit.runs.run import Run
from drinkfit.sampling.diagnostics import scalars, thin

LEARNED, MOSTLY_PRIOR, CONFLICT, FIXED = "learned from the data", "mostly prior", "in conflict with the prior", "fixed"
SENSITIVE = 0.05  # the threshold of Kallioinen, Paananen, Bürkner and Vehtari (2024)
STRONG_CORRELATION = 0.8
_POWER = 1.01
_DRAWS = 4000


def learning(run: Run) -> pd.DataFrame:
    """Return `parameter, contraction, shift, prior_sensitivity, data_sensitivity, verdict`, with a row for R0."""
    study, space = run.study, run.design.space
    values, log_likelihood = run.values(_DRAWS), thin(run.predicted[1], _DRAWS)
    log_prior = prior_terms(space, values[None]).to_dataarray().sum("variable").to_numpy()[0]
    priors, rows = scalars(run.tree["prior"].to_dataset()), []
    for name, draws in scalars(run.posterior).items():
        x, before = draws.ravel(), priors[name][np.isfinite(priors[name])]
        usable = np.isfinite(thin(x, _DRAWS) + log_prior + log_likelihood)
        if before.size < 2 or usable.sum() < 2 or np.ptp(before) <= 1e-9 * abs(before).max():
            rows.append((name, *[np.nan] * 4, FIXED if usable.any() else ""))
            continue
        scores = _normal_scores(x[np.isfinite(x)], before)
        contraction, shift = 1 - scores.var(), scores.mean()
        of_prior, of_data = (
            power_sensitivity(thin(x, _DRAWS)[usable], part[usable]) for part in (log_prior, log_likelihood)
        )
        expected = shift < 0 and _peaks_at_zero(study.priors.get(run.labels[name].name))
        verdict = _verdict(contraction, 0.0 if expected else shift, of_prior, of_data)
        rows.append((name, contraction, shift, of_prior, of_data, verdict))
    return pd.DataFrame(
        rows, columns=["parameter", "contraction", "shift", "prior_sensitivity", "data_sensitivity", "verdict"]
    )


def leans_on_prior(rows: Any) -> Any:
    """Return whether a row of the table, or each, is sensitive to the priors, and more so than to the data."""
    return rows["prior_sensitivity"] > np.maximum(rows["data_sensitivity"], SENSITIVE)


def prior_ratio(row: pd.Series) -> str:
    """Say how many times as sensitive to the priors as to the data a row of the table is."""
    is_vast = row["prior_sensitivity"] > 100 * row["data_sensitivity"]
    return "over 100 times" if is_vast else f"{row['prior_sensitivity'] / row['data_sensitivity']:.1f} times"


def _peaks_at_zero(prior: Prior | None) -> bool:
    """Whether values near 0 are what the prior favours, as with a half-normal, and not its tail."""
    return prior is not None and prior.lower == 0 and np.diff(prior.log_density(prior.quantile([1e-12, 0.5])))[0] <= 0


def _verdict(contraction: float, shift: float, of_prior: float, of_data: float) -> str:
    # Over data that the prior expects, the shift has a variance equal to the contraction.
    surprise = abs(shift) / np.sqrt(max(contraction, 0.5))
    if surprise > 2.6 or (surprise > 2 and min(of_prior, of_data) >= SENSITIVE):
        return CONFLICT
    is_led_by_prior = of_prior >= SENSITIVE and of_prior > of_data and contraction < 0.9
    return MOSTLY_PRIOR if contraction < 0.5 or is_led_by_prior else LEARNED


def _normal_scores(x: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Map draws to the scale on which the prior is standard normal, so that its shape and tails do not matter."""
    levels = np.linspace(-2.75, 2.75, 12)
    return np.interp(x, [prior.min(), *np.quantile(prior, ndtr(levels)), prior.max()], [-3.2, *levels, 3.2])


def power_sensitivity(x: np.ndarray, log_factor: np.ndarray) -> float:
    """Return how fast the distribution of x moves, in cumulative Jensen-Shannon distance, with a factor's power."""
    total = 0.0
    for power in (1 / _POWER, _POWER):
        exponent = (power - 1) * log_factor
        weights = np.exp(exponent - exponent.max())
        total += max(_distance(x, weights), _distance(-x, weights))
    return total / (2 * np.log2(_POWER))


def _distance(x: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(x)
    widths, p, q = np.diff(x[order]), np.arange(1, len(x)) / len(x), np.cumsum(weights[order])[:-1] / weights.sum()
    divergence = widths @ (xlogy(p, 2 * p / (p + q)) + xlogy(q, 2 * q / (p + q))) / np.log(2)
    return float(np.sqrt(max(divergence, 0) / (widths @ (p + q) or 1)))


def correlations(run: Run) -> pd.DataFrame:
    """Return `parameter, partner, correlation` for the pairs whose rank correlation is strong."""
    labels, ranks = run.design.space.labels, run.values(_DRAWS).argsort(0).argsort(0)
    matrix = np.atleast_2d(np.corrcoef(ranks.T))
    pairs = np.argwhere(np.triu(abs(matrix), 1) >= STRONG_CORRELATION)
    rows = sorted(((labels[i], labels[j], matrix[i, j]) for i, j in pairs), key=lambda row: -abs(row[2]))
    return pd.DataFrame(rows, columns=["parameter", "partner", "correlation"])
