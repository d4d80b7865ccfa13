"""The level-only filter: a series as a random walk that is seen with error, and no model of drinking.

This is the local level model, which a Kalman filter solves. It is written here as one multivariate normal, which also
takes windows and breaks. The sizes of the walk and of the extra error are averaged over a grid.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from drinkfit.study.correlation import has_overlap, walk_covariance, window_correlation, years_of
from drinkfit.study.likelihoods import share_variance
from drinkfit.surveys.distributions import LINKS, Link

DRAWS = 4000
_MEMORY = 60  # rows; older ones say little about a level
# Each size has a log-normal prior round half of the series' typical step, with a factor of e as its deviation.
_GRID = np.exp(ndtri((np.arange(16) + 0.5) / 16)) / 2
_VAGUE = 100  # the prior deviation of the first level, in typical steps
_BREAK = 0.3  # that of a break, in logits or logarithms, as in a study
_ROOT = Link(np.sqrt, lambda x: np.maximum(x, 0) ** 2, lambda x: 0.5 / np.sqrt(np.maximum(x, 0.25)))


def filter_level(
    rows: pd.DataFrame, known: np.ndarray, breaks: Sequence[float], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return draws of a new survey and of the level for each of one group's rows of a series, (draws, rows).

    Only the values of the rows in the mask `known` are read. With fewer than two waves the draws are NaN.
    """
    surveys, levels = np.full((2, DRAWS, len(rows)), np.nan)
    by_time = np.argsort(rows["last"].to_numpy(), kind="stable")
    past = by_time[known[by_time]][-_MEMORY:]
    used, seen = np.concatenate([past, np.flatnonzero(~known)]), slice(len(past))
    rows = rows.iloc[used]
    if rows["time"].iloc[seen].nunique() < 2:
        return surveys, levels
    link, y, errors = _transformed(rows.iloc[seen])
    errors = np.append(errors, np.full(len(used) - len(past), errors[-1]))  # as precise as the latest wave

    waves = pd.Series(y).groupby(rows["time"].to_numpy()[seen]).mean()
    step = max(np.sqrt(np.mean(np.diff(waves) ** 2)), errors.mean(), 1e-6 * abs(y).max(), 1e-9)
    walk = step**2 / np.diff(waves.index).mean() * walk_covariance(rows, rows["first"].min())
    shared = window_correlation(rows) if has_overlap(rows) else np.eye(len(rows))
    constant = np.full(walk.shape, (_VAGUE * step) ** 2)
    jump = _BREAK * (1 if link in (LINKS["logit"], LINKS["log"]) else abs(y).mean())
    for date in breaks:
        after = np.array([np.mean(years >= date) for years in years_of(rows)])
        constant += jump**2 * np.outer(after, after)

    drift, extra = (size.reshape(-1, 1, 1) for size in np.meshgrid(_GRID, _GRID))
    level = constant + drift**2 * walk
    survey = level + shared * (np.outer(errors, errors) + (extra * step) ** 2)
    factor = np.linalg.cholesky(survey[:, seen, seen])
    inverse = np.linalg.inv(factor)
    white = inverse @ (y - y[-1])
    log_likelihood = -(white**2).sum(1) / 2 - np.log(np.einsum("gii->gi", factor)).sum(1)
    chances = np.exp(log_likelihood - log_likelihood.max())
    chosen = rng.choice(len(chances), DRAWS, p=chances / chances.sum())
    for found, covariance in ((surveys, survey), (levels, level)):
        gain = inverse @ covariance[:, seen]
        mean = y[-1] + np.einsum("gi,gij->gj", white, gain)
        deviation = np.sqrt((np.einsum("gii->gi", covariance) - (gain**2).sum(1)).clip(0))
        found[:, used] = link.invert(mean[chosen] + deviation[chosen] * rng.standard_normal((DRAWS, 1)))
    return surveys, levels


def _transformed(rows: pd.DataFrame) -> tuple[Link, np.ndarray, np.ndarray]:
    """Return the scale that keeps a series in its range, and on it the values and their stated errors."""
    values, errors = rows["value"].to_numpy(), rows["se"].fillna(0).to_numpy()
    if (rows["kind"] != "value").all():
        # 0% and 100% have no logit, so they are moved in by half a person, as for a logit-normal likelihood.
        half, is_edge = (0.5 / (rows["n_eff"] + 1)).fillna(0.0025).to_numpy(), np.isin(values, (0, 1))
        values = np.where(is_edge, abs(values - half), values)
        link, errors = LINKS["logit"], np.where(is_edge, np.sqrt(2) * half, np.sqrt(share_variance(rows)))
    else:
        link = LINKS["log"] if values.min() > 0 else _ROOT if values.min() == 0 else LINKS["identity"]
    return link, link.apply(values), errors * link.slope(values)
